from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from app.domain.errors import Fault, pointer, refuse
from app.domain.fields import FloatArray
from app.grid.rents import branch_rents_per_hour
from app.grid.topology import grouping
from app.grid.tracing import Side, Trace
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Period, Scope
from app.methods.parts.traced import Payers, TracedMethod, Tracing


class NodalTracing(TracedMethod):
    """A branch earns the price difference across it and a rate, paid by traced share (Zhao 2012, 4.2)."""

    name: Literal["nodal_tracing"] = "nodal_tracing"
    load_rule: Literal["supply", "traced"] = "supply"
    """Loads pay their part of the charges of the generators that supply them, or by their own traced share."""

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        grid, dispatch = scope.grid, scope.schedule.dispatch
        if dispatch.is_opf:
            return
        if not dispatch.price:
            yield Fault(
                f"nodal_tracing needs prices, which mode {dispatch.mode} does not compute: give dispatch.price, "
                "use an OPF mode, or choose a method such as average_participation",
                "/dispatch/price",
            )
        for bus in np.union1d(grid.from_bus[grid.in_service], grid.to_bus[grid.in_service]):
            if (name := grid.bus_ids[bus]) not in dispatch.price:
                problem = f"bus '{name}' has no price, which nodal_tracing needs"
                yield Fault(
                    problem,
                    pointer("dispatch", "price", name),
                    cure="Give dispatch.price, or upload it as a series",
                )

    def earnings(self, scope: Scope, period: Period, tracing: Tracing) -> dict[str, FloatArray]:
        grid, ownership, sent_mw = scope.grid, scope.ownership, tracing.flows.sent_mw
        rent = branch_rents_per_hour(grid, scope.schedule, period.point)
        problem = "carries power in an island with no generator that the OPF may move, and so no prices"
        if scope.schedule.dispatch.is_opf and period.point.shadow_price is None:
            problem = (
                "carries power, and the OPF found no prices that are valid; look at the scheduled exports"
            )
        refuse(
            grid.fault("branches", grid.branch_ids[n], "id", problem) for n in np.flatnonzero(np.isnan(rent))
        )
        return {
            "long_term": self.at_rate(scope, period, sent_mw),
            "short_term": ownership.of_branches(rent * period.hours),
        }

    def payers(self, scope: Scope, tracing: Tracing, side: Side) -> Payers:
        if side == "injecting" or self.load_rule == "traced":
            return super().payers(scope, tracing, side)
        sources = tracing.trace("injecting")
        return Payers.of(sources, _passed_to_loads(sources, tracing.terminal_mw("withdrawing")) @ sources)


def _passed_to_loads(sources: Trace, withdrawn_mw: FloatArray) -> LinearOperator:
    """Participants × participants: the part of each source's charge that falls on each withdrawer (eq. 4.21).

    It goes by the MW supplied at other buses. A source that supplies nobody there, only losses, keeps it.
    """
    participant_count, bus_count = sources.shape
    participant, bus = sources.terminal_participant, sources.terminal_bus
    withdrawals = sparse.csr_array((withdrawn_mw, (participant, bus)), shape=sources.shape)
    at_home = sparse.csr_array(
        (sources.shares_at_own_bus(), (bus, participant)), (bus_count, participant_count)
    )
    supplied = aslinearoperator(withdrawals) @ (sources.T - aslinearoperator(at_home))
    remote_mw = supplied.rmatvec(np.ones(participant_count))
    supplies = remote_mw > 1e-12 * (grouping(participant, participant_count) @ sources.terminal_mw)
    per_mw = sparse.diags_array(ratio(supplies.astype(float), remote_mw))
    return supplied @ aslinearoperator(per_mw) + aslinearoperator(sparse.diags_array(1.0 - supplies))
