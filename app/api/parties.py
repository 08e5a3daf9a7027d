"""The register of parties."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1", tags=["Billing"])
