"""Invoices and credit notes, and a revision's zip and journal."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1", tags=["Billing"])
