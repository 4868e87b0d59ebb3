"""The convergence test."""

from __future__ import annotations

import copy

import numpy as np

from .box import Box
from .point import Point
from .vectors import Vector, max_norm, two_norm

#: A step must gain this share of the decrease that its slope predicts (Armijo's condition).
SUFFICIENT_DECREASE = 1e-4


class GradientTest:
    """Holds when the projected gradient is within `gtol`, or within `rtol` of that at `start`."""

    def __init__(self, box: Box, start: Point, gtol: float, rtol: float = 0.0) -> None:
        self._box, self._gtol, self._rtol = box, gtol, rtol
        self._target = rtol * two_norm(start.projected_gradient()) if rtol else 0.0
        self._witness = 0

    def passed(self, point: Point) -> bool:
        if not point.x.size or (self._rtol and two_norm(point.projected_gradient()) < self._target):
            return True
        # One large component refutes the test, and it is usually the same as last time.
        # That saves several passes over memory in most iterations.
        if self._refutes(point, self._witness):
            return False
        self._witness = int(np.abs(point.projected_gradient()).argmax())
        return not self._refutes(point, self._witness)

    def statement(self, point: Point) -> str:
        """Say which test holds at a point that has passed."""
        if point.norm <= self._gtol:
            return f"the projected gradient is within gtol = {self._gtol:g}"
        return f"the projected gradient is below rtol = {self._rtol:g} of its first 2-norm"

    def _refutes(self, point: Point, index: int) -> bool:
        slope = point.g[index]
        if slope > self._gtol:
            return bool(point.x[index] > self._box.lower[index])
        return bool(slope < -self._gtol and point.x[index] < self._box.upper[index])

    def passed_despite(self, point: Point, error: Vector) -> bool:
        """Return whether the test holds for every gradient within `error` of that of `point`."""
        low, high = (
            np.abs(self._box.projected_gradient(point.x, point.g + sign * error))
            for sign in (-1.0, 1.0)
        )
        return self._small(np.maximum(low, high))

    def tolerates(self, point: Point, error: Vector) -> bool:
        """Return whether `error` alone, on the variables that are free, is within the test."""
        return self._small(np.where(self._box.held(point.x, point.g), 0.0, error))

    def _small(self, vector: Vector) -> bool:
        return max_norm(vector) <= self._gtol or two_norm(vector) < self._target

    def scaled(self, factor: float) -> GradientTest:
        """Return the same test with its tolerances multiplied by `factor`."""
        other = copy.copy(self)
        other._gtol *= factor
        other._target *= factor
        return other

    def aiming_at(self, gtol: float) -> GradientTest:
        """Return the same test with a gtol of at most `gtol`."""
        other = copy.copy(self)
        other._gtol = min(self._gtol, gtol)
        return other
