"""What the curvature at a point that has passed the test says about the way still to go."""

from __future__ import annotations

import numpy as np

from ..core.box import Box
from ..core.point import Point
from ..core.vectors import Index, Mask, Vector, max_norm
from .box_step import bounded_step
from .hessian import Hessian

#: Beside a unit diagonal, an eigenvalue below this is negative beyond doubt.
_NEGATIVE = -1e-4
#: And one nearer to zero than this belongs to a parameter that the problem does not determine.
_SINGULAR = 1e-6


class Prediction:
    """The quadratic model on the variables `free`, from their whole Hessian."""

    def __init__(
        self, hessian: Hessian, box: Box, point: Point, free: Index, sizes: Vector
    ) -> None:
        self._box, self._point, self._free, self._sizes = box, point, free, sizes[free]
        matrix = hessian.dense()
        self._matrix = np.where(np.isfinite(matrix), matrix, 0.0)
        relative = np.abs(self._matrix) * self._sizes * self._sizes[:, None]
        # A zero on the diagonal, as at the saddle of x * y, is judged by the rest of its row.
        diagonal = np.maximum(relative.diagonal(), _SINGULAR * relative.max(axis=0, initial=0.0))
        self._scale = self._sizes / np.sqrt(np.where(diagonal > 0.0, diagonal, np.inf))
        self._values, self._vectors = np.linalg.eigh(
            self._matrix * self._scale * self._scale[:, None]
        )

    def _whole(self, part: Vector) -> Vector:
        whole = np.zeros_like(self._point.x)
        whole[self._free] = part
        return whole

    def step(self) -> Vector:
        """Return the Newton step, within the bounds and within ten times the size of x."""
        free, sizes = self._free, self._sizes
        x, gradient = self._point.x[free], self._point.g[free]
        if not gradient.any():
            return self._whole(0.0 * x)
        damping = 0.1 * np.abs(gradient) / sizes + 1e-12 * np.abs(self._matrix.diagonal()) + 1e-300
        limits = self._box.lower[free] - x, self._box.upper[free] - x
        step = bounded_step(self._matrix, damping, gradient, *limits)
        return self._whole(step / max(1.0, 0.1 * max_norm(step / sizes)))

    def downhill_bend(self) -> Vector | None:
        """Return a direction of negative curvature, about as large as x, if there is one."""
        if not self._values.size or self._values[0] > _NEGATIVE:
            return None
        direction = self._scale * self._vectors[:, 0]
        return self._whole(direction / max_norm(direction / self._sizes))

    def flat(self) -> Mask:
        """Mark the variables that have no curvature at all."""
        return self._whole(1.0 * (self._scale == 0.0)) > 0.0

    def uncertainty(self, error: Vector) -> float:
        """Return how far an `error` in the gradient may move x, relative to its size."""
        inverse = self._vectors / np.maximum(np.abs(self._values), _SINGULAR) @ self._vectors.T
        moves = self._scale * (np.abs(inverse) @ (self._scale * error[self._free]))
        return max_norm(moves / self._sizes)
