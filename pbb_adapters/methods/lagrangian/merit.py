"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, as an objective."""

from __future__ import annotations

import math

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.objective import Objective
from ...foundation.core.point import ConstrainedPoint, Point
from ...foundation.core.vectors import Vector
from ...foundation.problem.problem import Problem


class AugmentedLagrangian(Objective):
    """``weight * f + y . r + penalties . r**2 / 2``, for multipliers y.

    r is the distance of c from the nearest point of its range to ``c + y / penalties``. The
    gradient is that of the Lagrangian at the updated multipliers ``y + penalties * r``.
    """

    def __init__(
        self,
        problem: Problem,
        multipliers: Vector,
        penalties: Vector,
        row_sizes: Vector,
        weight: float = 1.0,
    ) -> None:
        super().__init__(problem.functions, problem.box)
        assert problem.rows is not None
        self._rows, self.weight = problem.rows, weight
        self._multipliers, self._penalties = multipliers, penalties
        self._slack = -multipliers / penalties
        # A row near zero is a difference of terms of about its size, and rounds as they do.
        self._hidden = float(np.abs(multipliers).dot(row_sizes))

    def _residuals(self, c: Vector) -> Vector:
        return np.minimum(np.maximum(self._slack, c - self._rows.upper), c - self._rows.lower)

    def value(self, evaluation: Evaluation) -> float:
        if not math.isfinite(evaluation.rows().sum()):
            return math.nan
        r = self._residuals(evaluation.rows())
        penalty = float(r.dot(self._multipliers + 0.5 * self._penalties * r))
        return self.weight * evaluation.f + penalty

    def point(self, evaluation: Evaluation, f: float) -> Point:
        # Exactly zero for an inactive row.
        updated = self._penalties * (self._residuals(evaluation.rows()) - self._slack)
        if math.isfinite(f):
            gradient = evaluation.lagrangian_gradient(updated, self.weight)
        else:
            gradient = np.full_like(evaluation.x, np.nan)
        return ConstrainedPoint(evaluation, f, gradient, self.box, self._rows, updated)

    def noise(self, f: float) -> float:
        return super().noise(abs(f) + self._hidden)
