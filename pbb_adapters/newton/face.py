"""Curvature along a face of a region that is known only through projections onto it."""

from __future__ import annotations

import numpy as np

from ..core.budget import Budget
from ..core.point import Point
from ..core.program import Objective
from ..core.vectors import Vector, max_norm

#: A direction lies in the face if the projection leaves this share of a move along it.
_LEFT = 0.1
#: Beside the largest, a curvature below the first share is rounding, and below the second it is
#: negative beyond doubt.
_FLAT, _NEGATIVE = 1e-12, -1e-4


class FaceModel:
    """The quadratic model at `point`, from one projected move and gradient for each variable."""

    def __init__(self, objective: Objective, point: Point, sizes: Vector, budget: Budget) -> None:
        reach, slopes = objective.precision ** (1 / 3), point.projected_gradient()
        moves, changes = [], []
        for shift in np.diag(reach * sizes)[point.box.free(point.x, point.g)]:
            for near in map(point.beside, (shift, -shift)):
                if max_norm(move := (near - point.x) / sizes) > _LEFT * reach:
                    budget.nhev += 1
                    if (end := objective.evaluate(near, point.box)).finite:
                        moves.append(move)
                        changes.append((end.projected_gradient() - slopes) * sizes)
                        break
        shape = len(moves), sizes.size
        mix, lengths, basis = np.linalg.svd(np.reshape(moves, shape), full_matrices=False)
        kept = lengths > _LEFT * reach
        matrix = (mix[:, kept] / lengths[kept]).T @ np.reshape(changes, shape) @ basis[kept].T
        self._values, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
        self._ways, self._slopes, self._sizes = vectors.T @ basis[kept] * sizes, slopes, sizes

    def step(self) -> Vector:
        """Return the way still to go, as far as curvature tells."""
        least = max(_FLAT * max_norm(self._values), 1e-300)
        shares = self._ways @ self._slopes / np.maximum(np.abs(self._values), least)
        step: Vector = -np.clip(shares, -10.0, 10.0) @ self._ways
        return step

    def downhill_bend(self) -> Vector | None:
        """Return a direction of negative curvature, about as large as x, if there is one."""
        if not self._values.size or self._values[0] >= _NEGATIVE * max_norm(self._values):
            return None
        direction: Vector = self._ways[0] / max_norm(self._ways[0] / self._sizes)
        return direction
