"""The convergence test."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from .box import Box
from .point import Point
from .vectors import Mask, Vector, max_norm, two_norm

#: A step must gain this share of the decrease that its slope predicts (Armijo's condition).
SUFFICIENT_DECREASE = 1e-4


#: A component is lost in noise if it is within this many times the noise.
_NOISE_MARGIN = 2.0


@dataclass(frozen=True)
class GradientError:
    """What is known of the error in each component of an inexact gradient."""

    bound: Vector
    #: Whether the function is free of kinks and of features that the differences stepped over.
    smooth: Mask
    #: Whether the error is far below the slopes nearby, as it is not on a plateau.
    resolved: Mask

    @classmethod
    def at(cls, point: Point, measured: GradientError | None) -> GradientError | None:
        """Return the `measured` error of the gradient, plus that from an inexact map."""
        if measured is not None:
            return cls(measured.bound + point.map_noise, measured.smooth, measured.resolved)
        if point.noise is None:
            return None
        everywhere = np.ones(point.x.size, dtype=bool)
        return cls(point.noise, everywhere, everywhere)


class GradientTest:
    """Holds when the projected gradient is within `gtol`, or within `rtol` of that at `start`.

    If it is `lenient`, because the user set no tolerance, it also lets pass the components that
    are lost in their noise. `criterion` then demands the evidence.
    """

    def __init__(
        self, box: Box, start: Point, gtol: float, rtol: float = 0.0, lenient: bool = False
    ) -> None:
        self._box, self._gtol, self._rtol, self.lenient = box, gtol, rtol, lenient
        self._target = rtol * two_norm(start.least_gradient()) if rtol else 0.0
        self._witness = 0

    def passed(self, point: Point) -> bool:
        if not point.proven:
            return False
        if not point.x.size or (self._rtol and two_norm(point.projected_gradient()) < self._target):
            return True
        if self.lenient and point.noise is not None:
            limits = np.maximum(self._gtol, _NOISE_MARGIN * point.noise)
            return bool((np.abs(point.projected_gradient()) <= limits).all())
        if not point.separable:
            return point.norm <= self._gtol
        # One large component refutes the test, and it is usually the same as last time.
        # That saves several passes over memory in most iterations.
        if self._refutes(point, self._witness):
            return False
        self._witness = int(np.abs(point.projected_gradient()).argmax())
        return not self._refutes(point, self._witness)

    def criterion(self, point: Point, error: GradientError | None) -> str | None:
        """Name the test that holds at `point` for every gradient within `error`, if one does."""
        worst = np.abs(point.projected_gradient())
        if error is not None:
            sides = (point.g + sign * error.bound for sign in (-1.0, 1.0))
            worst = np.maximum(*(np.abs(point.reduced(g)) for g in sides))
        if max_norm(worst) <= self._gtol:
            return "gtol"
        if two_norm(worst) < self._target:
            return "rtol"
        if error is None or not self.lenient:
            return None
        lost = worst <= self._gtol + 2.0 * _NOISE_MARGIN * error.bound
        proven = (worst <= self._gtol) | (lost & error.smooth & error.resolved)
        return "precision" if proven.all() else None

    def statement(self, criterion: str) -> str:
        """Put a `criterion` into words."""
        return {
            "gtol": f"the projected gradient is within gtol = {self._gtol:g}",
            "rtol": f"the projected gradient is below rtol = {self._rtol:g} of its first 2-norm",
            "precision": "the projected gradient is zero to within its measured noise",
        }[criterion]

    def _refutes(self, point: Point, index: int) -> bool:
        slope = point.g[index]
        if slope > self._gtol:
            return bool(point.x[index] > self._box.lower[index])
        return bool(slope < -self._gtol and point.x[index] < self._box.upper[index])

    def tolerates(self, point: Point, error: GradientError) -> bool:
        """Return whether `error` alone, on the variables that are free, is within the test."""
        bound = np.where(self._box.held(point.x, point.g), 0.0, error.bound)
        return max_norm(bound) <= self._gtol or two_norm(bound) < self._target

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
