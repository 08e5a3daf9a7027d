"""Figures to add to a network: by id, or by voltage level."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from app.domain.fields import Id, Model, NonNegative, Positive, derived_model
from app.domain.network import Area, Branch, Bus, Generator, Interface, Load, Owners


class ElementAttributes(Model):
    """The element with this id takes each field that is given, and keeps the rest."""

    id: Id


def _optional_fields(element: type[Model]) -> type[ElementAttributes]:
    fields: dict[str, Any] = {
        name: (
            Annotated[field.annotation, *field.metadata, Field()] | None,
            Field(None, description=field.description),
        )
        for name, field in element.model_fields.items()
        if name != "id"
    }
    return derived_model(
        f"{element.__name__}Attributes",
        ElementAttributes,
        __module__=__name__,
        __doc__=ElementAttributes.__doc__,
        **fields,
    )


if TYPE_CHECKING:
    AreaAttributes = ElementAttributes
    BusAttributes = ElementAttributes
    BranchAttributes = ElementAttributes
    GeneratorAttributes = ElementAttributes
    LoadAttributes = ElementAttributes
    InterfaceAttributes = ElementAttributes
else:
    AreaAttributes = _optional_fields(Area)
    BusAttributes = _optional_fields(Bus)
    BranchAttributes = _optional_fields(Branch)
    GeneratorAttributes = _optional_fields(Generator)
    LoadAttributes = _optional_fields(Load)
    InterfaceAttributes = _optional_fields(Interface)

BranchClass = Literal["line", "transformer", "hvdc"]


class VoltageLevel(Model):
    """Figures for every branch of one kind at one voltage."""

    base_kv: Positive
    """A branch's own `base_kv`, or else the higher of its buses'."""
    kind: BranchClass = "line"
    """A transformer has a tap, a phase shift, or buses whose voltages differ by more than a tenth."""
    annual_cost: NonNegative | None = None
    """For each branch. It adds to the costs per km and per MW."""
    annual_cost_per_km: NonNegative | None = None
    annual_cost_per_mw: NonNegative | None = None
    """Of the branch's rating."""
    rate_per_mwh: NonNegative | None = None
    """It adds to the rate per km."""
    rate_per_mwh_per_km: NonNegative | None = None
    rating_mw: Positive | None = None
    """For branches that have none."""
    length_km: NonNegative | None = None
    """For branches that have none."""
    cost_basis: Literal["full_cost", "used_capacity"] | None = None
    owners: Owners | None = None

    @model_validator(mode="after")
    def _gives_something(self) -> Self:
        if not self.model_dump(exclude={"base_kv", "kind"}, exclude_none=True):
            raise ValueError(f"no figure is given for {self.base_kv:g} kV")
        return self


SpreadKey = Literal["length_km", "rating_mw", "mw_km", "annual_cost", "equal"]


class RevenueRequirement(Model):
    """What an owner must earn in a year, spread over its branches as their costs."""

    owner: Id | None = None
    """Absent: the whole network."""
    revenue_requirement: NonNegative
    spread_by: SpreadKey
    """What each branch weighs: its length, its rating, their product, the cost that it has, or all the same."""


class Attributes(Model):
    """What is given by id outranks what is given by voltage level, and both replace what the network has."""

    areas: tuple[AreaAttributes, ...] = ()
    buses: tuple[BusAttributes, ...] = ()
    branches: tuple[BranchAttributes, ...] = ()
    generators: tuple[GeneratorAttributes, ...] = ()
    loads: tuple[LoadAttributes, ...] = ()
    interfaces: tuple[InterfaceAttributes, ...] = ()
    """One that the network does not have is added. Its `branches` replace the old ones whole."""
    voltage_levels: tuple[VoltageLevel, ...] = ()
    revenue_requirements: tuple[RevenueRequirement, ...] = ()
    """Spread last, so that they replace any other cost of their owners' branches."""
