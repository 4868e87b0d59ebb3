"""Products with the Hessian, from differences of gradients."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..core.box import Box
from ..core.budget import Budget
from ..core.point import Point
from ..core.program import Objective
from ..core.vectors import Vector, max_norm


class Hessian:
    """The Hessian at a point, on the variables `free`, as A + B^T B.

    A product with A costs one gradient. B, the stiff part that a penalty adds, is known exactly,
    which matters: differences of it would drown the rest in rounding.
    """

    def __init__(
        self,
        objective: Objective,
        box: Box,
        point: Point,
        free: NDArray[np.intp],
        sizes: Vector,
        budget: Budget,
    ) -> None:
        self._box, self._point, self._free, self._budget = box, point, free, budget
        self._gradient, root = objective.curvature(point)
        self.root = None if root is None else root[:, free].tocsr()
        self._transposed = None if self.root is None else self.root.T.tocsr()
        self._x, self._lower, self._upper = point.x[free], box.lower[free], box.upper[free]
        relative = 2.0 * np.sqrt(objective.precision) if objective.exact else 1e-5
        self._reach = np.minimum(relative * sizes, 0.5 * (self._upper - self._lower))

    def times(self, vector: Vector) -> Vector:
        product = self.smooth_times(vector)
        if self.root is not None:
            product += self._transposed @ (self.root @ vector)
        return product

    def smooth_times(self, vector: Vector) -> Vector:
        """Multiply by A. Variables that would leave the box are moved the other way."""
        length = 1.0 / max(max_norm(vector / self._reach), 1e-300)
        move = length * vector
        outside = (self._x + move < self._lower) | (self._x + move > self._upper)
        change = self._change(np.where(outside, 0.0, move)) - self._change(
            np.where(outside, -move, 0)
        )
        return change / length

    def _change(self, move: Vector) -> Vector:
        if not move.any():
            return move
        x = self._point.x.copy()
        x[self._free] += move
        self._budget.nhev += 1
        change: Vector = (self._gradient(self._box.project(x)) - self._point.g)[self._free]
        return change

    def dense(self) -> Vector:
        """Return the whole matrix, for one gradient a column."""
        matrix: Vector = np.array([self.smooth_times(unit) for unit in np.eye(self._free.size)])
        matrix = 0.5 * (matrix + matrix.T)
        if self.root is not None:
            matrix += (self._transposed @ self.root).toarray()
        return matrix
