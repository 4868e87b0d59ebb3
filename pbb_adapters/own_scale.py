"""Judging, on the problem's own scale, a point that has passed the default tolerance.

A gradient may be small only because of the units of f or of x. The step that curvature predicts
does not depend on them.
"""

from __future__ import annotations

import math

import numpy as np

from .core.box import Box
from .core.budget import Budget
from .core.curvature import DENSE_LIMIT
from .core.point import Point
from .core.program import Objective
from .core.sizes import Sizes
from .core.vectors import Vector, max_norm
from .newton.hessian import Hessian
from .newton.prediction import Prediction
from .newton.search import search
from .spectral.metric_choice import MetricChoice

#: A step is small if it changes no variable by more than this share of its size.
_SMALL_STEP = 1e-4
#: Newton's method squares the error, so a step below this share is followed by a small one.
_MINOR_STEP = 2e-3
#: A step is not worth taking if it gains less than this share of what the run has gained.
_LEAST_GAIN = 1e-14
#: The size of a variable that tends to zero is at least this share of its start.
_SHARE_OF_START = 1e-3
#: Up to this many free variables, the whole Hessian is always worth its evaluations.
_FEW = 10
#: The shares of its size by which x is moved, to get off a saddle or a plateau.
_ESCAPES = (0.1, 1.0, 1e-2, 1e-3)


class OwnScale:
    """Looks for signs that a point is no solution.

    Attributes
    ----------
    prediction
        The model at the last point examined, if its whole Hessian was formed.
    """

    def __init__(
        self, objective: Objective, box: Box, sizes: Sizes, budget: Budget, start: Point
    ) -> None:
        self._objective, self._box, self._sizes, self._budget = objective, box, sizes, budget
        self._first_value, self._first_norm = start.f, start.norm
        self.prediction: Prediction | None = None

    def _yardstick(self, x: Vector) -> Vector:
        sizes = np.maximum(np.abs(x), _SHARE_OF_START * self._sizes.stated())
        if x.size > DENSE_LIMIT and sizes.any():  # among so many, some always pass through zero
            np.maximum(sizes, np.median(sizes[sizes > 0.0]), out=sizes)
        return sizes

    def _large(self, point: Point, step: Vector, sizes: Vector | float) -> bool:
        """Return whether `step` is large beside x, and would gain more than rounding."""
        step = self._box.project(point.x + step)
        step -= point.x
        gain, gained = -0.5 * float(point.g @ step), self._first_value - point.f
        np.abs(step, out=step)
        noise = 0.0 if point.noise is None else float(point.noise @ step)
        return gain > max(_LEAST_GAIN * gained, noise) and bool((step > _SMALL_STEP * sizes).any())

    def metric_doubts(self, point: Point, metrics: MetricChoice, moved: bool) -> bool:
        """Return whether the rule's own next step is large. That costs no evaluation."""
        if point.norm == 0.0 or not moved:
            return point.norm > 0.0  # nothing is known of the curvature
        step = -metrics.current.inverse_hessian(point.projected_gradient(), metrics.length)
        if point.norm > 1e-3 * self._first_norm:  # too early to have met the flat directions
            step *= 100.0
        size = max(max_norm(point.x), max_norm(self._sizes.stated()))
        return self._large(point, step, size)

    def affords_hessian(self, point: Point, doubted: bool) -> bool:
        count = int(self._box.free(point.x, point.g).sum())
        cheap = self._objective.has_hessian or count <= max(_FEW, self._budget.njev // 4)
        return count <= DENSE_LIMIT and (cheap or doubted or not self._budget.nit)

    def _relative_step(self, point: Point) -> Vector | None:
        """Return the best step down the gradient in relative changes of x, if it is large.

        One product finds the variable that is so large that its slope looks negligible.
        """
        sizes = self._yardstick(point.x)
        direction = point.projected_gradient() * sizes
        if not direction.any():
            return None
        direction *= sizes / -max_norm(direction)
        probe = self._objective.precision ** (1 / 3)
        near = self._objective.evaluate(self._box.project(point.x + probe * direction), self._box)
        self._budget.nhev += 1
        slope = float(point.g @ direction)
        bend = (float(near.g @ direction) - slope) / probe
        del near
        step = direction * (min(-slope / bend, 1.0) if bend > 0.0 else 1.0)
        return step if self._large(point, step, sizes) else None

    def is_minor(self, point: Point, better: Point) -> bool:
        """Return whether a step is so short that the next Newton step would be small."""
        return bool((np.abs(better.x - point.x) <= _MINOR_STEP * self._yardstick(point.x)).all())

    def better_point(self, point: Point, noise: float, doubted: bool) -> Point | None:
        """Return where curvature leads, if that is far enough to matter."""
        if not self.affords_hessian(point, doubted):
            step = self._relative_step(point)
            if step is None:
                return None
            if not self.affords_hessian(point, True):
                return search(self._objective, self._box, point, step, noise)[0]
        return self._by_whole_hessian(point, noise)

    def _by_whole_hessian(self, point: Point, noise: float) -> Point | None:
        """Follow the Newton step if it is large, or else negative curvature."""
        objective, box, sizes = self._objective, self._box, self._sizes.at(point.x)
        free = np.flatnonzero(box.free(point.x, point.g))
        if not free.size:
            return None
        hessian = Hessian(objective, box, point, free, self._sizes, self._budget)
        self.prediction = prediction = Prediction(hessian, box, point, free, sizes)
        step = prediction.step()
        if self._large(point, step, self._yardstick(point.x)):
            end = search(objective, box, point, step, noise)[0]
            if end is not None:
                return end
        bend = prediction.downhill_bend()
        directions = [] if bend is None else [bend]
        if not objective.exact:  # differences see nothing on a plateau, or on a stair
            flat = (point.g == 0.0) & (box.lower < box.upper) & prediction.flat()
            directions += [
                np.where(np.arange(flat.size) == i, sizes, 0.0) for i in np.flatnonzero(flat)
            ]
        return next(filter(None, (self._escape(point, way, noise) for way in directions)), None)

    def _escape(self, point: Point, direction: Vector, noise: float) -> Point | None:
        for share in (sign * size for size in _ESCAPES for sign in (1.0, -1.0)):
            x = self._box.project(point.x + share * direction)
            f = self._objective.value(x)
            if (
                -math.inf < f < point.f - noise
                and (end := self._objective.point(x, f, self._box)).finite
            ):
                return end
        return None
