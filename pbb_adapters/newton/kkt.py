"""The linear system of a Newton step with constraints."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..core.budget import Budget
from ..core.derivatives import Jacobian
from ..core.vectors import Index, Mask, Vector, sum_at
from .factors import Factors
from .ordering import Ordering, choose_order

#: A system is kept dense up to the first size; and up to the second, if this share of it is filled.
_ALWAYS_DENSE, _LARGEST_DENSE, _FILLED = 120, 4000, 0.15
#: Dense elimination is about this many times as fast, operation for operation.
_DENSE_SPEED = 10.0
#: Gathering and scaling an entry takes as long as this many sparse operations.
_ASSEMBLY_WORK = 100.0
#: No factor may have more entries than this, and this many for each entry of the matrix.
_MOST_ENTRIES, _MOST_FILL = 1e7, 20.0
#: An evaluation with its gradient takes about as long as this many operations of a factorisation,
#: and this many more for each entry of the matrix.
_EVALUATION_WORK, _ENTRY_WORK = 2e5, 30.0
#: A second factorisation, with pivoting, may at worst cost this many evaluations.
_PIVOTING_COST = 200.0
#: The order is renewed when the pattern has grown by this factor.
_REORDER = 1.3
_SCALING_ROUNDS = 2
#: The quantile of the rows of H that stands for its size.
_TYPICAL_BEND = 0.9


@dataclass(frozen=True)
class Solver:
    """Solves one factorised system. It is `convex` if H + D is so on the null space of J."""

    _factors: Factors
    _scale: Vector
    _primal: Index
    _dual: Index
    convex: bool

    def __call__(self, primal: Vector, dual: Vector) -> tuple[Vector, Vector]:
        right = np.zeros(self._scale.size)
        right[self._primal], right[self._dual] = primal, dual
        solution = self._scale * self._factors.solve(self._scale * right)
        return solution[self._primal], solution[self._dual]


class KKTSystem:
    """``[[H + D, J^T], [J, -E]]`` for diagonal D and E, on some `variables` and `rows`.

    Lifted variables join the first block and their definitions the second, unseen by the caller.
    The order of elimination and the places of the entries are kept while the pattern allows.
    """

    def __init__(self, variables: Index, rows: Index, budget: Budget) -> None:
        self.variables, self.rows, self._budget = variables, rows, budget
        self._hessian: Any = None
        self._pattern: list[Any] = []
        self._ordering: Ordering | None = None
        self._ordered_entries = 0
        self._planned = False

    def load(self, hessian: Any, jacobian: Jacobian) -> None:
        """Take the entries. `hessian` is an array of either kind, or None for zero."""
        width, definitions = jacobian.matrix.shape[1], jacobian.lifting.definitions
        if hessian is None:
            hessian = self._hessian * 0.0 if self._pattern else sparse.csr_array((width, width))
        self._hessian = (
            hessian if isinstance(hessian, sparse.csr_array) else sparse.csr_array(hessian)
        )
        parts = self._hessian, jacobian.matrix, definitions
        pattern = [array for part in parts for array in (part.indptr, part.indices)]
        if not (self._pattern and all(map(np.array_equal, pattern, self._pattern))):
            self._pattern, self._planned = pattern, False
            self._locate(parts, jacobian.lifting.n)
        coupling = np.concatenate([jacobian.matrix.data, definitions.data, -np.ones(self._lifted)])
        values = np.concatenate([self._hessian.data, coupling, coupling])[self._kept]
        self._values = np.where(np.isfinite(values), values, 0.0)

    def _locate(self, parts: tuple[Any, ...], n: int) -> None:
        """Find the row and column of each entry, with the diagonal last."""
        m, count = parts[1].shape[0], parts[2].shape[0]
        extra, width = np.arange(count), n + count
        used = np.concatenate([self.variables, n + extra, width + self.rows, width + m + extra])
        index = np.full(width + m + count, -1)
        index[used] = diagonal = np.arange(used.size)
        tops = [np.repeat(np.arange(part.shape[0]), np.diff(part.indptr)) for part in parts]
        below = np.concatenate([width + tops[1], width + m + tops[2], width + m + extra])
        beside = np.concatenate([parts[1].indices, parts[2].indices, n + extra])
        rows = index[np.concatenate([tops[0], below, beside])]
        columns = index[np.concatenate([parts[0].indices, beside, below])]
        self._kept = (rows >= 0) & (columns >= 0)
        self._entries = (
            np.append(rows[self._kept], diagonal),
            np.append(columns[self._kept], diagonal),
        )
        self._size, self._lifted = used.size, count

    @property
    def _dense(self) -> bool:
        filled = self._entries[0].size > _FILLED * self._size**2
        return self._size <= (_LARGEST_DENSE if filled else _ALWAYS_DENSE)

    def cost(self, limit: float = math.inf, unevaluated: int = 0) -> float:
        """Return about how many evaluations a factorisation is worth; infinity if it is too large.

        A cost above `limit` may be only a guess. `unevaluated` counts the entries that say
        nothing of the cost of an evaluation, such as those of a secant matrix.
        """
        size, count = self._size, self._entries[0].size
        unit = _EVALUATION_WORK + _ENTRY_WORK * (count - unevaluated)
        if self._dense:
            return float((size**3 / 3 / _DENSE_SPEED + _ASSEMBLY_WORK * count) / unit)
        known = self._ordering
        outgrown = count > _REORDER * self._ordered_entries
        if known is None or outgrown or (known.order is None and known.work <= limit * unit):
            pattern = sparse.csr_matrix((np.ones(count), self._entries), shape=(size, size))
            known = self._ordering = choose_order(pattern, limit * unit, self._budget)
            self._ordered_entries, self._planned = count, False
        return (
            known.work / unit if known.entries <= _MOST_ENTRIES + _MOST_FILL * count else math.inf
        )

    def _plan(self) -> bool:
        """Find each entry's place in the ordered matrix. Return whether there is an order."""
        size, rank = self._size, np.arange(self._size)
        if not self._dense:
            if self.cost() == math.inf or self._ordering is None or self._ordering.order is None:
                return False
            rank = np.argsort(self._ordering.order)
        rows, columns = self._entries
        keys, self._places = np.unique(rank[columns] * size + rank[rows], return_inverse=True)
        self._columns, self._indices = np.divmod(keys, size)
        self._starts = np.searchsorted(self._columns, np.arange(size + 1))
        self._compact = self._indices.astype(np.int32), self._starts.astype(np.int32)
        self._diagonal = np.flatnonzero(self._columns == self._indices)
        self._rank, self._planned = rank, True
        self._pivoting: Ordering | None = None
        return True

    def _pivoting_order(self) -> Index | None:
        """Return an order of columns in which no choice of pivots is dear, if there is one.

        The factor of the matrix's square bounds the fill (George and Ng, 1987).
        """
        count, most = self._indices.size, _PIVOTING_COST * _EVALUATION_WORK
        most += _PIVOTING_COST * _ENTRY_WORK * count
        if self._pivoting is None:
            self._pivoting = Ordering(None, math.inf, math.inf)
            if (
                np.square(np.diff(self._starts) + 0.0).sum()
                <= _MOST_FILL * count + _EVALUATION_WORK
            ):
                pattern = sparse.csr_matrix((np.ones(count), *self._compact))
                self._pivoting = choose_order(pattern @ pattern, most, self._budget)
        return self._pivoting.order if self._pivoting.work <= most else None

    def factorise(self, primal: Vector, dual: Vector, sizes: Vector) -> Solver | None:
        """Factorise with D = `primal` and E = `dual`. An infinite entry pins its unknown at 0.

        `sizes` are those of the variables.
        """
        if not (self._planned or self._plan()):
            return None
        rank, spare, split = self._rank, np.zeros(self._lifted), primal.size + self._lifted
        diagonal = np.concatenate([primal, spare, -dual, spare])
        signs, live = np.empty(self._size), np.empty(self._size)
        signs[rank], live[rank] = (
            np.where(np.arange(self._size) < split, 1.0, -1.0),
            np.isfinite(diagonal),
        )
        data = sum_at(self._places[: self._values.size], self._values, self._indices.size)
        self._magnitudes = np.abs(data)
        data[self._diagonal[rank]] += np.where(np.isfinite(diagonal), diagonal, 0.0)
        live[rank[: primal.size]] *= sizes
        scale = self._equilibrate(np.abs(data), live, signs > 0.0)
        data = data * scale[self._indices] * scale[self._columns]
        data[self._diagonal] += signs * (live == 0.0)
        if self._dense:
            matrix = np.zeros((self._size, self._size))
            matrix[self._indices, self._columns] = data
        else:
            matrix = sparse.csc_matrix((data, *self._compact), shape=(self._size, self._size))
        factors = Factors(matrix, self._diagonal, signs, self._budget, self._pivoting_order)
        places = rank[: primal.size], rank[split : split + dual.size]
        return Solver(factors, scale, *places, convex=0 <= factors.negatives <= self._size - split)

    def _largest(self, entries: Vector, scale: Vector) -> Vector:
        return np.maximum.reduceat(entries * scale[self._indices], self._starts[:-1])

    def _equilibrate(self, entries: Vector, scale: Vector, primal: Mask) -> Vector:
        """Return factors that bring the largest entry of each row near 1 (Ruiz, 2001).

        Many do that. These keep the variables in proportion to their sizes, and H about as large
        as J, so that the shift of the factorisation does the least harm.
        """
        columns = scale * primal
        bends = columns * self._largest(self._magnitudes, columns)
        if (bends := bends[bends > 0.0]).size:
            typical = int(_TYPICAL_BEND * bends.size)
            columns /= math.sqrt(np.partition(bends, typical)[typical])
        slopes = self._largest(entries, columns)
        scale = np.where(primal, columns, scale / np.where(slopes > 1e-290, slopes, 1.0))
        for _ in range(_SCALING_ROUNDS):
            largest = scale * self._largest(entries, scale)
            scale = scale / np.sqrt(np.where(largest > 1e-290, largest, 1.0))
        # Those rounds converge slowly, and a row of J that is left small drowns in the shift.
        slopes = np.maximum(
            self._largest(entries, scale * primal), np.sqrt(entries[self._diagonal])
        )
        return np.where(primal | (slopes < 1e-290) | (scale == 0.0), scale, 1.0 / slopes)
