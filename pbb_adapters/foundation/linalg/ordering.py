"""An order of elimination for a symmetric pattern, and the cost of a factorisation in it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree, reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ..core.budget import Budget
from ..core.vectors import Index, Mask

#: A band is used as it is if it holds at most this many entries for each one of the matrix.
_NARROW = 3.0
#: A large pattern is ordered in parts that grow by `_GROWTH`, from `_FIRST_PART` nodes. Ordering
#: takes about as long as a factorisation, and a part shows hopeless fill sooner.
_FIRST_PART, _GROWTH = 2000, 2.0
#: Nodes of up to this degree, below that of all their neighbours, are leaves.
_LEAF_DEGREE = 32
#: They are eliminated first if they are more than this fraction of all.
_MOSTLY = 0.8
#: Work grows with at most this power of the size, in the long run: that of a dense factorisation.
_DENSE_POWER = 3.0


@dataclass(frozen=True)
class Ordering:
    """An order, or None if it was given up; and the factor's entries and operations, or guesses."""

    order: Index | None
    entries: float
    work: float


def choose_order(pattern: Any, most_work: float, budget: Budget) -> Ordering:
    """Order a symmetric CSR pattern with a full diagonal, unless that exceeds `most_work`."""
    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    rows = np.repeat(np.arange(size), degrees)
    # Minimum degree takes cubic time where very many leaves, such as constraints, join few hubs.
    neighbours = np.where(pattern.indices == rows, size, degrees[pattern.indices])
    leaves = (degrees <= _LEAF_DEGREE) & (
        degrees < np.minimum.reduceat(neighbours, pattern.indptr[:-1])
    )
    if size > _FIRST_PART and _MOSTLY * size < leaves.sum() < size:
        return _leaves_first(pattern, leaves, most_work, budget)
    # A few full rows, such as a sum over all variables, do no harm if they come last.
    crowded = degrees > 50 + 10 * math.sqrt(size)
    rest, last = np.flatnonzero(~crowded), np.flatnonzero(crowded)
    if rest.size:
        rest = rest[reverse_cuthill_mckee(_part(pattern, rest), symmetric_mode=True)]
    banded = _part(pattern, order := np.concatenate([rest, last]))
    # Without pivoting, all fill lies between the first entry of a row and the diagonal.
    firsts = np.minimum.reduceat(banded.indices, banded.indptr[:-1])
    counts = np.cumsum(np.bincount(firsts, minlength=size)) - np.arange(size) + 0.0
    if counts.sum() <= _NARROW * pattern.nnz or not rest.size:
        return Ordering(order, counts.sum(), float(counts @ counts))
    count, last_work = _part_size(0, rest.size), math.inf
    while True:
        budget.check_time()
        chosen = rest[-count:]
        order = np.concatenate([chosen[_minimum_degree(_part(pattern, chosen))], last])
        counts = column_counts(_part(pattern, order))
        work = float(counts @ counts)
        if count == rest.size:
            return Ordering(order, counts.sum(), work)
        # Let the work grow as it just has until the next part, and only in proportion after that.
        power = math.log(max(work / last_work, _GROWTH), _GROWTH)
        following = _part_size(count, rest.size)
        guess = work * (following / count) ** min(power, _DENSE_POWER) * (rest.size / following)
        if guess > most_work:
            return Ordering(None, counts.sum(), guess)
        count, last_work = following, work


def _leaves_first(pattern: Any, leaves: Mask, most_work: float, budget: Budget) -> Ordering:
    """Eliminate nodes of which no two are adjacent, and order the pattern that this leaves."""
    first, hubs = np.flatnonzero(leaves), np.flatnonzero(~leaves)
    links, counts = pattern[first][:, hubs], np.diff(pattern.indptr)[first] + 0.0
    rest = choose_order(
        sparse.csr_matrix(_part(pattern, hubs) + links.T @ links), most_work, budget
    )
    order = None if rest.order is None else np.concatenate([first, hubs[rest.order]])
    return Ordering(order, rest.entries + counts.sum(), rest.work + float(counts @ counts))


def _part_size(previous: int, whole: int) -> int:
    count = max(int(_GROWTH * previous), _FIRST_PART)
    return whole if 1.5 * count > whole else count


def _part(pattern: Any, order: Index) -> Any:
    return sparse.csr_matrix(pattern[order][:, order])


def _minimum_degree(pattern: Any) -> Index:
    """Return SuperLU's ordering, through an incomplete factorisation that drops everything."""
    matrix = sparse.csc_matrix(pattern * 1e-9 + sparse.identity(pattern.shape[0]))
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    factor = spilu(
        matrix, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options
    )
    return np.argsort(factor.perm_c)


def _elimination_tree(below: Any) -> list[int]:
    """Return each node's parent, with a last node above all roots."""
    size = below.shape[0]
    # The tree depends only on a spanning forest whose edges weigh as much as their later end.
    weighted = sparse.csr_matrix((below.row + 1.0, (below.row, below.col)), shape=below.shape)
    edges = minimum_spanning_tree(weighted).tocoo()
    later, earlier = np.maximum(edges.row, edges.col), np.minimum(edges.row, edges.col)
    order, parents, tops = np.argsort(later, kind="stable"), [size] * size, list(range(size))
    for node, other in zip(later[order].tolist(), earlier[order].tolist(), strict=True):
        while tops[other] != other:
            tops[other], other = node, tops[other]
        parents[other] = tops[other] = node
    return parents


def column_counts(pattern: Any) -> Any:
    """Count the entries in each column of the Cholesky factor (Gilbert, Ng and Peyton, 1994)."""
    size, lower = pattern.shape[0], sparse.tril(pattern, format="coo")
    parents = _elimination_tree(sparse.tril(lower, -1, format="coo"))
    spans = [1] * (size + 1)
    depths = [0] * (size + 1)
    ranks = [0] * (size + 1)
    vacant = [1] * (size + 1)
    for node, parent in enumerate(parents):
        spans[parent] += spans[node]
    for node in reversed(range(size)):  # number the tree in preorder
        parent = parents[node]
        ranks[node], depths[node] = vacant[parent], depths[parent] + 1
        vacant[node] = ranks[node] + 1
        vacant[parent] += spans[node]
    rank = np.array(ranks)
    nodes = np.argsort(rank)
    above = rank[np.array([*parents, size])][nodes]

    # Row i of the factor is the union of the paths from its entries up to i. Mark each entry with
    # +1, and each meeting of two paths and the parent of i with -1: sums over subtrees then count.
    rows, places = np.divmod(
        np.sort(lower.row.astype(np.int64) * (size + 1) + rank[lower.col]), size + 1
    )
    same = rows[1:] == rows[:-1]
    shallowest = _range_minima(
        np.array(depths)[nodes] * (size + 1) + np.arange(size + 1),
        places[:-1][same] + 1,
        places[1:][same] + 1,
    )
    meetings = np.concatenate([above[shallowest % (size + 1)], above[1:]])
    marks = np.bincount(places, minlength=size + 1) - np.bincount(meetings, minlength=size + 1)
    sums = np.concatenate([[0.0], np.cumsum(marks)])
    return (sums[rank + spans] - sums[rank])[:size]


def _range_minima(values: Any, starts: Any, stops: Any) -> Any:
    """Return the least of ``values[start:stop]`` for each range, from windows that double."""
    result, lengths, width = np.zeros_like(starts), stops - starts, 1
    while width <= lengths.max(initial=0):
        now = np.flatnonzero((lengths >= width) & (lengths < 2 * width))
        result[now] = np.minimum(values[starts[now]], values[stops[now] - width])
        values, width = np.minimum(values[:-width], values[width:]), 2 * width
    return result
