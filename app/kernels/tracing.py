"""Proportional sharing as a list of steps, each   mix[target] += weight × mix[source].

Run forwards, the steps carry every node's own part downstream. Run backwards, with target and source swapped, they
carry money upstream. Nodes come in the order of the flow, and a loop is solved by Gaussian elimination, which only adds
steps. `app.grid.tracing.Trace` is the plain form of the same rules.
"""

from typing import NamedTuple

from app.kernels.compiling import (
    FlagRows,
    FloatRows,
    Ints,
    OutFlags,
    OutFloatRows,
    OutFloats,
    OutIntRows,
    OutInts,
    OutPlaceRows,
    OutPlaces,
    Places,
    kernel,
    part,
)

_UNSEEN, _DONE = -1, 2**40


class _Graph(NamedTuple):
    """By edge, `lender` gives its mix to `borrower` where `weight` is not 0."""

    first_edge: Ints
    """By node, into `edge_at`."""
    edge_at: Places
    lender: OutPlaces
    borrower: OutPlaces
    weight: OutFloats
    has_mix: OutFlags
    stack: OutPlaces


class _Steps(NamedTuple):
    target: OutPlaces
    source: OutPlaces
    weight: OutFloats


@part
def _downhill(
    g: _Graph, inflows: OutPlaces, first_out: OutPlaces, next_out: OutPlaces, edges: OutPlaces
) -> int:
    """Lists the edges in the order of the flow, and spreads the mixes along them, as far as the first loops.

    Gives their count. A node on or below a loop is left with `inflows`.
    """
    none = len(g.weight)
    for node in range(len(inflows)):
        inflows[node], first_out[node] = 0, none
    for edge in range(none):
        if g.weight[edge] != 0:
            next_out[edge], first_out[g.lender[edge]] = first_out[g.lender[edge]], edge
            inflows[g.borrower[edge]] += 1
    # A list to which each entry is written, and kept only by a count, needs no branch that could be mispredicted.
    ready = count = 0
    for node in range(len(inflows)):
        edges[ready] = first_out[node]
        ready += (inflows[node] == 0) & (first_out[node] != none)
    while count < ready:
        edge = edges[count]
        node = g.borrower[edge]
        g.has_mix[node] |= g.has_mix[g.lender[edge]]
        inflows[node] -= 1
        edges[ready] = next_out[edge]
        ready += next_out[edge] != none
        edges[ready] = first_out[node]
        ready += (inflows[node] == 0) & (first_out[node] != none)
        count += 1
    return count


@part
def _spread(g: _Graph, weight: OutFloats, waiting: int) -> None:
    """Gives a mix to every node that edges with such a weight lead to from so many on the stack."""
    while waiting:
        waiting -= 1
        node = g.stack[waiting]
        for place in range(g.first_edge[node], g.first_edge[node + 1]):
            edge = g.edge_at[place]
            if not g.has_mix[g.borrower[edge]] and g.lender[edge] == node and weight[edge] != 0:
                g.has_mix[g.borrower[edge]], g.stack[waiting] = True, g.borrower[edge]
                waiting += 1


@part
def _borrow(g: _Graph, home: OutPlaces, open_mw: OutFloats, lent_mw: OutFloats, stranded: OutPlaces) -> None:
    """Each stranded edge takes the mix at its far end, and its home those of its edges; then the other way, in turn.

    `lent_mw` is by node: negative where it had a mix before this turn.
    """
    for edge in stranded:
        g.lender[edge], g.borrower[edge] = g.borrower[edge], g.lender[edge]
    idle_turns, left = 0, len(stranded)
    while left and idle_turns < 2:
        waiting = 0
        for edge in stranded:
            lent_mw[g.borrower[edge]] = -1.0 if g.has_mix[g.borrower[edge]] else 0.0
            g.stack[waiting] = g.lender[edge]
            waiting += g.has_mix[g.lender[edge]]
        _spread(g, open_mw, waiting)
        for edge in stranded:
            if open_mw[edge] and g.has_mix[g.lender[edge]] and lent_mw[g.borrower[edge]] >= 0:
                lent_mw[g.borrower[edge]] += open_mw[edge]
        idle_turns += 1
        for edge in stranded:
            if open_mw[edge] and g.has_mix[g.lender[edge]]:
                g.weight[edge] = max(open_mw[edge] / lent_mw[g.borrower[edge]], 0.0)
                home[edge], open_mw[edge], idle_turns, left = g.lender[edge], 0.0, 0, left - 1
            elif open_mw[edge]:
                g.lender[edge], g.borrower[edge] = g.borrower[edge], g.lender[edge]
    # A node that none of them has as its home needs no mix.
    for edge in stranded:
        lent_mw[g.borrower[edge]] = 0.0
    for edge in stranded:
        lent_mw[home[edge]] = 1.0
    for edge in stranded:
        g.weight[edge] *= lent_mw[g.borrower[edge]]


@part
def _note(steps: _Steps, count: int, target: int, source: int, weight: float) -> int:
    """Past the end of the list it only counts."""
    if weight == 0:
        return count
    if count < len(steps.weight):
        steps.target[count], steps.source[count], steps.weight[count] = target, source, weight
    return count + 1


@part
def _solve_loop(
    nodes: OutPlaces, matrix: OutFloatRows, steps: _Steps, count: int, returned: OutFloats
) -> int:
    """`matrix` is I − C among the nodes, which needs no pivoting. `returned` gets the diagonal of its inverse."""
    size = len(nodes)
    for k in range(size):
        pivot = matrix[k, k]
        count = _note(steps, count, nodes[k], nodes[k], 1 / pivot - 1)
        for column in range(k + 1, size):
            matrix[k, column] /= pivot
        for row in range(k + 1, size):
            factor = matrix[row, k]
            if factor != 0:
                count = _note(steps, count, nodes[row], nodes[k], -factor)
                for column in range(k + 1, size):
                    matrix[row, column] -= factor * matrix[k, column]
    for k in range(size - 1, 0, -1):
        for row in range(k):
            count = _note(steps, count, nodes[row], nodes[k], -matrix[row, k])
    solution = matrix[-1]
    for one in range(size):
        for row in range(one, size):
            value = 1.0 if row == one else 0.0
            for k in range(one, row):
                value -= matrix[row, k] * solution[k]
            solution[row] = value / matrix[row, row]
        for row in range(size - 1, one - 1, -1):
            for k in range(row + 1, size):
                solution[row] -= matrix[row, k] * solution[k]
        returned[nodes[one]] = solution[one]
    return count


@part
def _in_order(
    g: _Graph, marks: OutIntRows, matrix: OutFloatRows, steps: _Steps, count: int, returned: OutFloats
) -> int:
    """Lists the steps of the nodes that are not done, by Tarjan's search for strong components, upstream.

    Gives the count of all steps, or −1 for too large a loop.
    """
    found, lowest, cursor, path = marks[0], marks[1], marks[2], marks[3]
    waiting = 0
    for root in range(len(found)):
        depth, path[0] = int(found[root] == _UNSEEN), root
        while depth:
            node = path[depth - 1]
            if found[node] == _UNSEEN:
                found[node], lowest[node], g.stack[waiting] = waiting, waiting, node
                cursor[node] = g.first_edge[node]
                waiting += 1
            place, stop, low = cursor[node], g.first_edge[node + 1], lowest[node]
            while place < stop:
                edge = g.edge_at[place]
                if g.borrower[edge] == node and g.weight[edge] != 0:
                    if found[g.lender[edge]] == _UNSEEN:
                        break
                    low = min(low, lowest[g.lender[edge]])
                place += 1
            cursor[node], lowest[node] = place, low
            if place < stop:
                path[depth] = g.lender[g.edge_at[place]]
                depth += 1
                continue
            depth -= 1
            if low < found[node]:
                continue
            size, is_loop = waiting - low, False
            if size >= len(matrix):
                return -1
            for row in range(size):
                for column in range(size):
                    matrix[row, column] = row == column
                member = g.stack[low + row]
                for place in range(g.first_edge[member], g.first_edge[member + 1]):
                    edge = g.edge_at[place]
                    if g.borrower[edge] == member and g.weight[edge] != 0:
                        if lowest[g.lender[edge]] == _DONE:
                            count = _note(steps, count, member, g.lender[edge], g.weight[edge])
                        else:
                            matrix[row, found[g.lender[edge]] - low] -= g.weight[edge]
                            is_loop = True
            if is_loop:
                count = _solve_loop(g.stack[low:waiting], matrix, steps, count, returned)
            for row in range(low, waiting):
                lowest[g.stack[row]] = _DONE
            waiting = low
    return count if count <= len(steps.weight) else -1


@kernel
def list_steps(
    tails: Places,
    heads: Places,
    first_edge: Ints,
    edge_at: Places,
    tail_is_home: FlagRows,
    brought_mw: FloatRows,
    sent_mw: FloatRows,
    own_mw: FloatRows,
    skip_dead_ends: bool,
    homes: OutPlaceRows,
    per_mw: OutFloatRows,
    returned: OutFloatRows,
    reached: OutFloatRows,
    targets: OutPlaceRows,
    sources: OutPlaceRows,
    weights: OutFloatRows,
    counts: OutInts,
    places: OutPlaceRows,
    values: OutFloatRows,
    marks: OutIntRows,
    has_mix: OutFlags,
    matrix: OutFloatRows,
) -> None:
    """Rows are periods. `per_mw` and `returned` are by node, `homes` and `reached` by edge. A count of −1 is a failure.

    The last five are scratch: 8 and 4 × more than the edges and nodes together, 4 × the nodes, the nodes, and a square
    beyond the largest loop.
    """
    edge_count, node_count = len(tails), len(has_mix)
    g = _Graph(first_edge, edge_at, places[0], places[1], values[0, :edge_count], has_mix, places[2])
    inflows, in_order, stranded, open_mw, traced = (
        places[3, :node_count],
        places[4],
        places[5],
        values[1],
        values[2],
    )
    for period in range(len(own_mw)):
        own, home, per, is_tail = own_mw[period], homes[period], per_mw[period], tail_is_home[period]
        for node in range(node_count):
            has_mix[node], per[node] = own[node] > 0, own[node]
        for edge in range(edge_count):
            tail, head = tails[edge], heads[edge]
            home[edge] = g.lender[edge] = tail if is_tail[edge] else head
            g.borrower[edge], g.weight[edge] = head if is_tail[edge] else tail, brought_mw[period, edge]
        ordered_count, waiting = _downhill(g, inflows, places[6], places[7], in_order), 0
        for node in range(node_count):
            is_done = has_mix[node] & (inflows[node] == 0)
            marks[0, node], marks[1, node], returned[period, node] = 0 if is_done else _UNSEEN, _DONE, 1.0
            g.stack[waiting] = node
            waiting += has_mix[node] & ~is_done
        _spread(g, g.weight, waiting)

        stranded_count = 0
        for edge in range(edge_count):
            open_mw[edge], is_traceable = 0.0, has_mix[home[edge]]
            if is_traceable or not skip_dead_ends:
                per[g.borrower[edge]] += g.weight[edge]
            if not is_traceable:
                g.weight[edge] = 0.0
                if skip_dead_ends and sent_mw[period, edge] > 0:
                    open_mw[edge], stranded[stranded_count] = sent_mw[period, edge], edge
                    stranded_count += 1
        for node in range(node_count):
            per[node] = 1 / per[node] if per[node] > 0 else 0.0
            traced[node] = own[node] * per[node]
        for edge in range(edge_count):
            g.weight[edge] *= per[g.borrower[edge]]

        steps, count = _Steps(targets[period], sources[period], weights[period]), 0
        for edge in in_order[:ordered_count]:
            if inflows[g.borrower[edge]] == 0:
                count = _note(steps, count, g.borrower[edge], g.lender[edge], g.weight[edge])
        _borrow(g, home, open_mw, values[3], stranded[:stranded_count])
        counts[period] = count = _in_order(g, marks, matrix, steps, count, returned[period])
        for step in range(count):
            traced[steps.target[step]] += steps.weight[step] * traced[steps.source[step]]
        for edge in range(edge_count):
            reached[period, edge] = 1.0 if traced[home[edge]] > 1 - 1e-11 else traced[home[edge]]
