"""Unrounded running totals."""

from dataclasses import dataclass, field

from app.domain.fields import FloatArray
from app.domain.results import Tariff


@dataclass(slots=True)
class Ledger:
    """Rows are participants within a chunk, and bills (a participant in an area under a party) over a whole run."""

    energy_mwh: FloatArray
    amounts: dict[str, FloatArray] = field(default_factory=dict)
    """Component to rows × accounts."""
    loss_mwh: FloatArray | None = None
    unrecovered: float = 0.0
    losses_mwh: float = 0.0
    dispatch_cost: float | None = None
    merchandising_surplus: float | None = None
    tariffs: list[Tariff] = field(default_factory=list)
    unserved_mwh: float = 0.0

    def add(self, other: "Ledger") -> None:
        """It may take over the other's arrays."""
        self.energy_mwh += other.energy_mwh
        for component, amounts in other.amounts.items():
            if component in self.amounts:
                self.amounts[component] += amounts
            else:
                self.amounts[component] = amounts
        if other.loss_mwh is not None:
            self.loss_mwh = other.loss_mwh if self.loss_mwh is None else self.loss_mwh + other.loss_mwh
        self.unrecovered += other.unrecovered
        self.losses_mwh += other.losses_mwh
        if other.dispatch_cost is not None:
            self.dispatch_cost = (self.dispatch_cost or 0) + other.dispatch_cost
        if other.merchandising_surplus is not None:
            self.merchandising_surplus = (self.merchandising_surplus or 0) + other.merchandising_surplus
        self.tariffs += other.tariffs
        self.unserved_mwh += other.unserved_mwh
