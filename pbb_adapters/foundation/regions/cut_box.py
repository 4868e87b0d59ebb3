"""A box cut by one linear constraint, and the exact projection onto it."""

from __future__ import annotations

import copy
import math

import numpy as np

from ..core.box import Box
from ..core.vectors import ROUNDING, Vector

_MOST_ROUNDS = 200
#: How far a variable may move down: if it is on its lower bound, and if it is not.
_SIDES = np.array([0.0, -np.inf])


def _shift(
    point: Vector,
    normal: Vector,
    along: Vector,
    limits: tuple[Vector, Vector],
    target: float,
    shift: float = 0.0,
) -> tuple[float, Vector, bool]:
    """Find the shift for which ``x = clip(point - shift * along)`` has ``normal . x = target``.

    That function of the shift is monotone and piecewise linear. As in Dai and Fletcher (2006), a
    root is bracketed; within the bracket, Newton's steps end in a few passes from a good guess.
    Return the shift, x, and whether the equation holds to rounding.
    """
    (lower, upper), squares, sizes = limits, normal * along, np.abs(normal)
    low, high, stride, tolerance = -math.inf, math.inf, 1.0, math.inf
    for _ in range(_MOST_ROUNDS):
        x = along * -shift
        x += point
        np.minimum(np.maximum(x, lower, out=x), upper, out=x)
        excess = float((normal * x).sum()) - target  # a pairwise sum, which rounds least
        if not abs(excess) > 2.0 * tolerance:
            tolerance = 0.5 * ROUNDING * float(sizes @ np.abs(x))
        if not abs(excess) > tolerance:
            return shift, x, True
        low, high = (shift, high) if excess > 0.0 else (low, shift)
        slope = float((squares * ((lower < x) & (x < upper))).sum())
        if slope > 0.0:
            guess = shift + excess / slope
        else:  # every variable is on a bound, so stride out until one leaves it
            guess = shift + stride * excess / (float(squares.sum()) or math.inf)
            stride = 4.0 * stride
        guess = guess if low < guess < high else 0.5 * (low + high)
        if not low < guess < high:
            break
        shift = guess
    return shift, x, False


class CutBox(Box):
    """The points of a box with ``least <= coefficients . x <= most``."""

    def __init__(self, box: Box, coefficients: Vector, least: float, most: float) -> None:
        super().__init__(box.lower, box.upper)
        self.coefficients, self.least, self.most = coefficients, least, most
        self.bounded, self._along = True, coefficients

    @property
    def empty(self) -> bool:
        used = self.coefficients != 0.0
        ends = self.coefficients[used] * np.array([self.lower[used], self.upper[used]])
        return not (ends.min(axis=0).sum() <= self.most and self.least <= ends.max(axis=0).sum())

    def project(self, x: Vector) -> Vector:
        target = self.least
        if self.least < self.most:
            value = float(self.coefficients @ super().project(x.copy()))
            target = min(max(value, self.least), self.most)
            if value == target:
                return super().project(x)
        # From very far away, rounding spoils the first result, which is then projected in turn.
        for _ in range(3):
            _, x[:], exact = _shift(
                x, self.coefficients, self._along, (self.lower, self.upper), target
            )
            if exact:
                break
        return x

    def in_metric(self, weights: Vector) -> CutBox:
        """Return this region, projecting in a diagonal metric."""
        other = copy.copy(self)
        other._along = self.coefficients * weights
        return other

    def approach(self, x: Vector) -> Vector:
        """Return a point of the set, for which each variable gives up a like share of its room."""
        down = self.coefficients * (self.coefficients @ x - self.most) > 0.0
        room = np.where(down, x - self.lower, self.upper - x)
        room = np.where(room < np.inf, room, np.maximum(np.abs(x), 1.0))
        sizes = np.where(self.coefficients != 0.0, np.abs(self.coefficients), 1.0)
        return self.in_metric(room / sizes).project(x.copy())

    def face(self, x: Vector, gradient: Vector) -> tuple[float, CutBox]:
        """Return the constraint's multiplier at `x`, and the part of this set to step within.

        The multiplier leaves the least gradient on the variables that may move. If it is not 0, the
        constraint binds, and the next step keeps to its hyperplane.
        """
        a, value = self.coefficients, float(self.coefficients @ x)
        slack = 500.0 * ROUNDING * float(np.abs(a) @ np.abs(x))
        at_least, at_most = value <= self.least + slack, value >= self.most - slack
        if not (at_least or at_most):
            return 0.0, self
        above, below = x > self.lower, x < self.upper
        inside = a * (above & below)
        pull = float(inside @ gradient)
        if not math.isfinite(pull):  # an infinite slope may press a variable against its bound
            pull = float(inside @ np.where(inside != 0.0, gradient, 0.0))
        guess = -pull / (float(inside @ a) or math.inf)
        cone = _SIDES.take(above), -_SIDES.take(below)
        multiplier = _shift(-gradient, a, a, cone, 0.0, guess)[0]
        if self.least < self.most and not (at_most if multiplier > 0.0 else at_least):
            return 0.0, self
        face = copy.copy(self)
        face.least = face.most = (
            self.most if at_most and (multiplier > 0.0 or not at_least) else self.least
        )
        face.normal = a
        return multiplier, face
