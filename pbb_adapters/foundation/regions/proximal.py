"""A convex set or term that is known only by its projection or proximal map."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np

from ..core.box import Box
from ..core.evaluation import Evaluation, Functions
from ..core.objective import Objective
from ..core.point import Point
from ..core.vectors import Vector, max_norm, two_norm
from .map_check import INEXACT, WRONG, Image, contradict, images_near, random_move

#: No input of the map is more than this many times as large as x. From further out, rounding
#: spoils the result of most projections.
_FARTHEST = 1e8
#: A step that moves x by this share is short enough to show what the map leaves of a gradient.
_SHORT = 1e-3
#: A relative error of the map below this is no error at all.
_EXACT = 1e-12
#: Up to this, it is noise that the default tolerance allows for.
_NOISE = 1e-3
#: Beside a point, the map is tried with a step that moves x by at most this fraction.
_NEARBY = 1e-2


class ProximalPoint(Point):
    """A result of the proximal map, whose input proves a subgradient of the term there.

    With ``x = prox(z, t)``, the vector ``(z - x) / t`` is one, however short or long t is. Added to
    the gradient it gives a subgradient of the whole objective, whose size is what `gtol` tests.
    """

    separable = False
    box: ProximalRegion
    subgradient: Vector
    #: What rounding in the map may hide, in each component of the subgradient.
    doubt: Vector | float
    length: float

    def projected_gradient(self) -> Vector:
        return self.reduced(self.g)

    def reduced(self, gradient: Vector) -> Vector:
        total = gradient + self.subgradient
        total += np.copysign(self.doubt, total)
        return total

    def clear_gradient(self) -> Vector:
        """Return the projected gradient, with zeros for what the map's rounding explains."""
        total = self.g + self.subgradient
        rounding = 4.0 * (self.doubt + sys.float_info.epsilon * np.abs(self.g))
        total[(self.subgradient != 0.0) & (np.abs(total) <= rounding)] = 0.0
        return total

    def least_gradient(self) -> Vector:
        length = _SHORT * (two_norm(self.x) or 1.0) / (two_norm(self.projected_gradient()) or 1.0)
        return (self.x - self.box.image(self.x - length * self.g, length).x) / length

    def beside(self, shift: Vector) -> Vector:
        # After a longer step, a curved boundary would absorb most of the shift.
        longest = _NEARBY * two_norm(self.x) / (two_norm(self.subgradient) or math.inf)
        length = min(self.length, longest or math.inf)
        length = length if length < math.inf else 1.0
        return self.box.image(self.x + length * self.subgradient + shift, length).x


class ProximalRegion(Box):
    """``prox(z, t)`` minimises ``t * term(x) + |x - z|^2 / 2``. For a set, `term` is None."""

    def __init__(
        self,
        name: str,
        n: int,
        prox: Callable[[Vector, float], Vector],
        term: Callable[[Vector], float] | None,
    ) -> None:
        super().__init__(np.broadcast_to(-np.inf, n), np.broadcast_to(np.inf, n))
        self._name, self._prox, self._term, self.bounded = name, prox, term, True
        self._last: Image | None = None
        self._origin: tuple[Point, float] | None = None
        #: The largest error that the map has shown in a variable, as one that iterates does.
        self.error = 0.0

    def term(self, x: Vector) -> float:
        if self._last is not None and self._last.x is x:
            return self._last.term
        if self._origin is not None and self._origin[0].x is x:
            return self._origin[1]
        return 0.0 if self._term is None else self._term(x)

    def project(self, x: Vector) -> Vector:
        """Move `x` to where the term is finite, if it is not."""
        if self._term is None or not math.isfinite(self._term(x)):
            x[:] = self._prox(x, 1.0)
        return x

    def image(self, z: Vector, length: float) -> Image:
        x = self._prox(z, length)
        self._last = Image(x, self.term(x), (z - x) / length, length)
        return self._last

    def longest_step(self, origin: Point) -> float:
        return _FARTHEST * (two_norm(origin.x) or 1.0) / (two_norm(origin.g) or 1e-290)

    def step(self, origin: Point, length: float) -> Vector:
        """Return the end of the proximal gradient step from `origin`."""
        self._origin = origin, self.term(origin.x)
        start = origin.x - length * origin.g
        if not math.isfinite(start.sum()):
            return np.full_like(start, np.nan)
        end = self.image(start, length)
        self._measure_error(end, origin.x, self._origin[1])
        return end.x

    def _measure_error(self, end: Image, x: Vector, term: float) -> None:
        """Find how far `end` must be off, for its tangent to pass above the `term` at `x`."""
        excess = end.excess(x, term)
        if excess > _EXACT * (abs(term) + abs(end.term)):
            error = excess / float(np.abs(end.subgradient).sum() or math.inf)
            if _EXACT < error / (max_norm(x) or math.inf) < _NOISE:
                self.error = max(self.error, error)

    def _gradient_noise(self, x: Vector, gradient: Vector) -> float:
        """Return what the map's error does to the gradient, at the curvature of the last step."""
        assert self._origin is not None
        origin = self._origin[0]
        distance = max(max_norm(x - origin.x), self.error)
        return self.error * max_norm(gradient - origin.g) / distance

    def point(self, smooth: Point) -> ProximalPoint:
        """Add to a point of the smooth part what the map has proven there."""
        x, gradient, noise = smooth.x, smooth.gradient, smooth.noise
        point = ProximalPoint(smooth.evaluation, smooth.f, gradient, self, noise)
        if self._last is not None and self._last.x is x:
            point.subgradient, point.length = self._last.subgradient, self._last.length
            point.doubt = np.abs(x) * (sys.float_info.epsilon / point.length)
            if self.error and self._origin is not None:
                point.map_noise = self._gradient_noise(x, gradient)
                point.noise = point.map_noise + (np.zeros_like(x) if noise is None else noise)
        else:
            # Zero is a normal of any set, but of a term no subgradient is known at the start.
            point.subgradient, point.length, point.doubt = np.zeros_like(x), math.inf, 0.0
            if self._term is not None:  # so its size is guessed, for the sake of the first step
                slope = abs(self.term(x)) / (np.abs(x).sum() or 1.0)
                point.proven, point.doubt = False, slope or float(not gradient.any())
        return point

    def _probe_length(self, x: Vector) -> float:
        """Return a length for which the term moves points near `x` by a fair share."""
        move = random_move(x)
        values = [abs(value) for z in (x, x + move) if math.isfinite(value := self.term(z))]
        return 0.3 * float(move @ move) / (max(values, default=0.0) or 1.0)

    def complaint(self) -> str:
        job = "the nearest point of a convex set"
        if self._term is not None:
            job = "the minimiser of t * term(x) + |x - z|^2 / 2, for a convex term"
        return (
            f"option {self._name} does not return {job}, or not accurately enough. If the map "
            "iterates, tighten its own tolerance, such as PyProximal's xtol, rtol or niter"
        )

    def admit(self, start: Vector) -> Vector:
        """Return the point to start from, or refuse a map that is plainly wrong."""
        x = self.project(start.copy())
        # A sum with one of PyProximal's sets is finite outside it, so only the map shows the set.
        inside = self._prox(x, _EXACT * self._probe_length(x))
        x = inside if two_norm(inside - x) > _EXACT**0.5 * (two_norm(x) or 1.0) else x
        if contradict(images_near(x, self._probe_length(x), self.image), WRONG):
            raise ValueError(self.complaint())
        return x

    def is_wrong_near(self, point: ProximalPoint) -> bool:
        """Try the map around the end of a run. A wrong one has fixed points too, but fails this."""
        x, subgradient, move = point.x, point.subgradient, random_move(point.x)
        images = [Image(x, self.term(x), subgradient, point.length)]
        images += images_near(x, self._probe_length(x), self.image)
        if subgradient.any():  # pressed outward like x itself, these keep to its face
            length = 2.0 * two_norm(move) / two_norm(subgradient)
            pressed = x + length * subgradient
            images += [self.image(pressed + side * move, length) for side in (0.5, -0.5)]
        return contradict(images, INEXACT)


class Composite(Objective):
    """The smooth objective plus the region's term. Its gradient is that of the smooth part."""

    def __init__(self, functions: Functions, region: ProximalRegion) -> None:
        super().__init__(functions, region)
        self._region, self._term, self._map_noise = region, 0.0, 0.0

    def value(self, evaluation: Evaluation) -> float:
        term = self._region.term(evaluation.x)
        self._term = term if math.isfinite(term) else 0.0
        return evaluation.f + term

    def point(self, evaluation: Evaluation, f: float) -> Point:
        point = self._region.point(super().point(evaluation, f))
        if self._region.error and point.finite:
            self._map_noise = self._region.error * float(np.abs(point.gradient).sum())
        return point

    def noise(self, f: float) -> float:
        return super().noise(abs(f) + 2.0 * abs(self._term)) + self._map_noise
