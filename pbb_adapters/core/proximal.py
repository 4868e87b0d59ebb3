"""A convex set or term that is known only by its projection or proximal map."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np

from .box import Box
from .point import Point
from .vectors import Vector, two_norm

#: A map is plainly wrong if it misses its defining inequality by this share of that one's terms,
#: and by more than an error of the second share of x would explain, as an iterative map may have.
_PLAINLY, _INEXACT = 1e-3, 1e-5
#: The map is tried on points this share of x away from a solution.
_PROBE = 0.1


class ProximalPoint(Point):
    """A result of the proximal map, whose input proves a subgradient of the term there.

    With ``x = prox(z, t)``, the vector ``(z - x) / t`` is one, however short or long t is. Added to
    the gradient it gives a subgradient of the whole objective, whose size is what `gtol` tests.
    """

    separable = False
    subgradient: Vector
    #: What rounding in the map may hide, in each component of the subgradient.
    doubt: Vector | float
    length: float

    def reduced(self, gradient: Vector) -> Vector:
        total = gradient + self.subgradient
        total += np.copysign(self.doubt, total)
        return total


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
        #: The last result of the map, the term there, the subgradient, and the length.
        self._last: tuple[Vector, float, Vector, float] | None = None
        self._origin: tuple[Vector, float] | None = None

    def term(self, x: Vector) -> float:
        for known in (self._last, self._origin):
            if known is not None and known[0] is x:
                return known[1]
        return 0.0 if self._term is None else self._term(x)

    def project(self, x: Vector) -> Vector:
        """Move `x` to where the term is finite, if it is not."""
        if self._term is None or not math.isfinite(self._term(x)):
            x[:] = self._prox(x, 1.0)
        return x

    def step(self, origin: Point, length: float) -> Vector:
        """Return the end of the proximal gradient step from `origin`."""
        self._origin = origin.x, self.term(origin.x)
        start = origin.x - length * origin.g
        if not math.isfinite(start.sum()):
            return np.full_like(start, np.nan)
        end = self._prox(start, length)
        self._last = end, self.term(end), (start - end) / length, length
        self._check(*self._last, *self._origin)
        return end

    def point(self, x: Vector, f: float, gradient: Vector, noise: Vector | None) -> ProximalPoint:
        point = ProximalPoint(x, f, gradient, self, noise)
        if self._last is not None and self._last[0] is x:
            _, _, point.subgradient, point.length = self._last
            point.doubt = np.abs(x) * (sys.float_info.epsilon / point.length)
        else:
            # Zero is a normal of any set, but of a term no subgradient is known at the start.
            point.subgradient, point.length, point.doubt = np.zeros_like(x), math.inf, 0.0
            if self._term is not None:  # so its size is guessed, for the sake of the first step
                slope = abs(self.term(x)) / (np.abs(x).sum() or 1.0)
                point.proven, point.doubt = False, slope or float(not gradient.any())
        return point

    def confirm(self, point: ProximalPoint) -> None:
        """Try the map around a solution. A wrong one has fixed points too, but they fail this."""
        x, random = point.x, np.random.default_rng(0)
        move = random.standard_normal(x.size)
        move *= _PROBE * (two_norm(x) or 1.0) / two_norm(move)
        for side in (move, -move) if point.length < math.inf else ():
            other = self._prox(x + side, point.length * sys.float_info.epsilon**0.5)
            self._check(x, self.term(x), point.subgradient, point.length, other, self.term(other))

    def _check(
        self,
        x: Vector,
        term: float,
        subgradient: Vector,
        length: float,
        other: Vector,
        there: float,
    ) -> None:
        """The tangent at `x` must lie below the term at any `other` point of its domain."""
        move = other - x
        excess = term + float(subgradient @ move) - there
        if not excess > 0.0:
            return
        slope, distance = two_norm(subgradient), two_norm(move)
        error = _INEXACT * max(two_norm(x), two_norm(other)) * (slope + distance / length)
        if excess > _PLAINLY * slope * distance + error + _INEXACT * (abs(term) + abs(there)):
            job = "the nearest point of a convex set"
            if self._term is not None:
                job = "the minimiser of t * term(x) + |x - z|^2 / 2, for a convex term"
            raise ValueError(f"option {self._name} does not return {job}")
