"""The head of the hash chain."""

from fastapi import APIRouter

from app.api.inputs import ServiceDep
from app.services.operations import audit_log
from app.services.operations.audit_log import ChainHead

router = APIRouter(tags=["Operations"])


@router.get("/v1/chain")
def read_chain_head(service: ServiceDep) -> ChainHead:
    """The hash that stands for all revisions, statements and audit entries so far.

    Keep it away from the database. `gridtoll verify --head` then shows that none of them was changed or removed.
    """
    return audit_log.chain_head(service)
