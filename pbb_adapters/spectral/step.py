"""The geometry of one step: its trial points and the inner products that rules are fed.

This is where a large problem spends the solver's own time, so passes over memory are counted.
"""

from __future__ import annotations

import math

import numpy as np

from ..core.box import Box
from ..core.point import Point
from ..core.vectors import Vector, max_norm

_TINY, _HUGE = 1e-200, 1e200


class Step:
    """The segment from `origin` to the projection of ``x - length * scale**2 * gradient``.

    Attributes
    ----------
    end
        The trial point.
    length
        The step length, after any shortening.
    slope
        The change in f that the gradient predicts for the segment; negative.
    """

    def __init__(self, origin: Point, length: float, box: Box, scale: Vector | None) -> None:
        self.origin, self.length, self._box, self._scale = origin, length, box, scale
        self._aim(self._descent())

    def _descent(self) -> Vector:
        displacement = self.origin.g * -self.length
        if self._scale is not None:
            displacement *= self._scale
            displacement *= self._scale
        return displacement

    def _aim(self, displacement: Vector) -> None:
        displacement += self.origin.x
        self.end = self._box.project(displacement)
        self._s = self.end - self.origin.x
        self.slope = float(self.origin.g.dot(self._s))

    def shorten(self, factor: float) -> None:
        self.length *= factor
        self._s *= factor
        self._aim(self._s if math.isfinite(self.slope) else self._descent())

    def end_slope(self, end: Point) -> float:
        """Return what `slope` would be with the gradient at the end."""
        return float(end.g.dot(self._s))

    def secant(self, end: Point) -> tuple[float, float, float]:
        """Return s.s, s.y and y.y, up to a common factor. This uses the step up."""
        s, y = self._s, end.g - self.origin.g
        if self._box.bounded:
            y *= s != 0.0  # a variable that did not move says nothing about curvature
        if self._scale is not None:
            s /= self._scale
            y *= self._scale
        return _products(s, y)


class FreeStep(Step):
    """A step with no bounds or scaling: s is a multiple of the gradient and is never formed."""

    def __init__(self, origin: Point, length: float) -> None:
        self.origin, self.length = origin, length
        self.shorten(1.0)

    def shorten(self, factor: float) -> None:
        self.length *= factor
        self.end = self.origin.g * -self.length
        self.end += self.origin.x
        self.slope = -self.length * self.origin.gg

    def end_slope(self, end: Point) -> float:
        return -self.length * float(end.g.dot(self.origin.g))

    def secant(self, end: Point) -> tuple[float, float, float]:
        g, gg, length = self.origin.g, self.origin.gg, self.length
        cross = float(end.g.dot(g))
        ss, sy, yy = length * (length * gg), length * (gg - cross), (gg - cross) + (end.gg - cross)
        # The differences above are used only while they keep ten digits.
        if min(abs(gg - cross), yy) > 1e-6 * gg and _TINY < ss < _HUGE and yy < _HUGE:
            return ss, sy, yy
        return _products(g * -length, end.g - g)


def new_step(origin: Point, length: float, box: Box, scale: Vector | None) -> Step:
    """Return the cheapest kind of step that fits."""
    if box.bounded or scale is not None or not _TINY < origin.gg < _HUGE:
        return Step(origin, length, box, scale)
    return FreeStep(origin, length)


def _products(s: Vector, y: Vector) -> tuple[float, float, float]:
    ss, yy = float(s.dot(s)), float(y.dot(y))
    if not (_TINY < ss < _HUGE and _TINY < yy < _HUGE):
        # One power of two for both vectors is exact, and changes no ratio.
        exponent = -(math.frexp(max_norm(s))[1] + math.frexp(max_norm(y))[1]) // 2
        s, y = np.ldexp(s, exponent), np.ldexp(y, exponent)
        ss, yy = float(s.dot(s)), float(y.dot(y))
    return ss, float(s.dot(y)), yy
