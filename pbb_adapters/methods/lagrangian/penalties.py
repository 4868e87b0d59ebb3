"""The penalty of each row, which is where the scaling of a model is dealt with."""

from __future__ import annotations

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.state import Arrays
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.problem.problem import Problem


class Penalties:
    """``strength * objective_size / row_sizes**2``.

    The size of a function is how much it changes when a variable changes by its own size. A
    violation over its row's size is thus a relative distance in x, and neither the units of f nor
    those of a row have any effect on the penalised problem.
    """

    def __init__(self, problem: Problem, start: Point, strength: float) -> None:
        self._problem, self.strength = problem, strength
        objective, rows = self._measure(start)
        self.objective_size = objective or 1.0
        self.row_sizes: Vector = np.where(rows > 0, rows, 1.0)

    def arrays(self) -> Arrays:
        return {"objective_size": self.objective_size, "row_sizes": self.row_sizes}

    def restore(self, saved: Arrays) -> None:
        self.objective_size, self.row_sizes = float(saved["objective_size"]), saved["row_sizes"]

    def _measure(self, point: Point) -> tuple[float, Vector]:
        box = self._problem.box
        units = np.minimum(self._problem.sizes.units(), box.upper - box.lower)
        self._at, self._sizes = point.x, np.maximum(np.abs(point.x), units)
        rows = point.evaluation.jacobian().largest_terms(self._sizes)
        # Where a row is flat, its violation is all there is to go by.
        rows = np.maximum(rows, 1e-2 * point.violations)
        return max_norm(_finite(point.evaluation.gradient() * self._sizes)), rows

    def follow(self, point: Point) -> None:
        """Measure again if x has moved far. Sizes fall slowly, since a gradient may vanish."""
        if max_norm(_finite((point.x - self._at) / self._sizes)) > 0.1:
            objective, rows = self._measure(point)
            if objective:
                self.objective_size = max(objective, 0.1 * self.objective_size)
            self.row_sizes = np.where(
                rows > 0, np.maximum(rows, 0.2 * self.row_sizes), self.row_sizes
            )

    def values(self) -> Vector:
        penalties = self.strength * self.objective_size / self.row_sizes / self.row_sizes
        return np.clip(penalties, 1e-150, 1e150)

    def distance(self, violations: Vector) -> float:
        """Return the largest of `violations`, as a relative distance in x."""
        return max_norm(violations / self.row_sizes)


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)
