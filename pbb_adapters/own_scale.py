"""Judging, on the problem's own scale, a point that has passed the default tolerance.

A gradient may be small only because of the units of f or of x. The step that curvature predicts
does not depend on them.
"""

from __future__ import annotations

import math

import numpy as np

from .core.box import Box
from .core.budget import Budget
from .core.derivatives import DENSE_LIMIT
from .core.point import Point
from .core.program import Objective
from .core.sizes import Sizes
from .core.vectors import Vector, max_norm
from .newton.face import FaceModel
from .newton.hessian import Hessian
from .newton.prediction import Prediction
from .newton.saddle import SaddleSearch
from .newton.search import search
from .spectral.metric_choice import MetricChoice

#: A step is small if it changes no variable by more than this share of its size.
SMALL_STEP = 1e-4
#: After a doubtful point, the next tolerance is this share of its gradient.
TIGHTENING = 1e-2
#: Newton's method squares the error, so a step below this share is followed by a small one.
_MINOR_STEP = 2e-3
#: A step is not worth taking if it gains less than the first share of what the run has gained. If
#: it only moves variables that have shrunk to the share `_VANISHING`, the second is enough.
_LEAST_GAIN, _LEAST_VANISHING_GAIN, _VANISHING = 1e-22, 1e-13, 1e-2
#: A rough estimate of a step is followed up from this share on.
_ROUGH_STEP = 1e-3
#: The size of a variable that tends to zero is at least this share of its start.
_SHARE_OF_START = 1e-3
#: Up to this many free variables, the whole Hessian is always worth its evaluations.
_FEW = 10
#: Above this many, merely assembling a sparse Hessian would outweigh an easy solve.
_SADDLE_LIMIT = 20_000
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
        step = np.clip(step, self._box.lower - point.x, self._box.upper - point.x)
        gain, gained = -0.5 * float(point.projected_gradient() @ step), self._first_value - point.f
        np.abs(step, out=step)
        noise = 0.0 if point.noise is None else float(point.noise @ step)
        large = step > SMALL_STEP * sizes
        if gain <= max(_LEAST_GAIN * gained, noise) or not large.any():
            return False
        vanishing = np.abs(point.x[large]) < _VANISHING * self._sizes.typical()[large]
        return gain > _LEAST_VANISHING_GAIN * gained or not vanishing.all()

    def metric_doubts(self, point: Point, metrics: MetricChoice, moved: bool) -> bool:
        """Return whether the rule's own next step is large. That costs no evaluation."""
        if point.flat:
            return False
        if not moved:
            return True  # nothing is known of the curvature
        step = -metrics.current.inverse_hessian(point.projected_gradient(), metrics.length)
        if point.norm > 1e-3 * self._first_norm:  # too early to have met the flat directions
            step *= 100.0
        size = max(max_norm(point.x), max_norm(self._sizes.stated()))
        return self._large(point, step, size)

    def on_face(self, point: Point, noise: float) -> tuple[bool, Point | None]:
        """Look at a small problem through the user's map, where Newton steps cannot be taken.

        Return whether the way still to go is long, and a lower point if this is a saddle.
        """
        if point.x.size > DENSE_LIMIT or not self._objective.exact:
            return False, None
        model = FaceModel(self._objective, point, self._sizes.at(point.x), self._budget)
        bend = model.downhill_bend()
        lower = None if bend is None else self._escape(point, bend, noise)
        return not point.flat and self._large(point, model.step(), self._yardstick(point.x)), lower

    def _affords_hessian(self, point: Point, doubted: bool) -> bool:
        free = self._box.free(point.x, point.g)
        cheap = self._objective.has_hessian or free.sum() <= max(_FEW, self._budget.njev // 4)
        # A slope of exactly zero suggests a start on a saddle, or on a plateau.
        return bool(free.sum() <= DENSE_LIMIT and (cheap or doubted or not point.g[free].all()))

    def _rough_step(self, point: Point) -> Vector | None:
        """Return a step for the variables whose slope is large beside its rate of change, if any.

        Two random products find a variable so large that its slope looks negligible.
        """
        objective, random, x = self._objective, np.random.default_rng(0), point.x
        probe, rates = objective.precision ** (1 / 3), np.full_like(x, 1e-300)
        for _ in range(2):
            near = self._sizes.at(x)
            near *= random.choice([-probe, probe], x.size)
            near += x
            if self._box.bounded:  # turn back at a bound
                near = np.where(self._box.project(near.copy()) == near, near, 2.0 * x - near)
            change = objective.evaluate(self._box.project(near), self._box).g - point.g
            self._budget.nhev += 1
            np.fmax(rates, np.abs(change, out=change), out=rates)
            del near, change
        shares = np.clip(point.projected_gradient() * -probe / rates, -10.0, 10.0, out=rates)
        shares[np.abs(shares) < _ROUGH_STEP] = 0.0
        if not shares.any():
            return None
        shares *= self._sizes.at(x)
        return shares if self._large(point, shares, 0.0) else None

    def is_minor(self, point: Point, better: Point) -> bool:
        """Return whether a step is so short that the next Newton step would be small."""
        return bool((np.abs(better.x - point.x) <= _MINOR_STEP * self._yardstick(point.x)).all())

    def better_point(self, point: Point, noise: float, doubted: bool) -> Point | None:
        """Return where curvature leads, if that is far enough to matter."""
        if not self._affords_hessian(point, doubted):
            step = self._rough_step(point)
            if step is None:
                return self._off_large_saddle(point, noise)
            if not self._affords_hessian(point, True):
                return search(self._objective, self._box, point, step, noise)[0]
        return self._by_whole_hessian(point, noise)

    def _off_large_saddle(self, point: Point, noise: float) -> Point | None:
        """Follow negative curvature, if a known Hessian shows it at a fair cost."""
        objective, budget = self._objective, self._budget
        if not objective.has_hessian or objective.secant_hessian or point.x.size > _SADDLE_LIMIT:
            return None
        saddles = SaddleSearch.of(objective, self._box, None, self._sizes, budget)
        most = max(0.1 * budget.njev, 1.0)
        bend = saddles.direction(point.x, point.g, np.zeros(0), 2.0 * point.norm, most)
        return None if bend is None else self._escape(point, bend, noise)

    def _by_whole_hessian(self, point: Point, noise: float) -> Point | None:
        """Follow the Newton step if it is large, or else negative curvature."""
        objective, box, sizes = self._objective, self._box, self._sizes.at(point.x)
        free = np.flatnonzero(box.free(point.x, point.g))
        if not free.size:
            return None
        parts = (objective.gradient_at, None) if objective.secant_hessian else None
        hessian = Hessian(objective, box, point, free, self._sizes, self._budget, parts)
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
            x = point.beside(share * direction)
            f = self._objective.value(x)
            if (
                -math.inf < f < point.f - noise
                and (end := self._objective.point(x, f, self._box)).finite
            ):
                return end
        return None
