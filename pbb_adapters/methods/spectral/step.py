"""The geometry of one step: its trial points and the inner products that rules are fed.

This is where a large problem spends the solver's own time, so passes over memory are counted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...foundation.core.box import Box
from ...foundation.core.point import Point
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.regions.proximal import ProximalRegion

#: s.s, s.y and y.y in some metric, up to a common factor.
Products = tuple[float, float, float]
#: From this many variables, a vector is worth a pass over memory to make it again.
_LARGE = 100_000


def in_range(square: float) -> bool:
    """Return whether a sum of squares is far from both underflow and overflow."""
    return 1e-200 < square < 1e200


class Step:
    """The segment from `origin` to the projection of ``x + displacement(length)``.

    Attributes
    ----------
    end
        The trial point.
    length
        The step length, after any change by the line search.
    slope
        The change in f that the gradient predicts for the segment.
    """

    _reached: Point | None = None

    def __init__(
        self,
        origin: Point,
        length: float,
        displacement: Callable[[float], Vector],
        box: Box | None = None,
    ) -> None:
        self.origin, self.length, self.bounded = origin, length, origin.box.bounded
        self._box, self._displacement = box or origin.box, displacement
        self._aim(displacement(length))

    @cached_property
    def _s(self) -> Vector:
        return self.end - self.origin.x

    def _aim(self, displacement: Vector) -> None:
        displacement += self.origin.x
        self.end = self._box.project(displacement)
        self._s = self.end - self.origin.x
        self.slope = float(self.origin.g.dot(self._s))

    def shorten(self, factor: float) -> None:
        self.length *= factor
        self._s *= factor
        self._aim(self._s if math.isfinite(self.slope) else self._displacement(self.length))

    def longer(self, factor: float) -> Step:
        """Return a new step that goes further along the projected path."""
        return type(self)(self.origin, factor * self.length, self._displacement, self._box)

    def end_slope(self, end: Point) -> float:
        """Return what `slope` would be with the gradient at the end."""
        if self._reached is not end:
            self._reached, self._end_slope = end, float(end.g.dot(self._s))
        return self._end_slope

    def move(self) -> Vector:
        """Return the change s in x, which the caller may overwrite."""
        return self._s

    def gradient_change(self, end: Point) -> Vector:
        """Return the change y in the gradient."""
        y = end.g - self.origin.g
        if self.bounded:
            y *= self._s != 0.0  # a variable that did not move says nothing about curvature
        return y

    def products(self, end: Point) -> Products:
        return products(self.move(), self.gradient_change(end))


class PathStep(Step):
    """A step in a metric that couples the variables, which is shortened along the projected path.

    The chord to a projected point leaves the valley that the metric follows, however short it is.
    """

    def _aim(self, displacement: Vector) -> None:
        Step._aim(self, displacement)
        if displacement.size >= _LARGE:  # memory peaks while the end is evaluated
            del self._s

    def shorten(self, factor: float) -> None:
        if self.bounded and (reach := self._first_bound()) < 0.99:
            factor = max(factor, reach)  # or else that bound would be approached for ever
        self.length *= factor
        self._aim(self._displacement(self.length))
        self.ensure_descent()

    def is_cut(self) -> bool:
        """Return whether the step has run into a bound."""
        return bool(np.count_nonzero((self.end == self._box.lower) | (self.end == self._box.upper)))

    def _first_bound(self) -> float:
        """Return the share of the step at which it first runs into a bound, and a hair more."""
        cut = (self._s != 0.0) & ((self.end == self._box.lower) | (self.end == self._box.upper))
        shares = self._s[cut] / self._displacement(self.length)[cut]
        return float(shares.min(initial=1.0)) * (1.0 + 1e-12)

    def ensure_descent(self) -> None:
        """Shorten the step while projection spoils its descent, as it cannot for a short one."""
        while self.bounded and self.slope >= 0.0 and self._s.any():
            self.length *= 0.25
            self._aim(self._displacement(self.length))


class ProximalStep(Step):
    """A plain step through the user's projection or proximal map, shortened along its path.

    Its slope counts the term through the subgradient at the end, which cancels no digits.
    """

    bounded = True

    def __init__(self, origin: Point, length: float, region: ProximalRegion) -> None:
        self.origin, self._region = origin, region
        self.length = min(length, region.longest_step(origin))
        self.shorten(1.0)

    def shorten(self, factor: float) -> None:
        self.length *= factor
        self.end = self._region.step(self.origin, self.length)
        self._s = self.end - self.origin.x
        self.slope = -float(self._s.dot(self._s)) / self.length

    def end_slope(self, end: Point) -> float:
        return float(end.projected_gradient().dot(self._s))


class FreeStep(Step):
    """A plain step with no bounds: s is a multiple of the gradient and is never formed."""

    bounded = False

    def __init__(self, origin: Point, length: float) -> None:
        self.origin, self.length = origin, length
        self.shorten(1.0)

    def shorten(self, factor: float) -> None:
        self.length *= factor
        self.end = self.origin.g * -self.length
        self.end += self.origin.x
        self.slope = -self.length * self.origin.gg

    def longer(self, factor: float) -> Step:
        return FreeStep(self.origin, factor * self.length)

    def end_slope(self, end: Point) -> float:
        return -self.length * float(end.g.dot(self.origin.g))

    def move(self) -> Vector:
        return self.origin.g * -self.length

    def products(self, end: Point) -> Products:
        g, gg, length = self.origin.g, self.origin.gg, self.length
        cross = float(end.g.dot(g))
        ss, sy, yy = length * (length * gg), length * (gg - cross), (gg - cross) + (end.gg - cross)
        # The differences above are used only while they keep ten digits.
        if min(abs(gg - cross), yy) > 1e-6 * gg and in_range(ss) and yy < 1e200:
            return ss, sy, yy
        return super().products(end)


def products(s: Vector, y: Vector) -> Products:
    """Return the Euclidean products, at any size of `s` and `y`."""
    ss, yy = float(s.dot(s)), float(y.dot(y))
    if not (in_range(ss) and in_range(yy)):
        # One power of two for both vectors is exact, and changes no ratio.
        exponent = -(math.frexp(max_norm(s))[1] + math.frexp(max_norm(y))[1]) // 2
        s, y = np.ldexp(s, exponent), np.ldexp(y, exponent)
        ss, yy = float(s.dot(s)), float(y.dot(y))
    return ss, float(s.dot(y)), yy
