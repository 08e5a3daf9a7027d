"""Everything that a settlement depends on."""

from pydantic import Field

from app.domain.dispatch import Dispatch, Transaction
from app.domain.fields import Model
from app.domain.network import Network
from app.domain.ownership import OwnershipChange
from app.methods.registry import DEFAULT_METHOD, AnyMethod


class Case(Model):
    network: Network
    dispatch: Dispatch = Field(default_factory=Dispatch)
    transactions: tuple[Transaction, ...] = ()
    method: AnyMethod = DEFAULT_METHOD
    ownerships: tuple[OwnershipChange, ...] = ()
    """Dated changes, in the order in which they were recorded. Used only with `dispatch.start`."""
