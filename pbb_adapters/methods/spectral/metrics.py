"""Fixed metrics: the M of a step ``x - t M g``, which says in which units the rule works."""

from __future__ import annotations

import math
from typing import Any

from ...foundation.core.budget import Budget
from ...foundation.core.point import Point
from ...foundation.core.preconditioner import Preconditioner
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.regions.cut_box import CutBox
from ...foundation.regions.proximal import ProximalRegion
from .step import FreeStep, PathStep, Products, ProximalStep, ScaledStep, Step, in_range, products


class Metric:
    """The Euclidean metric, M = I: the plain rule. Other metrics override what differs."""

    #: Whether the metric holds secant pairs, so that a step of length 1 is the natural one.
    learned = False
    #: Whether it can give a step, as one that learns cannot before its first pair.
    ready = True

    def times(self, vector: Any) -> Any:
        """Return M times `vector`, which may be `vector` itself."""
        return vector

    def inverse_hessian(self, vector: Vector, length: float) -> Vector:
        """Return the step against the gradient `vector`, negated, if there were no bounds."""
        product: Vector = length * self.times(vector)
        return product

    def step(self, origin: Point, length: float) -> Step:
        """Return the step from `origin`, in its cheapest form."""
        if origin.box.bounded or not in_range(origin.gg):
            return self.projected_step(origin, length)
        return FreeStep(origin, length)

    def projected_step(self, origin: Point, length: float) -> Step:
        if isinstance(origin.box, ProximalRegion):
            return ProximalStep(origin, length, origin.box)
        return Step(origin, length, origin.g, origin.box)

    def update(self, step: Step, end: Point) -> Products:
        """Return ``s.M^-1 s``, ``s.y`` and ``y.M y`` for the rule. This uses the step up."""
        return step.products(end)

    def first_length(self, start: Point) -> float:
        """Move the steepest variable by one unit, or by more if it is too large to notice."""
        return unit_move(start.x, start.projected_gradient())


def unit_move(x: Vector, direction: Vector) -> float:
    """Return the multiple of `direction` that `Metric.first_length` describes."""
    if not x.size:
        return 1.0
    steepest = abs(direction).argmax()
    distance = max(1.0, 1e-4 * abs(float(x[steepest])))
    return min(distance / max(abs(float(direction[steepest])), 1e-300), 1e300)


class Scaling(Metric):
    """``M = diag(scale**2)``, for the option `x_scale`."""

    def __init__(self, scale: Vector) -> None:
        self.scale = scale

    def times(self, vector: Any) -> Any:
        return vector * self.scale * self.scale

    def step(self, origin: Point, length: float) -> Step:
        return self.projected_step(origin, length)

    def projected_step(self, origin: Point, length: float) -> Step:
        box = origin.box.in_metric(self.scale**2) if isinstance(origin.box, CutBox) else origin.box
        return ScaledStep(origin, length, self.scale, box)

    def update(self, step: Step, end: Point) -> Products:
        s, y = step.s, step.gradient_change(end)
        s /= self.scale
        y *= self.scale
        return products(s, y)

    def first_length(self, start: Point) -> float:
        return unit_move(start.x / self.scale, start.projected_gradient() * self.scale)


class Preconditioned(Metric):
    """The user's own M, restricted to the variables that no bound holds."""

    def __init__(self, preconditioner: Preconditioner, n: int, budget: Budget) -> None:
        self.given, self._operator = preconditioner.given, preconditioner.product(n, budget)
        self._last: tuple[Point, Vector] | None = None

    def times(self, vector: Any) -> Any:
        return self._operator(vector)

    def _direction(self, point: Point) -> Vector:
        if self._last is None or self._last[0] is not point:
            self._last = point, self._operator(point.projected_gradient())
        return self._last[1]

    def step(self, origin: Point, length: float) -> Step:
        return self.projected_step(origin, length)

    def projected_step(self, origin: Point, length: float) -> Step:
        direction = self._direction(origin)
        if origin.box.bounded:
            direction = direction * origin.free
        step = PathStep(origin, length, direction, origin.box)
        step.ensure_descent()
        return step

    def update(self, step: Step, end: Point) -> Products:
        before, s, y = self._direction(step.origin), step.s, step.gradient_change(end)
        # Without bounds, M y is a difference of two products that the steps need anyway.
        scaled = self._operator(y) if step.bounded else self._direction(end) - before
        sy, yy = float(s.dot(y)), float(y.dot(scaled))
        ss = -step.length * step.slope  # since s is -t M g, but for the projection
        return (max(ss, sy * (sy / yy)) if yy > 0.0 else ss), sy, yy

    def first_length(self, start: Point) -> float:
        # The size of M is not relied on: it may be a Laplacian's inverse in any units.
        direction = self._direction(start)
        return unit_move(start.x, direction) if max_norm(direction) < math.inf else 1.0
