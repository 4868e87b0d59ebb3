"""The Hessian of the Lagrangian, from the best source that a program has."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import DENSE_LIMIT, Curvature
from ..core.point import Point
from ..core.program import Functions, Objective
from ..core.sizes import Sizes
from ..core.vectors import Vector, max_norm
from .hessian import Hessian

#: A Hessian with more diagonals than this is not worth probing for.
_MOST_DIAGONALS = 31
#: Up to this many variables, a dense secant matrix is affordable.
_SECANT_LIMIT = 1500
#: Products that agree to this share of their size confirm a guess of the diagonals.
_AGREEMENT = 1e-3


def lagrangian_gradient(
    functions: Objective, multipliers: Vector, weight: float = 1.0
) -> Callable[[Vector], Vector]:
    def gradient(at: Vector) -> Vector:
        if not np.isfinite(functions.value(at)):
            return np.full_like(at, np.nan)
        if isinstance(functions, Functions):
            return functions.combined(weight, multipliers)[0]
        return weight * functions.gradient()

    return gradient


def lagrangian_curvature(
    functions: Objective, x: Vector, multipliers: Vector, weight: float = 1.0
) -> Curvature | Callable[[Vector], Vector]:
    """Return the Hessian at `x`; or else the gradient, as a function to take differences of."""
    functions.revisit(x)
    hessian = functions.hessian(weight, multipliers)
    return hessian or lagrangian_gradient(functions, multipliers, weight)


class Secant:
    """The BFGS matrix, with Powell's damping to keep it positive definite."""

    def __init__(self, units: Vector) -> None:
        self.matrix, self._units, self._fresh = np.diag(units**-2.0), units, True

    def update(self, s: Vector, y: Vector) -> None:
        if self._fresh and s @ y > 0.0:
            self.matrix *= (s @ y) / np.sum((s / self._units) ** 2)
            self._fresh = False
        product = self.matrix @ s
        bend, seen = float(s @ product), float(s @ y)
        if not (0.0 < bend < np.inf and np.isfinite(seen)):
            return
        if seen < 0.2 * bend:
            y = product + 0.8 * bend / (bend - seen) * (y - product)
        self.matrix += np.outer(y, y / (s @ y)) - np.outer(product, product / bend)


class HessianEstimates:
    """Gives the entries of the Hessian: exact ones, or else from products, or else secant ones."""

    def __init__(self, functions: Objective, box: Box, sizes: Sizes, budget: Budget) -> None:
        self._functions, self._box, self._sizes, self._budget = functions, box, sizes, budget
        self._free, self._n = np.flatnonzero(box.lower < box.upper), box.lower.size
        self._offsets: Any = None
        self._unstructured = not (functions.exact or functions.has_hessian)

    @property
    def by_secant(self) -> bool:
        """Whether iterations should use a `Secant`, since true entries are too dear."""
        return self._unstructured and self._n <= _SECANT_LIMIT

    def at(self, x: Vector, multipliers: Vector, gradient: Vector, weight: float = 1.0) -> Any:
        """Return the Hessian, or None. `gradient` is that of the Lagrangian."""
        if self._unstructured and self._free.size > DENSE_LIMIT:
            return None
        source = lagrangian_curvature(self._functions, x, multipliers, weight)
        if isinstance(source, Curvature) and source.explicit:
            return source.matrix
        point, small = Point(x, 0.0, gradient, self._box), self._free.size <= DENSE_LIMIT
        products = Hessian(
            self._functions, self._box, point, self._free, self._sizes, self._budget, (source, None)
        )
        part = (
            sparse.coo_array(products.dense())
            if small
            else self._diagonals(products, self._sizes.at(x)[self._free])
        )
        if part is None:
            self._unstructured = True
            return None
        places = self._free[part.row], self._free[part.col]
        return sparse.csr_array((part.data, places), shape=(self._n, self._n))

    def _diagonals(self, products: Hessian, sizes: Vector) -> Any:
        """Read a Hessian that has few diagonals from few products (Curtis, Powell and Reid)."""
        n, random = sizes.size, np.random.default_rng(0)
        trial = sizes * random.uniform(0.5, 1.0, n) * random.choice([-1.0, 1.0], n)
        truth = products.times(trial) * sizes
        offsets = np.zeros(1, dtype=np.intp) if self._offsets is None else self._offsets
        while offsets.size <= _MOST_DIAGONALS:
            matrix = _read_diagonals(products, sizes, offsets)
            errors = np.abs(matrix @ trial * sizes - truth)
            if not max_norm(errors) <= _AGREEMENT * max_norm(truth):
                # The row that is most wrong shows which diagonals are missing.
                worst = int(errors.argmax())
                column = np.abs(products.times(sizes * (np.arange(n) == worst))) * sizes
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


def _read_diagonals(products: Hessian, sizes: Vector, offsets: Any) -> Any:
    """Return the matrix that has only the diagonals `offsets`, and agrees with a few products."""
    n = sizes.size
    periods = range(1, 3 * _MOST_DIAGONALS + 1)
    period = next((p for p in periods if np.unique(offsets % p).size == offsets.size), periods[-1])
    colours = np.arange(n) % period
    probes = np.array([products.times(sizes * (colours == colour)) for colour in range(period)])
    rows, columns = np.add.outer(np.arange(n), offsets), np.arange(n)[:, None] + 0 * offsets
    inside = (rows >= 0) & (rows < n)
    rows, columns = rows[inside], columns[inside]
    values = probes[colours[columns], rows] / sizes[columns]
    return sparse.coo_array((values, (rows, columns)), shape=(n, n))
