"""The geometry of one step: its trial points and the inner products that rules are fed.

This is where a large problem spends the solver's own time, so passes over memory are counted.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...foundation.core.box import Box
from ...foundation.core.point import Point
from ...foundation.core.vectors import Mask, Vector, max_norm
from ...foundation.regions.proximal import ProximalRegion

#: s.s, s.y and y.y in some metric, up to a common factor.
Products = tuple[float, float, float]


def in_range(square: float) -> bool:
    """Return whether a sum of squares is far from both underflow and overflow."""
    return 1e-200 < square < 1e200


class Step:
    """The segment from `origin` to the projection of ``x - length * factor * direction``.

    Attributes
    ----------
    end
        The trial point.
    length
        The step length, after any change by the line search.
    slope
        The change in f that the gradient predicts for the segment.
    end_slope
        The same with the gradient at the end, if the line search has needed that.
    """

    end_slope = math.nan

    def __init__(
        self, origin: Point, length: float, direction: Any, box: Box, factor: float = 1.0
    ) -> None:
        self.origin, self.length, self.bounded = origin, length, box.bounded
        self._direction, self._box, self._factor = direction, box, factor
        self._aim(self._displacement())

    @cached_property
    def s(self) -> Vector:
        """The change in x."""
        return self.end - self.origin.x

    def _displacement(self) -> Vector:
        move: Vector = np.multiply(self._direction, -self.length * self._factor, dtype=float)
        return move

    def _aim(self, end: Vector) -> None:
        """Set the end from a displacement, which is used up."""
        origin = self.origin
        end += origin.x
        self.end = self._box.project(end) if self.bounded else end
        self.s = s = end - origin.x
        self.slope = float(origin.g.dot(s))

    def release(self) -> None:
        """Let go of what can be made again, since memory peaks while the end is evaluated."""

    def shorten(self, factor: float) -> None:
        self.length *= factor
        self.s *= factor
        self._aim(self.s if math.isfinite(self.slope) else self._displacement())

    def longer(self, factor: float) -> Step:
        """Return a new step that goes further along the projected path."""
        length = factor * self.length
        return type(self)(self.origin, length, self._direction, self._box, self._factor)

    def slope_at(self, end: Point) -> float:
        """Return what `slope` would be with the gradient at the end."""
        return float(end.g.dot(self.s))

    def gradient_change(self, end: Point) -> Vector:
        """Return the change y in the gradient."""
        y = end.g - self.origin.g
        if self.bounded:
            y *= self.s != 0.0  # a variable that did not move says nothing about curvature
        return y

    def products(self, end: Point) -> Products:
        return products(self.s, self.gradient_change(end))


class ScaledStep(Step):
    """A step against the gradient in other units. Its `direction` holds those units."""

    def _displacement(self) -> Vector:
        move = self.origin.g * -self.length
        move *= self._direction
        move *= self._direction
        return move


class PathStep(Step):
    """A step in a metric that couples the variables, which is shortened along the projected path.

    The chord to a projected point leaves the valley that the metric follows, however short it is.
    """

    def shorten(self, factor: float) -> None:
        if self.bounded and (reach := self._first_bound()) < 0.99:
            factor = max(factor, reach)  # or else that bound would be approached for ever
        self.length *= factor
        self._aim(self._displacement())
        self.ensure_descent()

    def release(self) -> None:
        vars(self).pop("s", None)

    def on_bounds(self) -> Mask:
        marks: Mask = (self.end == self._box.lower) | (self.end == self._box.upper)
        return marks

    def _first_bound(self) -> float:
        """Return the share of the step at which it first runs into a bound, and a hair more."""
        cut = (self.s != 0.0) & self.on_bounds()
        if not np.count_nonzero(cut):
            return 1.0
        return float((self.s[cut] / self._displacement()[cut]).min()) * (1.0 + 1e-12)

    def ensure_descent(self) -> None:
        """Shorten the step while projection spoils its descent, as it cannot for a short one."""
        while self.bounded and self.slope >= 0.0 and self.s.any():
            self.length *= 0.25
            self._aim(self._displacement())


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
        self.s = self.end - self.origin.x
        self.slope = -float(self.s.dot(self.s)) / self.length

    def slope_at(self, end: Point) -> float:
        return float(end.projected_gradient().dot(self.s))


class FreeStep(Step):
    """A plain step with no bounds: s is a multiple of the gradient, formed only on demand."""

    bounded = False

    def __init__(self, origin: Point, length: float) -> None:
        self.origin, self.length = origin, length
        self.shorten(1.0)

    def shorten(self, factor: float) -> None:
        self.length *= factor
        self.end = self.origin.g * -self.length
        self.end += self.origin.x
        self.slope = -self.length * self.origin.gg
        self.release()

    def release(self) -> None:
        vars(self).pop("s", None)

    def longer(self, factor: float) -> Step:
        return FreeStep(self.origin, factor * self.length)

    def slope_at(self, end: Point) -> float:
        return -self.length * float(end.g.dot(self.origin.g))

    @cached_property
    def s(self) -> Vector:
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
