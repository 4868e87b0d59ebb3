"""The Hessian on the free variables: as the objective has it, or from differences of gradients."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import Curvature, Jacobian
from ..core.point import Point
from ..core.program import Objective
from ..core.sizes import Sizes
from ..core.vectors import Vector, max_norm, sum_at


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
        parts: tuple[Curvature | Callable[[Vector], Vector], Jacobian | None] | None = None,
    ) -> None:
        self._box, self._point, self._free, self._budget = box, point, free, budget
        self._source, self.root = parts or objective.curvature(point)
        known = self._source if isinstance(self._source, Curvature) else None
        self.known_products = 0
        #: A, if its entries are known.
        self.entries = known if known and known.explicit else None
        self._x, self._lower, self._upper = point.x[free], box.lower[free], box.upper[free]
        relative = 8.0 * np.sqrt(objective.precision) if objective.exact else 1e-4
        reach = relative * sizes.at(point.x, 0.1)[free]
        self._reach = np.minimum(reach, 0.5 * (self._upper - self._lower))

    def _whole(self, vector: Vector) -> Vector:
        whole = np.zeros_like(self._point.x)
        whole[self._free] = vector
        return whole

    def times(self, vector: Vector) -> Vector:
        product = self.smooth_times(vector)
        if self.root is not None:
            product += self.root.transposed_times(self.root.times(self._whole(vector)))[self._free]
        return product

    def stiff_diagonal(self) -> Vector:
        """Return the diagonal of B^T B, but for what passes through lifted variables."""
        if self.root is None:
            return np.zeros(self._free.size)
        matrix = self.root.matrix
        return sum_at(matrix.indices, matrix.data**2, matrix.shape[1])[self._free]

    def smooth_times(self, vector: Vector) -> Vector:
        """Multiply by A. Variables that would leave the box are moved the other way."""
        if isinstance(self._source, Curvature):
            self.known_products += 1
            return self._source.times(self._whole(vector))[self._free]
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
        free, known, size = self._free, self.entries, self._free.size
        if known is not None and not (known.lifting and known.lifting.count):
            part = known.matrix[free][:, free]
            matrix: Vector = part.toarray() if sparse.issparse(part) else part
            if self.root is not None:
                part = self.root.matrix[:, free]
                matrix = matrix + (part.T @ part).toarray()
        else:
            matrix = np.array([self.times(unit) for unit in np.eye(size)]).reshape(size, size)
        return 0.5 * (matrix + matrix.T)
