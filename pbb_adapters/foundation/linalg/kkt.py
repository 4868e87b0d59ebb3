"""The linear system of a Newton step with constraints."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.budget import Budget
from ..core.matrices import Jacobian
from ..core.vectors import Index, Mask, Vector, sum_at
from .factors import Factors
from .ordering import Ordering, choose_order

#: Sparse code does not pay up to the first size, nor up to the second if `_FILLED` of it is filled.
_ALWAYS_DENSE, _LARGEST_DENSE, _FILLED = 120, 4000, 0.15
#: Dense elimination is about this many times as fast, operation for operation.
_DENSE_SPEED = 10.0
#: Gathering and scaling an entry takes as long as this many sparse operations.
_ASSEMBLY_WORK = 100.0
#: To fit in memory, a factor has at most the first number of entries, and the second for each
#: entry of the matrix.
_MOST_ENTRIES, _MOST_FILL = 1e7, 20.0
#: A gradient takes about as long as the first number of operations of a factorisation, and the
#: second for each entry of the matrix.
_GRADIENT_WORK, _ENTRY_WORK = 2e5, 30.0
#: A second factorisation, with pivoting, may at worst cost this many gradients.
_PIVOTING_COST = 200.0
#: The order is renewed when the pattern has grown by this factor.
_REORDER = 1.3
_SCALING_ROUNDS = 2
#: The quantile of the rows of H that stands for its size.
_TYPICAL_ROW = 0.9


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
    """Assembles ``[[H + D, J^T], [J, -E]]`` for diagonal D and E, on some `variables` and `rows`.

    Lifted variables join the first block and their definitions the second, unseen by the caller.
    The order of elimination and the places of the entries are kept while the pattern allows.
    """

    def __init__(self, variables: Index, rows: Index, budget: Budget) -> None:
        self.variables, self.rows, self.budget = variables, rows, budget
        self._hessian: Any = None
        self._layout: _Layout | None = None

    def assemble(
        self, hessian: Any, jacobian: Jacobian, weight: float = 1.0, factors: Vector | None = None
    ) -> KKTMatrix:
        """`hessian` is an array of either kind, or None for zero.

        It is multiplied by `weight`, and the rows of the Jacobian by their `factors`.
        """
        width, definitions = jacobian.matrix.shape[1], jacobian.lifting.definitions
        if hessian is None:  # the last one's pattern serves, so that the layout is kept
            known, weight = self._hessian is not None, 0.0
            hessian = self._hessian if known else sparse.csr_array((width, width))
        elif not isinstance(hessian, sparse.csr_array):
            hessian = sparse.csr_array(hessian)
        self._hessian, parts = hessian, (hessian, jacobian.matrix, definitions)
        layout = self._layout
        if layout is None or not layout.fits(parts):
            layout = self._layout = _Layout(self, parts, layout)
        slopes = jacobian.matrix.data * (1.0 if factors is None else factors[jacobian.entry_rows])
        coupling = np.concatenate([slopes, definitions.data, -np.ones(layout.lifted)])
        values = np.concatenate([weight * hessian.data, coupling, coupling])[layout.kept]
        return KKTMatrix(self, layout, np.where(np.isfinite(values), values, 0.0))


class _Layout:
    """Where the entries of one pattern go: in the matrix, and in the order of elimination."""

    def __init__(self, system: KKTSystem, parts: tuple[Any, ...], last: _Layout | None) -> None:
        self.budget = system.budget
        self._pattern = [array for part in parts for array in (part.indptr, part.indices)]
        (m, width), count = parts[1].shape, parts[2].shape[0]
        extra, n = np.arange(count), width - count
        used = np.concatenate([system.variables, n + extra, width + system.rows, width + m + extra])
        index = np.full(width + m + count, -1)
        index[used] = diagonal = np.arange(used.size)
        tops = [np.repeat(np.arange(part.shape[0]), np.diff(part.indptr)) for part in parts]
        below = np.concatenate([width + tops[1], width + m + tops[2], width + m + extra])
        beside = np.concatenate([parts[1].indices, parts[2].indices, n + extra])
        rows = index[np.concatenate([tops[0], below, beside])]
        columns = index[np.concatenate([parts[0].indices, beside, below])]
        self.kept = kept = (rows >= 0) & (columns >= 0)
        self._entries = np.append(rows[kept], diagonal), np.append(columns[kept], diagonal)
        self.size, self.lifted, self._count = used.size, count, self._entries[0].size
        filled = self._count > _FILLED * self.size**2
        self.dense = self.size <= (_LARGEST_DENSE if filled else _ALWAYS_DENSE)
        self._ordering: Ordering | None = None
        self._ordered_count, self._planned = self._count, False
        if last is not None and self._count <= _REORDER * last._ordered_count:
            self._ordering, self._ordered_count = last._ordering, last._ordered_count

    def fits(self, parts: tuple[Any, ...]) -> bool:
        pattern = (array for part in parts for array in (part.indptr, part.indices))
        return all(map(np.array_equal, pattern, self._pattern))

    def cost(self, limit: float = math.inf) -> float:
        size, count = self.size, self._count
        unit = _GRADIENT_WORK + _ENTRY_WORK * count
        if self.dense:
            return float((size**3 / 3 / _DENSE_SPEED + _ASSEMBLY_WORK * count) / unit)
        known = self._ordering
        if known is None or (known.order is None and known.work <= limit * unit):
            pattern = sparse.csr_matrix((np.ones(count), self._entries), shape=(size, size))
            known = self._ordering = choose_order(pattern, limit * unit, self.budget)
        too_large = known.entries > _MOST_ENTRIES + _MOST_FILL * count
        return math.inf if too_large else known.work / unit

    def plan(self) -> bool:
        """Find each entry's place in the ordered matrix. Return whether there is an order."""
        if self._planned:
            return True
        size, rank = self.size, np.arange(self.size)
        if not self.dense:
            if self.cost() == math.inf or self._ordering is None or self._ordering.order is None:
                return False
            rank = np.argsort(self._ordering.order)
        rows, columns = self._entries
        keys, self.places = np.unique(rank[columns] * size + rank[rows], return_inverse=True)
        self.columns, self.indices = np.divmod(keys, size)
        self.starts = np.searchsorted(self.columns, np.arange(size + 1))
        self.compact = self.indices.astype(np.int32), self.starts.astype(np.int32)
        self.diagonal = np.flatnonzero(self.columns == self.indices)
        self.rank, self._planned = rank, True
        return True

    @cached_property
    def pivoting_order(self) -> Index | None:
        """An order of columns in which no choice of pivots is expensive, if there is one.

        The factor of the matrix's square bounds the fill (George and Ng, 1987).
        """
        count = self.indices.size
        if np.square(np.diff(self.starts) + 0.0).sum() > _MOST_FILL * count + _GRADIENT_WORK:
            return None
        most = _PIVOTING_COST * (_GRADIENT_WORK + _ENTRY_WORK * count)
        pattern = sparse.csr_matrix((np.ones(count), *self.compact))
        ordering = choose_order(pattern @ pattern, most, self.budget)
        return ordering.order if ordering.work <= most else None


class KKTMatrix:
    """The entries of H and J at one point."""

    def __init__(self, system: KKTSystem, layout: _Layout, values: Vector) -> None:
        self.variables, self.rows = system.variables, system.rows
        self._layout, self._values = layout, values

    def cost(self, limit: float = math.inf) -> float:
        """Return about how many gradients a factorisation is worth; infinity if it is too large.

        A cost above `limit` may be only a guess.
        """
        return self._layout.cost(limit)

    def factorise(self, primal: Vector, dual: Vector, sizes: Vector) -> Solver | None:
        """Factorise with D = `primal` and E = `dual`. An infinite entry pins its unknown at 0.

        `sizes` are those of the variables.
        """
        layout = self._layout
        if not layout.plan():
            return None
        layout.budget.algebra += layout.cost()
        rank, size, spare = layout.rank, layout.size, np.zeros(layout.lifted)
        diagonal, split = np.concatenate([primal, spare, -dual, spare]), primal.size + spare.size
        signs, live = np.empty(size), np.empty(size)
        signs[rank] = np.where(np.arange(size) < split, 1.0, -1.0)
        live[rank] = np.isfinite(diagonal)
        data = sum_at(layout.places[: self._values.size], self._values, layout.indices.size)
        magnitudes = np.abs(data)
        data[layout.diagonal[rank]] += np.where(np.isfinite(diagonal), diagonal, 0.0)
        live[rank[: primal.size]] *= sizes
        scale = self._equilibrate(magnitudes, np.abs(data), live, signs > 0.0)
        data = data * scale[layout.indices] * scale[layout.columns]
        data[layout.diagonal] += signs * (live == 0.0)
        if layout.dense:
            matrix = np.zeros((size, size))
            matrix[layout.indices, layout.columns] = data
        else:
            matrix = sparse.csc_matrix((data, *layout.compact), shape=(size, size))
        factors = Factors(
            matrix, layout.diagonal, signs, layout.budget, lambda: layout.pivoting_order
        )
        places = rank[: primal.size], rank[split : split + dual.size]
        return Solver(factors, scale, *places, convex=0 <= factors.negatives <= size - split)

    def _largest(self, entries: Vector, scale: Vector) -> Vector:
        layout = self._layout
        return np.maximum.reduceat(entries * scale[layout.indices], layout.starts[:-1])

    def _equilibrate(
        self, unshifted: Vector, entries: Vector, scale: Vector, primal: Mask
    ) -> Vector:
        """Return factors that bring the largest entry of each row near 1 (Ruiz, 2001).

        Many do that. These keep the variables in proportion to their sizes, and H about as large
        as J, so that the shift of the factorisation does the least harm.
        """
        columns = scale * primal
        curvatures = columns * self._largest(unshifted, columns)
        if (curvatures := curvatures[curvatures > 0.0]).size:
            typical = int(_TYPICAL_ROW * curvatures.size)
            columns /= math.sqrt(np.partition(curvatures, typical)[typical])
        slopes = self._largest(entries, columns)
        scale = np.where(primal, columns, scale / np.where(slopes > 1e-290, slopes, 1.0))
        for _ in range(_SCALING_ROUNDS):
            largest = scale * self._largest(entries, scale)
            scale = scale / np.sqrt(np.where(largest > 1e-290, largest, 1.0))
        # Those rounds converge slowly, and a row of J that is left small drowns in the shift.
        slopes = np.maximum(
            self._largest(entries, scale * primal), np.sqrt(entries[self._layout.diagonal])
        )
        return np.where(primal | (slopes < 1e-290) | (scale == 0.0), scale, 1.0 / slopes)
