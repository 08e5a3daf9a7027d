"""Whether the service is alive."""

from fastapi import APIRouter

from app import __version__
from app.domain.fields import Model

router = APIRouter(tags=["Operations"])


class Health(Model):
    status: str
    version: str


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def check_health() -> Health:
    """It waits for no worker and no database."""
    return Health(status="ok", version=__version__)
