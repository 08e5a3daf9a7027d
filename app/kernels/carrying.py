"""Runs the steps of `app.kernels.tracing` on many columns at once: accounts upstream, or participants downstream.

Columns come in tiles of `LANES`, and a row has up to `MOST_TILES` of them. Few participants share any one node, so most
tiles are all zeros. A bit for each says which are not, and the others are never touched.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from app.kernels.compiling import (
    FloatRows,
    Floats,
    Ints,
    OutFloatRows,
    OutFloats,
    OutIntRows,
    OutInts,
    PlaceRows,
    Places,
    inlined,
    kernel,
    part,
)

LANES, MOST_TILES = 8, 32


@intrinsic  # type: ignore[untyped-decorator]
def _add_tile(_: Any, target: Any, tile: Any, factor: Any, source: Any, source_tile: Any) -> Any:
    """target[tile] += factor × source[source_tile], as one vector. A loop this short would be unrolled into scalars."""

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


@intrinsic  # type: ignore[untyped-decorator]
def _lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.intp(types.intp), generate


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
    passed_part: Floats
    """`terminal_part` per MW that its participant supplies at other nodes."""
    kept_part: Floats
    """`terminal_part`, where its participant keeps its charge."""


class _Table(NamedTuple):
    values: OutFloats
    """Rows × tiles × lanes."""
    used: OutInts
    """By row: a bit for each tile that may be other than 0."""
    tiles: int


@part
def _put(table: _Table, row: int, column: int, value: float) -> None:
    table.values[row * table.tiles * LANES + column] += value
    table.used[row] |= (value != 0) << (column // LANES)


@inlined
def _add_row(to: _Table, to_row: int, weight: float, of: _Table, of_row: int) -> None:
    bits = of.used[of_row] if weight != 0 else 0
    to.used[to_row] |= bits
    while bits:
        tile, bits = _lowest_bit(bits), bits & (bits - 1)
        _add_tile(to.values, to_row * to.tiles + tile, weight, of.values, of_row * of.tiles + tile)


@part
def _clear(table: _Table) -> None:
    for row in range(len(table.used)):
        bits, table.used[row] = table.used[row], 0
        while bits:
            tile, bits = _lowest_bit(bits), bits & (bits - 1)
            for lane in range(LANES):
                table.values[np.uintp((row * table.tiles + tile) * LANES + lane)] = 0.0


@part
def _carry(to: _Table, to_rows: Places, weight: Floats, of: _Table, of_rows: Places) -> None:
    for entry in range(len(weight)):
        _add_row(to, to_rows[entry], weight[entry], of, of_rows[entry])


@part
def _upstream(p: _Period, nodes: _Table) -> None:
    for step in range(len(p.weight) - 1, -1, -1):
        _add_row(nodes, p.source[step], p.weight[step], nodes, p.target[step])


@part
def _elsewhere(p: _Period, is_upstream: bool, nodes: _Table, spare: _Table) -> None:
    """Carries the values, and takes off what stays at, or comes back to, its own node."""
    for node in range(len(p.returned)):
        _add_row(spare, node, -p.returned[node], nodes, node)
    if is_upstream:
        _upstream(p, nodes)
    else:
        _carry(nodes, p.target, p.weight, nodes, p.source)
    for node in range(len(p.returned)):
        _add_row(nodes, node, 1.0, spare, node)
    _clear(spare)


@part
def _per_remote_mw(p: _Period, nodes: _Table, sources: _Table) -> None:
    """What each source gathers at its nodes goes back to them, per MW that it supplies elsewhere."""
    _carry(sources, p.terminal_row, p.terminal_part, nodes, p.terminal_node)
    _clear(nodes)
    _carry(nodes, p.terminal_node, p.passed_part, sources, p.terminal_row)
    _clear(sources)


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
def carry_downstream(
    targets: PlaceRows, sources: PlaceRows, weights: FloatRows, counts: Ints, parts: OutFloatRows
) -> None:
    """By period and node: what its own terminals make up of its mix becomes what all terminals do."""
    for period in range(len(counts)):
        values = parts[period]
        for step in range(counts[period]):
            values[targets[period, step]] += weights[period, step] * values[sources[period, step]]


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
    passed_part: FloatRows,
    kept_part: FloatRows,
    tables: OutFloatRows,
    used: OutIntRows,
    tiles: int,
    quantities: FloatRows,
    entry_edge: Places,
    entry_column: Places,
    entry_rate: Floats,
    other_quantities: FloatRows,
    first_other: int,
    bills: OutFloats,
) -> None:
    """Each entry earns its rate × its edge's quantity, in its column. `bills` is participants × columns.

    The entries from `first_other` on take the `other_quantities`. The three `tables` and the four rows of `used` are
    scratch, and start as zeros.
    """
    nodes, spare = _Table(tables[0], used[0], tiles), _Table(tables[1], used[1], tiles)
    own, billed = _Table(tables[2], used[2], tiles), _Table(bills, used[3], tiles)
    for period in range(len(counts)):
        count, home = counts[period], homes[period]
        p = _Period(
            targets[period, :count],
            sources[period, :count],
            weights[period, :count],
            terminal_node,
            terminal_row,
            terminal_part[period],
            withdrawn_mw[period],
            returned[period],
            passed_part[period],
            kept_part[period],
        )
        for entry in range(len(entry_rate)):
            edge = entry_edge[entry]
            quantity = quantities[period, edge] if entry < first_other else other_quantities[period, edge]
            _put(nodes, home[edge], entry_column[entry], entry_rate[entry] * quantity)
        _upstream(p, nodes)
        _carry(billed, terminal_row, p.kept_part, nodes, terminal_node)
        if len(p.withdrawn_mw):
            _per_remote_mw(p, nodes, own)
            _elsewhere(p, False, nodes, spare)
            _carry(billed, terminal_row, p.withdrawn_mw, nodes, terminal_node)
        _clear(nodes)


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
    passed_part: FloatRows,
    kept_part: FloatRows,
    tables: OutFloatRows,
    used: OutIntRows,
    tiles: int,
    energy_mwh: FloatRows,
    earned: FloatRows,
    chosen: Places,
    chosen_column: Places,
    usage: OutFloats,
) -> None:
    """The shares of each edge's energy and of what it earns, as edges × tiles × 2 × lanes.

    `chosen` are all the terminals of the participants that have a column. The scratch is as for `add_bills`.
    """
    nodes, spare = _Table(tables[0], used[0], tiles), _Table(tables[1], used[1], tiles)
    own = _Table(tables[2], used[2], tiles)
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
            passed_part[period],
            kept_part[period],
        )
        if len(p.withdrawn_mw):
            for n in range(len(chosen)):
                _put(nodes, terminal_node[chosen[n]], chosen_column[n], p.withdrawn_mw[chosen[n]])
            _elsewhere(p, True, nodes, spare)
            _per_remote_mw(p, nodes, own)
        for n in range(len(chosen)):
            _put(nodes, terminal_node[chosen[n]], chosen_column[n], p.kept_part[chosen[n]])
        _carry(nodes, p.target, p.weight, nodes, p.source)
        for edge in range(len(home)):
            bits, first, edge_mwh, amount = nodes.used[home[edge]], home[edge] * tiles, mwh[edge], money[edge]
            while bits:
                tile, bits = _lowest_bit(bits), bits & (bits - 1)
                _add_tile(usage, 2 * (edge * tiles + tile), edge_mwh, nodes.values, first + tile)
                _add_tile(usage, 2 * (edge * tiles + tile) + 1, amount, nodes.values, first + tile)
        _clear(nodes)
