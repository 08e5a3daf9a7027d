"""Questions about the graph alone."""

from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from app.domain.fields import BoolArray, FloatArray, IntArray


def compressed(
    values: FloatArray, major: IntArray, minor: IntArray, major_count: int
) -> tuple[FloatArray, NDArray[np.int32], NDArray[np.int32]]:
    """The arrays of a CSR matrix by rows, or of a CSC one by columns, which may hold duplicates.

    For a matrix that is built in every period, SciPy's checks on coordinates cost more than solving it.
    """
    # NumPy sorts 16-bit keys by radix.
    order = np.argsort(major.astype(np.uint16) if major_count <= 1 << 16 else major, kind="stable")
    starts = np.zeros(major_count + 1, dtype=np.int32)
    starts[1:] = np.bincount(major, minlength=major_count).cumsum()
    return values[order], minor[order].astype(np.int32), starts


@lru_cache(maxsize=16)
def _empty(form: type, shape: tuple[int, int]) -> Any:
    return form(shape)


def unchecked(
    form: type, shape: tuple[int, int], arrays: tuple[FloatArray, NDArray[np.int32], NDArray[np.int32]]
) -> Any:
    """A CSR or CSC array of what `compressed` gives, without the constructor's checks."""
    matrix = copy(_empty(form, shape))
    matrix.data, matrix.indices, matrix.indptr = arrays
    return matrix


def adjacency(node_count: int, tails: IntArray, heads: IntArray) -> Any:
    """With each edge once, as SciPy's search for strong components needs."""
    bits = int(node_count).bit_length()
    pairs = np.sort(
        (tails.astype(np.int64, copy=False) << bits | heads).astype(np.int32 if bits < 16 else np.int64)
    )
    is_first = np.ones(len(pairs), dtype=bool)
    is_first[1:] = pairs[1:] != pairs[:-1]
    pairs = pairs[is_first]
    starts = np.zeros(node_count + 1, dtype=np.int32)
    starts[1:] = np.bincount(pairs >> bits, minlength=node_count).cumsum()
    edges = np.ones(len(pairs)), (pairs & (1 << bits) - 1).astype(np.int32), starts
    return unchecked(sparse.csr_array, (node_count, node_count), edges)


def incidence(node_count: int, tails: IntArray, heads: IntArray) -> Any:
    """Edges × nodes: +1 at the tail and −1 at the head."""
    edges = np.arange(len(tails))
    return sparse.csr_array(
        (np.repeat([1.0, -1.0], len(edges)), (np.tile(edges, 2), np.concatenate([tails, heads]))),
        shape=(len(edges), node_count),
    )


def grouping(group: IntArray, group_count: int, weight: FloatArray | None = None) -> Any:
    """Groups × members: the matrix that adds members up by group."""
    values = np.ones(len(group)) if weight is None else weight
    return sparse.csc_array((values, group, np.arange(len(group) + 1)), shape=(group_count, len(group)))


def sums(group: IntArray, values: FloatArray | BoolArray, group_count: int = 0) -> FloatArray:
    """The values added up by group."""
    return np.asarray(np.bincount(group, values, group_count), dtype=np.float64)


def components(node_count: int, tails: IntArray, heads: IntArray) -> IntArray:
    """By node: the number of its connected part, counted in the order of the parts' first nodes."""
    labels = csgraph.connected_components(adjacency(node_count, tails, heads), directed=False)[1]
    return np.asarray(labels, dtype=np.intp)


def strong_components(node_count: int, tails: IntArray, heads: IntArray) -> tuple[int, IntArray]:
    """The count and the labels of the parts within which each node leads to every other."""
    count, labels = csgraph.connected_components(adjacency(node_count, tails, heads), connection="strong")
    return count, np.asarray(labels, dtype=np.intp)


def reachable(starts: BoolArray, tails: IntArray, heads: IntArray) -> BoolArray:
    """The nodes to which a directed path leads from any of the starts."""
    root, first = len(starts), np.flatnonzero(starts)
    graph = adjacency(root + 1, np.append(tails, np.full(len(first), root)), np.append(heads, first))
    reached = np.zeros(root + 1, dtype=bool)
    reached[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached[:root]


def nearest(targets: BoolArray, tails: IntArray, heads: IntArray) -> IntArray:
    """By node: the target that is fewest edges away in either direction, or the node itself if none is."""
    nodes = np.arange(len(targets))
    if not targets.any():
        return nodes
    graph = adjacency(len(targets), tails, heads)
    found = csgraph.dijkstra(
        graph,
        directed=False,
        indices=nodes[targets],
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )[2]
    return np.where(found < 0, nodes, found)


def bridges(node_count: int, tails: IntArray, heads: IntArray) -> BoolArray:
    """By edge: whether its loss would part its two ends.

    Turn the edges of a depth-first tree away from the root and all others towards it. Only a bridge then lies on no
    directed cycle.
    """
    firsts = np.unique(components(node_count, tails, heads), return_index=True)[1]
    root = np.full(len(firsts), node_count)
    graph = adjacency(
        node_count + 1, np.concatenate([tails, heads, root]), np.concatenate([heads, tails, firsts])
    )
    order, parent = csgraph.depth_first_order(graph, node_count)
    rank = np.argsort(order)
    upper, lower = np.where(rank[tails] < rank[heads], [tails, heads], [heads, tails])
    candidates = np.flatnonzero(parent[lower] == upper)
    in_tree = np.zeros(len(tails), dtype=bool)
    in_tree[candidates[np.unique(lower[candidates], return_index=True)[1]]] = True
    part = strong_components(node_count, np.where(in_tree, upper, lower), np.where(in_tree, lower, upper))[1]
    return np.asarray(part[tails] != part[heads])
