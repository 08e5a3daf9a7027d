"""Drafts: a revision to look at before it is issued."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1", tags=["Billing"])
