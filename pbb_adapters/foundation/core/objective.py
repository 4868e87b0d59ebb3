"""What a line search minimises: f itself, or a merit function made of f and the constraints."""

from __future__ import annotations

import math

import numpy as np

from .box import Box
from .evaluation import Evaluation, Functions
from .point import ConstrainedPoint, Point
from .program import Rows
from .vectors import Vector

#: A step must gain this fraction of the decrease that its slope predicts (Armijo's c1).
SUFFICIENT_DECREASE = 1e-4


def shrinkage(slope: float, change: float) -> float:
    """Return the fraction of a step at which the parabola through the known data is lowest."""
    excess = change - slope
    return min(max(-0.5 * slope / excess, 0.1), 0.5) if excess > 0.0 else 0.5


class Objective:
    """f on a box. Its gradient is asked for only where the value is acceptable."""

    def __init__(self, functions: Functions, box: Box) -> None:
        self.functions, self.box = functions, box

    def value(self, evaluation: Evaluation) -> float:
        return evaluation.f

    def point(self, evaluation: Evaluation, f: float) -> Point:
        """Complete an evaluation, whose value is `f`, with the gradient."""
        if not math.isfinite(f):
            return Point(evaluation, f, np.full_like(evaluation.x, np.nan), self.box)
        gradient = evaluation.gradient()
        noise = None if self.functions.exact else evaluation.noise(Point.multipliers)
        return Point(evaluation, f, gradient, self.box, noise)

    def complete(self, evaluation: Evaluation) -> Point:
        return self.point(evaluation, self.value(evaluation))

    def evaluate(self, x: Vector) -> Point:
        return self.complete(self.functions.at(x))

    def noise(self, f: float) -> float:
        """Return the size of a change that rounding alone could make to the value `f`."""
        return self.functions.noise(f)


class Lagrangian(Objective):
    """``f + multipliers . (c - b)``, where b are the bounds that match the multipliers' signs."""

    def __init__(self, functions: Functions, box: Box, rows: Rows, multipliers: Vector) -> None:
        super().__init__(functions, box)
        self._rows, self._multipliers = rows, multipliers
        self._active = np.flatnonzero(multipliers)
        bounds = rows.matching_bounds(multipliers)[self._active]
        self._bounds = np.where(np.isfinite(bounds), bounds, 0.0)

    def value(self, evaluation: Evaluation) -> float:
        distances = evaluation.rows()[self._active] - self._bounds
        return evaluation.f + float(self._multipliers[self._active] @ distances)

    def point(self, evaluation: Evaluation, f: float) -> Point:
        if math.isfinite(f):
            gradient = evaluation.lagrangian_gradient(self._multipliers)
        else:
            gradient = np.full_like(evaluation.x, np.nan)
        return ConstrainedPoint(evaluation, f, gradient, self.box, self._rows, self._multipliers)
