"""What a party needs to check its own bill."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1", tags=["Billing"])
