"""A dated change in which area a bus is in, who owns a branch, and who is billed for a participant."""

from pydantic import AwareDatetime, Field

from app.domain.fields import Id, Model
from app.domain.network import Owners


class OwnershipChange(Model):
    """It holds from `valid_from` for the elements that it names; all others stay as they were."""

    valid_from: AwareDatetime
    bus_areas: dict[Id, Id] = Field(default_factory=dict)
    branch_owners: dict[Id, Owners] = Field(default_factory=dict)
    participant_parties: dict[Id, Id] = Field(default_factory=dict)
    """Generator, load or transaction id to the party that is billed for it."""
    transaction_ids: tuple[Id, ...] = ()
    """Those of `participant_parties` that are transactions, which a network does not know and a run may lack."""
