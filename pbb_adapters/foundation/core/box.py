"""Bounds on the variables."""

from __future__ import annotations

import functools

import numpy as np

from .vectors import SHORT, Mask, Vector, max_norm

#: NumPy compares with an array faster than with a Python number.
_ZERO = np.zeros(())


def _own(limits: Vector) -> Vector:
    """Copy limits, so that the user may change theirs. Many equal ones take no memory."""
    if limits.size > SHORT and limits.min() == limits.max():
        return np.broadcast_to(np.float64(limits[0]), limits.shape)
    return np.array(limits, dtype=float)


class Box:
    """The set ``lower <= x <= upper``. A side that is infinite throughout costs nothing."""

    #: The normal of a hyperplane to which the region is confined, if there is one.
    normal: Vector | None = None

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = _own(lower), _own(upper)
        self._has_lower = bool(np.count_nonzero(self.lower > -np.inf))
        self._has_upper = bool(np.count_nonzero(self.upper < np.inf))
        self._has_fixed = bool(np.count_nonzero(self.lower == self.upper))
        self.bounded = self._has_lower or self._has_upper

    @classmethod
    @functools.lru_cache(maxsize=16)
    def whole_space(cls, n: int) -> Box:
        return cls(np.broadcast_to(-np.inf, n), np.broadcast_to(np.inf, n))

    def project(self, x: Vector) -> Vector:
        """Move `x` into the box, in place, and return it."""
        # Two passes, yet twice as fast as np.clip with array limits.
        if self._has_lower:
            np.maximum(x, self.lower, out=x)
        if self._has_upper:
            np.minimum(x, self.upper, out=x)
        return x

    def term(self, x: Vector) -> float:
        """Return what the region adds to the objective at `x`."""
        return 0.0

    def escape(self, x: Vector) -> float:
        """Return the largest magnitude of a variable that no bound keeps from growing."""
        if self.bounded:
            x = x[np.isinf(np.where(x > 0, self.upper, self.lower))]
        return max_norm(x)

    def held(self, x: Vector, gradient: Vector) -> Mask:
        """Mark the variables that sit on a bound which descent would cross."""
        return ((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0))

    def free(self, x: Vector, gradient: Vector) -> Mask:
        """Mark the variables that may move: neither `held` nor fixed."""
        free = (x > self.lower) | (gradient <= _ZERO)
        if self._has_upper:
            free &= (x < self.upper) | (gradient >= _ZERO)
        return free & (self.lower < self.upper) if self._has_fixed else free

    def clipped_gradient(self, x: Vector, gradient: Vector) -> Vector:
        """Return ``x - project(x - gradient)``: the measure by which others are judged fairly."""
        return np.clip(gradient, x - self.upper, x - self.lower)

    def projected_gradient(self, x: Vector, gradient: Vector) -> Vector:
        """Return the gradient with zeros for the held variables. Do not write to it.

        Unlike `clipped_gradient`, which is never larger, this scales with f and
        cannot vanish through rounding or in a narrow box.
        """
        return gradient * self.free(x, gradient) if self.bounded else gradient
