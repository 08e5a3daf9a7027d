"""The tracing methods, for a block of periods."""

from dataclasses import replace
from typing import cast

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray, series_values
from app.grid.blocks.rents import branch_rents_per_hour
from app.grid.blocks.tracing import BlockFlows, BlockTrace
from app.grid.rows import row_sums
from app.grid.solver import NOISE_MW, without_noise
from app.grid.tracing import Side, netted_at_nodes, side_mw
from app.methods.area_participation import ModifiedAverageParticipation, SimplifiedAverageParticipation
from app.methods.average_participation import CostTracedMethod
from app.methods.base import LOCATIONAL, RESIDUAL
from app.methods.blocks import earnings
from app.methods.blocks.base import Block, Charges, Money, Usage
from app.methods.blocks.stamp import spread_by_size
from app.methods.blocks.transit import Crossings
from app.methods.nodal_tracing import NodalTracing
from app.methods.parts.costs import ratio
from app.methods.parts.stamp import side_weights
from app.methods.parts.traced import LEAST_UNTRACED_MW, LOSSES, TracedMethod, warn_of_untraced
from app.methods.transit_average_participation import TransitAverageParticipation


def _netted(injection_mw: FloatArray, node: IntArray, node_count: int) -> FloatArray:
    """Each period's nodes stand apart, so that they are all netted at once."""
    own_node = node + node_count * np.arange(len(injection_mw))[:, None]
    return netted_at_nodes(injection_mw.ravel(), own_node.ravel()).reshape(injection_mw.shape)


def _between_areas(block: Block, flows: BlockFlows) -> BlockFlows:
    scope, area = block.scope, block.scope.ownership.bus_area
    return replace(
        flows,
        node_count=len(scope.ownership.areas),
        tails=area[flows.tails],
        heads=area[flows.heads],
        sent_mw=flows.sent_mw * scope.is_tie,
        received_mw=flows.received_mw * scope.is_tie,
        terminal_node=area[flows.terminal_node],
    )


def _net_balances_mw(ties: BlockFlows, injection_mw: FloatArray) -> FloatArray:
    """As in `app.methods.area_participation`."""

    def at_areas(mw: FloatArray, tails: IntArray, heads: IntArray) -> FloatArray:
        forward_mw, backward_mw = mw * ties.is_forward, mw * ~ties.is_forward
        return row_sums(tails, forward_mw, ties.node_count) + row_sums(heads, backward_mw, ties.node_count)

    area = ties.terminal_node
    export_mw = at_areas(ties.sent_mw, ties.tails, ties.heads)
    import_mw = at_areas(ties.received_mw, ties.heads, ties.tails)
    net_mw = without_noise(export_mw - import_mw)[:, area]
    counted_mw = np.where(injection_mw * net_mw > 0, injection_mw, 0.0)
    parts_mw = net_mw * ratio(counted_mw, row_sums(area, counted_mw, ties.node_count)[:, area])
    return np.where((export_mw + import_mw)[:, area] > 0, parts_mw, injection_mw)


class _Tracing:
    def __init__(self, method: TracedMethod, block: Block) -> None:
        scope, schedule, grid = block.scope, block.schedule, block.scope.grid
        self._method, self._ownership = method, scope.ownership
        self.flows = BlockFlows(
            grid.bus_count,
            grid.from_bus,
            grid.to_bus,
            *block.directed,
            schedule.terminal_bus,
            schedule.terminal_participant,
            scope.participant_count,
            schedule.dispatch.mode != "metered",
        )
        self.netted_mw = block.injection_mw
        if method.net_at_bus:
            self.netted_mw = _netted(block.injection_mw, schedule.terminal_bus, grid.bus_count)
        self._injection_mw = self.netted_mw
        if isinstance(method, SimplifiedAverageParticipation | ModifiedAverageParticipation):
            self.flows = _between_areas(block, self.flows)
            if method.nets_areas:
                self._injection_mw = _net_balances_mw(self.flows, self.netted_mw)
        self._crossings = (
            Crossings(block, self.flows) if isinstance(method, TransitAverageParticipation) else None
        )
        self.answers_for_all = self._crossings is None
        """If not, the payers answer for just the part of each flow that they reach."""
        self._payers: dict[Side, BlockTrace] = {}

    def payers(self, side: Side) -> BlockTrace:
        if side not in self._payers:
            method, terminal_mw = self._method, side_mw(self._injection_mw, side)
            if side == "withdrawing" and isinstance(method, NodalTracing) and method.load_rule == "supply":
                self._payers[side] = self.payers("injecting").passed_to_loads(terminal_mw)
            elif self._crossings:
                self._payers[side] = self._crossings.payers(side, terminal_mw)
            else:
                self._payers[side] = BlockTrace(self.flows, side, terminal_mw)
        return self._payers[side]

    def bills(self, side: Side, moneys: list[Money]) -> FloatArray:
        """Participants × those moneys × accounts."""
        ownership = self._ownership
        return self.payers(side).bills(moneys, ownership.branch, ownership.account, ownership.account_count)


def _earnings(method: TracedMethod, block: Block, sent_mw: FloatArray) -> dict[str, Money] | None:
    if isinstance(method, CostTracedMethod):
        return {LOCATIONAL: earnings.earned(method, block, sent_mw)}
    rent = branch_rents_per_hour(block, block.pools)
    if np.isnan(rent.sum()):
        return None
    rent *= block.hours
    long_term = earnings.at_rate(method, block, block.sent_mwh)
    return {"long_term": long_term, "short_term": Money(rent, block.scope.ownership.share)}


def _is_ever_undirected(block: Block) -> bool:
    if block.loss_mw is None:
        return False
    from_mw, to_mw = block.end_flows_mw
    return bool(((np.minimum(from_mw, to_mw) > 0) & (np.abs(from_mw - to_mw) < NOISE_MW)).any())


def traced(method: TracedMethod, block: Block, usage: Usage | None) -> Charges | None:
    """With its residual. None where a branch has no direction, a price is missing, or a trace is not complete."""
    if _is_ever_undirected(block):
        return None
    ownership, earning = block.scope.ownership, method.earning(block.scope)
    tracing = _Tracing(method, block)
    sent_mw, loss_mw = tracing.flows.sent_mw, block.loss_mw if method.allocate_losses else None
    if (earned := _earnings(method, block, sent_mw)) is None:
        return None
    loss_sides = [] if loss_mw is None else side_weights(method.loss_load_share or 0)
    traces_residual = method.residual == "asset_users" and not method.counts_users_of_branches
    user_sides = method.residual_sides if traces_residual else []
    groups = {
        side: {
            name: Money(m.quantity, part * m.rate * earning[ownership.branch]) for name, m in earned.items()
        }
        for side, part in side_weights(method.load_share)
    }
    if not all(tracing.payers(side).is_complete for side in dict(loss_sides + user_sides) | groups):
        return None

    charges = Charges({}, [], 0.0)
    for side, part in loss_sides:
        lost = Money(
            block.hours * cast(FloatArray, loss_mw), part * earning[ownership.branch] * ownership.share
        )
        own_mwh = tracing.bills(side, [lost]).sum(axis=(1, 2))
        charges.loss_mwh = own_mwh if charges.loss_mwh is None else charges.loss_mwh + own_mwh
        if method.loss_price_per_mwh is not None:
            price = series_values(method.loss_price_per_mwh, block.schedule.dispatch.periods)
            groups.setdefault(side, {})[LOSSES] = lost.times(price[block.given.periods, None])
    if tracing.answers_for_all:
        paid_for_mw = sent_mw if loss_mw is None else np.maximum(sent_mw, loss_mw)
        paying = [tracing.payers(side) for side in groups | dict(loss_sides)]
        _warn_of_untraced(block, paying, paid_for_mw, earning)

    costs = earnings.cost_to_recover(method, block)
    due = 0.0 if costs is None else costs.total(ownership)
    charges.unrecovered += [] if costs is None else [costs]
    for side, moneys in groups.items():
        payers, bills = tracing.payers(side), tracing.bills(side, list(moneys.values()))
        missed = None if (payers.reached == 1).all() else 1 - payers.reached
        for number, (component, money) in enumerate(moneys.items()):
            charges.amounts[component] = charges.amounts.get(component, 0) + bills[:, number]
            if costs is not None and component == LOCATIONAL:
                charges.unrecovered.append(Money(money.quantity * payers.reached, -money.rate))
            elif tracing.answers_for_all:
                due += money.total(ownership)
                charges.unrecovered += [] if missed is None else [money.times(missed)]
            else:
                due += money.times(payers.reached).total(ownership)
        if usage:
            sent_mwh = block.sent_mwh if sent_mw is block.sent_mw else sent_mw * block.hours
            on_branches = np.add.reduce([money.by_branch(ownership) for money in moneys.values()])
            for who, figures in payers.usage(usage.wanted, sent_mwh, on_branches):
                usage.add(who, figures)
    charges.due = due
    if method.residual != "none":
        charges.amounts[RESIDUAL], charges.unrecovered = _residual(
            method, block, tracing, charges.unrecovered
        )
    return charges


def _residual(
    method: TracedMethod, block: Block, tracing: _Tracing, left: list[Money]
) -> tuple[FloatArray, list[Money]]:
    if method.residual != "asset_users":
        # Whoever is netted away is no head to count.
        counted_mw = tracing.netted_mw if method.residual_split == "equal" else block.injection_mw
        return spread_by_size(method, block, left, counted_mw)
    amounts = np.zeros((block.scope.participant_count, block.scope.ownership.account_count))
    if not left:
        return amounts, left
    reached, branch = np.zeros(tracing.flows.sent_mw.shape), block.scope.ownership.branch
    if method.counts_users_of_branches:
        spread = [Money(np.broadcast_to(money.quantity, reached.shape), money.rate) for money in left]
        for row, (scope, period) in enumerate(block.one_by_one()):
            cost = np.add.reduce([quantity[row, branch] * rate for quantity, rate in spread])
            own, reached[row, branch] = method.spread_over_users(scope, period, cost)
            amounts += own
    else:
        flowing = 1.0 * (tracing.flows.sent_mw > 0)
        for side, part in method.residual_sides:
            amounts += tracing.bills(side, [money.times(part * flowing) for money in left]).sum(axis=1)
            reached += part * flowing * tracing.payers(side).reached
    return amounts, [money.times(1 - reached) for money in left]


def _warn_of_untraced(
    block: Block, groups: list[BlockTrace], flow_mw: FloatArray, earning: BoolArray
) -> None:
    reached = groups[0].reached if len(groups) == 1 else np.minimum(groups[0].reached, groups[1].reached)
    if len(some := np.flatnonzero((reached.min(axis=0) < 1) & earning)):
        is_untraced = (flow_mw[:, some] * (1 - reached[:, some]) > LEAST_UNTRACED_MW).any(axis=1)
        block.warn_in(
            is_untraced, lambda n: warn_of_untraced(block.scope, flow_mw[n] * earning * (1 - reached[n]))
        )
