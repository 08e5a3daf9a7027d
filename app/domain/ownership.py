"""A dated change in which area a bus is in, and in who owns a branch."""

from pydantic import AwareDatetime, Field

from app.domain.fields import Id, Model
from app.domain.network import Owners


class OwnershipChange(Model):
    """It holds from `valid_from` for the elements that it names; all others stay as they were."""

    valid_from: AwareDatetime
    bus_areas: dict[Id, Id] = Field(default_factory=dict)
    branch_owners: dict[Id, Owners] = Field(default_factory=dict)
