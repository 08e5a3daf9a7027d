"""Runs the steps of `app.kernels.tracing` on `LANES` columns at once: accounts upstream, or participants downstream.

A table of lanes is a flat array, `LANES` values a row.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from app.kernels.compiling import (
    FloatRows,
    Floats,
    Ints,
    OutFloats,
    PlaceRows,
    Places,
    kernel,
    part,
)

LANES = 16


@intrinsic  # type: ignore[untyped-decorator]
def _add_row(_: Any, target: Any, row: Any, factor: Any, source: Any, source_row: Any) -> Any:
    """target[row] += factor × source[source_row], as one vector. A loop this short would be unrolled into scalars."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(at: int) -> Any:
            data = context.make_array(signature.args[at])(context, builder, values[at]).data
            first = builder.mul(values[at + 1], values[at + 1].type(LANES))
            return builder.bitcast(builder.gep(data, [first]), vector.as_pointer())

        factors = ir.Constant(vector, ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, values[2], ir.IntType(32)(lane))
        added = builder.fmul(factors, builder.load(address(3), align=8))
        builder.store(builder.fadd(builder.load(address(0), align=8), added), address(0), align=8)

    return types.void(target, types.intp, types.float64, source, types.intp), generate


class _Period(NamedTuple):
    target: Places
    source: Places
    weight: Floats
    terminal_node: Places
    terminal_row: Places
    """Its participant."""
    terminal_part: Floats
    """Of its node's mix."""
    withdrawn_mw: Floats
    """By terminal. Empty unless the sources' charges pass to the loads that they supply."""
    returned: Floats
    per_remote_mw: Floats
    """By participant: 1 / what it supplies at other nodes, or 0 if it supplies none and keeps its charge."""


@part
def _clear(values: OutFloats) -> None:
    for n in range(len(values)):
        values[n] = 0.0


@part
def _upstream(p: _Period, at_nodes: OutFloats) -> None:
    for step in range(len(p.weight) - 1, -1, -1):
        _add_row(at_nodes, p.source[step], p.weight[step], at_nodes, p.target[step])


@part
def _downstream(p: _Period, at_nodes: OutFloats) -> None:
    for step in range(len(p.weight)):
        _add_row(at_nodes, p.target[step], p.weight[step], at_nodes, p.source[step])


@part
def _to_participants(p: _Period, weight: Floats, at_nodes: OutFloats, own: OutFloats) -> None:
    for terminal in range(len(weight)):
        if weight[terminal] != 0:
            _add_row(own, p.terminal_row[terminal], weight[terminal], at_nodes, p.terminal_node[terminal])


@part
def _to_nodes(p: _Period, weight: Floats, own: OutFloats, at_nodes: OutFloats) -> None:
    for terminal in range(len(weight)):
        if weight[terminal] != 0:
            _add_row(at_nodes, p.terminal_node[terminal], weight[terminal], own, p.terminal_row[terminal])


@part
def _elsewhere(p: _Period, is_upstream: bool, at_nodes: OutFloats, spare: OutFloats) -> None:
    """Carries the values, and takes off what stays at, or comes back to, its own node."""
    for n in range(len(at_nodes)):
        spare[n] = at_nodes[n]
    if is_upstream:
        _upstream(p, at_nodes)
    else:
        _downstream(p, at_nodes)
    for node in range(len(p.returned)):
        _add_row(at_nodes, node, -p.returned[node], spare, node)


@kernel
def remote_supply(
    targets: PlaceRows,
    sources: PlaceRows,
    weights: FloatRows,
    counts: Ints,
    returned: FloatRows,
    withdrawn_mw: FloatRows,
    beyond_mw: OutFloats,
) -> None:
    """By period and node, flat: the MW of its mix that are withdrawn at other nodes."""
    size = withdrawn_mw.shape[1]
    for period in range(len(counts)):
        own, values = withdrawn_mw[period], beyond_mw[period * size : (period + 1) * size]
        for node in range(size):
            values[node] = own[node]
        for step in range(counts[period] - 1, -1, -1):
            values[sources[period, step]] += weights[period, step] * values[targets[period, step]]
        for node in range(size):
            values[node] -= returned[period, node] * own[node]


@kernel
def add_bills(
    targets: PlaceRows,
    sources: PlaceRows,
    weights: FloatRows,
    counts: Ints,
    homes: PlaceRows,
    terminal_node: Places,
    terminal_row: Places,
    terminal_part: FloatRows,
    withdrawn_mw: FloatRows,
    returned: FloatRows,
    per_remote_mw: FloatRows,
    quantities: FloatRows,
    entry_quantity: Places,
    entry_edge: Places,
    entry_lane: Places,
    entry_rate: Floats,
    bills: OutFloats,
    at_nodes: OutFloats,
    spare_nodes: OutFloats,
    own: OutFloats,
    spare_own: OutFloats,
) -> None:
    """Each entry earns its rate × one of the period's `quantities`, in its lane. `bills` is participants × lanes."""
    for period in range(len(counts)):
        count, home, quantity = counts[period], homes[period], quantities[period]
        p = _Period(
            targets[period, :count],
            sources[period, :count],
            weights[period, :count],
            terminal_node,
            terminal_row,
            terminal_part[period],
            withdrawn_mw[period],
            returned[period],
            per_remote_mw[period],
        )
        _clear(at_nodes)
        for entry in range(len(entry_rate)):
            place = home[entry_edge[entry]] * LANES + entry_lane[entry]
            at_nodes[place] += entry_rate[entry] * quantity[entry_quantity[entry]]
        _upstream(p, at_nodes)
        if not len(p.withdrawn_mw):
            _to_participants(p, p.terminal_part, at_nodes, bills)
            continue
        _clear(own)
        _clear(spare_own)
        _to_participants(p, p.terminal_part, at_nodes, own)
        for who in range(len(p.per_remote_mw)):
            _add_row(spare_own, who, p.per_remote_mw[who], own, who)
            _add_row(bills, who, p.per_remote_mw[who] == 0, own, who)
        _clear(at_nodes)
        _to_nodes(p, p.terminal_part, spare_own, at_nodes)
        _elsewhere(p, False, at_nodes, spare_nodes)
        _to_participants(p, p.withdrawn_mw, at_nodes, bills)


@kernel
def add_usage(
    targets: PlaceRows,
    sources: PlaceRows,
    weights: FloatRows,
    counts: Ints,
    homes: PlaceRows,
    terminal_node: Places,
    terminal_row: Places,
    terminal_part: FloatRows,
    withdrawn_mw: FloatRows,
    returned: FloatRows,
    per_remote_mw: FloatRows,
    energy_mwh: FloatRows,
    earned: FloatRows,
    chosen: Places,
    chosen_lane: Places,
    usage: OutFloats,
    at_nodes: OutFloats,
    spare_nodes: OutFloats,
    own: OutFloats,
    spare_own: OutFloats,
) -> None:
    """The shares of each edge's energy and of what it earns, as edges × 2 × lanes.

    `chosen` are all the terminals of the participants that have a lane.
    """
    for period in range(len(counts)):
        count, home, mwh, money = counts[period], homes[period], energy_mwh[period], earned[period]
        p = _Period(
            targets[period, :count],
            sources[period, :count],
            weights[period, :count],
            terminal_node,
            terminal_row,
            terminal_part[period],
            withdrawn_mw[period],
            returned[period],
            per_remote_mw[period],
        )
        _clear(at_nodes)
        if len(p.withdrawn_mw):
            for n in range(len(chosen)):
                at_nodes[terminal_node[chosen[n]] * LANES + chosen_lane[n]] += p.withdrawn_mw[chosen[n]]
            _elsewhere(p, True, at_nodes, spare_nodes)
            _clear(own)
            _clear(spare_own)
            _to_participants(p, p.terminal_part, at_nodes, own)
            for who in range(len(p.per_remote_mw)):
                _add_row(spare_own, who, p.per_remote_mw[who], own, who)
            _clear(at_nodes)
            _to_nodes(p, p.terminal_part, spare_own, at_nodes)
        for n in range(len(chosen)):
            if not len(p.withdrawn_mw) or p.per_remote_mw[terminal_row[chosen[n]]] == 0:
                at_nodes[terminal_node[chosen[n]] * LANES + chosen_lane[n]] += p.terminal_part[chosen[n]]
        _downstream(p, at_nodes)
        for edge in range(len(home)):
            _add_row(usage, 2 * edge, mwh[edge], at_nodes, home[edge])
            _add_row(usage, 2 * edge + 1, money[edge], at_nodes, home[edge])
