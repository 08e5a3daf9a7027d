from collections.abc import Iterator
from typing import Literal

import numpy as np

from app.domain.errors import Fault, Notice
from app.domain.fields import FloatArray
from app.grid.model import floats
from app.grid.topology import sums
from app.methods.base import TransactionMethod
from app.methods.parts.costs import cost_faults, length_faults, rating_faults
from app.methods.parts.legs import Legs
from app.methods.parts.scope import Allocation, Period, Scope
from app.methods.parts.stamp import capacity_mw
from app.methods.postage_stamp import Stamp, allocate_stamps

EARTH_RADIUS_KM = 6371.0088


class DistanceMwMile(TransactionMethod):
    """Transactions pay by MW × the great-circle or given distance (Lo 2007, 1; Zhao 2012, 3.2.3)."""

    name: Literal["distance_mw_mile"] = "distance_mw_mile"
    denominator: Literal["share", "system_capacity"] = "share"
    """MW × km is set against that of all the transactions, or against the network's Σ length × rating."""

    def assumptions(self, scope: Scope) -> Iterator[Notice]:
        yield from super().assumptions(scope)
        if self.denominator == "share":
            message = "the transactions alone pay the whole network's cost, however small they are"
            yield Notice(
                "transactions_bear_all", f"{message}; denominator system_capacity charges only their use"
            )

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        grid = scope.grid
        yield from cost_faults(scope, self.name)
        if self.denominator == "system_capacity":
            yield from length_faults(scope, "denominator system_capacity")
            yield from rating_faults(scope, "denominator system_capacity", grid.length_km != 0)
        for transaction in scope.schedule.transactions:
            ends = (
                [*transaction.injections, *transaction.withdrawals] if transaction.distance_km is None else []
            )
            for bus in (grid.buses[index] for index in grid.bus_indices(ends)):
                for field in ("latitude", "longitude"):
                    if getattr(bus, field) is None:
                        problem = f"has no {field}, and transaction '{transaction.id}' has no distance_km"
                        yield grid.fault("buses", bus.id, field, problem)

    def allocate(self, scope: Scope, period: Period) -> Allocation:
        grid, legs = scope.grid, Legs.of(scope)
        distance_km = scope.once_for_all_grids("distances", lambda: _distances_km(scope, legs))
        mw_km = sums(legs.participant, legs.mw(scope, period) * distance_km, scope.participant_count)
        if self.denominator == "share":
            whole_mw_km = mw_km.sum()
        else:
            counted = grid.in_service & (grid.length_km > 0)
            whole_mw_km = grid.length_km[counted] @ grid.rating_mw[counted]
        if whole_mw_km == 0 and capacity_mw(scope, period).any():
            scope.warn(
                "nothing_to_split", "every distance or length is 0 km, so no cost can be split by them"
            )
        return allocate_stamps(
            scope, period, [Stamp(mw_km, whole_mw_km, "MW km")], capacity_mw(scope, period)
        )


def _distances_km(scope: Scope, legs: Legs) -> FloatArray:
    schedule, buses = scope.schedule, scope.grid.buses
    latitude = np.radians(floats(bus.latitude for bus in buses))[schedule.terminal_bus]
    longitude = np.radians(floats(bus.longitude for bus in buses))[schedule.terminal_bus]
    a, b = legs.source, legs.sink
    haversine = (
        np.sin((latitude[b] - latitude[a]) / 2) ** 2
        + np.cos(latitude[a]) * np.cos(latitude[b]) * np.sin((longitude[b] - longitude[a]) / 2) ** 2
    )
    given_km = floats(t.distance_km for t in schedule.transactions)[
        legs.participant - schedule.first_transaction
    ]
    return np.where(
        np.isnan(given_km), 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))), given_km
    )
