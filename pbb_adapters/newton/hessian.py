"""The Hessian on the free variables: as the objective has it, or from differences of gradients."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..core.box import Box
from ..core.budget import Budget
from ..core.curvature import Curvature
from ..core.point import Point
from ..core.program import Objective
from ..core.sizes import Sizes
from ..core.vectors import Vector, max_norm


class Hessian:
    """The Hessian at a point, on the variables `free`, as A + B^T B.

    Unless A is known, a product with it costs one gradient. B, the stiff part that a penalty adds,
    is known exactly, which matters: differences of it would drown the rest in rounding.
    """

    def __init__(
        self,
        objective: Objective,
        box: Box,
        point: Point,
        free: NDArray[np.intp],
        sizes: Sizes,
        budget: Budget,
    ) -> None:
        self._box, self._point, self._free, self._budget = box, point, free, budget
        self._source, root = objective.curvature(point)
        self.root = None if root is None else root[:, free].tocsr()
        self._transposed = None if self.root is None else self.root.T.tocsr()
        self._x, self._lower, self._upper = point.x[free], box.lower[free], box.upper[free]
        relative = 8.0 * np.sqrt(objective.precision) if objective.exact else 1e-4
        reach = relative * sizes.at(point.x, 0.1)[free]
        self._reach = np.minimum(reach, 0.5 * (self._upper - self._lower))

    def times(self, vector: Vector) -> Vector:
        product = self.smooth_times(vector)
        if self.root is not None:
            product += self._transposed @ (self.root @ vector)
        return product

    def smooth_times(self, vector: Vector) -> Vector:
        """Multiply by A. Variables that would leave the box are moved the other way."""
        if isinstance(self._source, Curvature):
            whole = np.zeros_like(self._point.x)
            whole[self._free] = vector
            return self._source.times(whole)[self._free]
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
        assert not isinstance(self._source, Curvature)
        x = self._point.x.copy()
        x[self._free] += move
        self._budget.nhev += 1
        change: Vector = (self._source(self._box.project(x)) - self._point.g)[self._free]
        return change

    def dense(self) -> Vector:
        """Return the whole matrix."""
        matrix: Vector = np.array([self.smooth_times(unit) for unit in np.eye(self._free.size)])
        matrix = 0.5 * (matrix + matrix.T)
        if self.root is not None:
            matrix += (self._transposed @ self.root).toarray()
        return matrix
