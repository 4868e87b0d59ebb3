"""The Hessian of the Lagrangian, from the best source that a program has."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.matrices import DENSE_LIMIT
from ..core.point import Point
from ..core.vectors import Vector, max_norm
from ..linalg.kkt import KKTSystem
from ..problem.problem import Problem
from .hessian import Hessian

#: A Hessian with more diagonals than this is not worth probing for.
_MOST_DIAGONALS = 31
#: Nor is one whose gradients take this many calls each.
_MOST_GROUPS = 50
#: Products that agree to this fraction of their size confirm a guess of the diagonals.
_AGREEMENT = 1e-3


class HessianEstimates:
    """Gives the entries of the Hessian: exact ones, or else from differences."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._n = problem, problem.box.lower.size
        self._offsets: Any = None
        self._too_dense = False

    @property
    def _unstructured(self) -> bool:
        """Whether the entries of a large Hessian are out of reach."""
        functions = self._problem.functions
        expensive = functions.calls_per_gradient >= _MOST_GROUPS
        return self._too_dense or (expensive and not functions.has_hessian)

    @cached_property
    def system(self) -> KKTSystem:
        """Assembles the KKT matrices of the whole solve, so that they are ordered only once."""
        box, rows = self._problem.box, self._problem.rows
        limited = np.arange(0) if rows is None else rows.limited
        return KKTSystem(np.flatnonzero(box.lower < box.upper), limited, self._problem.budget)

    @property
    def are_free(self) -> bool:
        """Whether the entries cost no evaluations."""
        return self._problem.functions.has_hessian and not self._problem.functions.secant_hessian

    @property
    def within_reach(self) -> bool:
        """Whether there is any hope of the entries for all variables."""
        return self.system.variables.size <= DENSE_LIMIT or not self._unstructured

    def cost(self) -> float:
        """Return about how many gradients the entries of a large Hessian are worth."""
        if self.are_free:
            return 0.0
        return np.inf if self._offsets is None or self._unstructured else self._offsets.size + 1

    def at(self, point: Point, weight: float = 1.0) -> Any:
        """Return the Hessian on the variables that are not fixed, or None."""
        problem, free = self._problem, self.system.variables
        if self._unstructured and free.size > DENSE_LIMIT:
            return None
        is_secant = problem.functions.secant_hessian
        products = (Hessian if is_secant else Hessian.best)(problem, point, weight=weight)
        if products.known is not None and products.known.explicit:
            return products.known.matrix
        if free.size <= DENSE_LIMIT:
            part = sparse.coo_array(products.dense(free))
        else:
            whole = np.zeros(self._n)

            def times(vector: Vector) -> Vector:
                whole[free] = vector
                return products.times(whole)[free]

            part = self._diagonals(times, self._problem.sizes.at(point.x)[free])
        if part is None:
            self._too_dense = True
            return None
        return sparse.csr_array((part.data, (free[part.row], free[part.col])), (self._n, self._n))

    def _diagonals(self, times: Callable[[Vector], Vector], sizes: Vector) -> Any:
        """Read a Hessian that has few diagonals from few products (Curtis, Powell and Reid)."""
        n, random = sizes.size, np.random.default_rng(0)
        trial = sizes * random.uniform(0.5, 1.0, n) * random.choice([-1.0, 1.0], n)
        truth = times(trial) * sizes
        offsets = np.zeros(1, dtype=np.intp) if self._offsets is None else self._offsets
        while offsets.size <= _MOST_DIAGONALS:
            matrix = _read_diagonals(times, sizes, offsets)
            errors = np.abs(matrix @ trial * sizes - truth)
            if not max_norm(errors) <= _AGREEMENT * max_norm(truth):
                # The row that is most wrong shows which diagonals are missing.
                worst = int(errors.argmax())
                column = np.abs(times(sizes * (np.arange(n) == worst))) * sizes
                found = np.flatnonzero(column > 0.01 * _AGREEMENT * max_norm(truth)) - worst
                offsets, known = np.union1d(offsets, np.append(found, -found)), offsets.size
                if offsets.size > known:
                    continue
                # If none is, the differences may just be rough, as they are near the 0 of a log.
                rough = np.mean(errors <= _AGREEMENT * np.abs(truth)) > 0.5
                if not (np.isfinite(errors).all() and (rough or self._offsets is not None)):
                    return None
            self._offsets = offsets
            return sparse.coo_array(0.5 * (matrix + matrix.T))
        return None


def _read_diagonals(times: Callable[[Vector], Vector], sizes: Vector, offsets: Any) -> Any:
    """Return the matrix that has only the diagonals `offsets`, and agrees with a few products."""
    n = sizes.size
    periods = range(1, 3 * _MOST_DIAGONALS + 1)
    period = next((p for p in periods if np.unique(offsets % p).size == offsets.size), periods[-1])
    colours = np.arange(n) % period
    probes = np.array([times(sizes * (colours == colour)) for colour in range(period)])
    rows, columns = np.add.outer(np.arange(n), offsets), np.arange(n)[:, None] + 0 * offsets
    inside = (rows >= 0) & (rows < n)
    rows, columns = rows[inside], columns[inside]
    values = probes[colours[columns], rows] / sizes[columns]
    return sparse.coo_array((values, (rows, columns)), shape=(n, n))
