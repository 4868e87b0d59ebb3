"""What the judge measures gains, gradients and steps beside."""

from __future__ import annotations

import math

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.sizes import nudged
from ...foundation.core.state import Arrays
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.derivatives.hessian import Hessian
from ...foundation.problem.problem import Problem

#: An earlier solve's fall counts up to this many times the size of f.
_MOST_INHERITED = 1e3
#: A point is nearly a solution if its slope is below this fraction of those nearby.
_NEARLY_STATIONARY = 1e-4
#: It is near the start if no variable has moved by more than this fraction of the largest.
_NEAR = 0.05


def _slope_nearby(problem: Problem, point: Point) -> float:
    """Return the slope that curvature gives f at a distance of the variables' sizes."""
    sizes = problem.sizes.at(point.x) * (problem.box.lower < problem.box.upper)
    if not sizes.any() or problem.options.region_name:
        return 0.0
    alone = problem.point(point.evaluation)
    with problem.budget.probing():
        slopes = Hessian(problem, alone).times(nudged(0.0 * sizes, sizes, 1.0))
    return max_norm(slopes[np.isfinite(slopes)])


class Scale:
    """The whole fall in f, the norm of the first gradient, and the sizes of the variables.

    A warm start understates all three: it is near the answer, and has entries near zero. So those
    of the earlier solve count too, if its metric fits this function.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._earlier: Arrays | None = None
        self.fall, self.first_norm = 0.0, problem.origin.norm
        #: Whether no tolerance is set, and no slope so far has been of ordinary size.
        self.is_faint = problem.options.default_gtol and not problem.functions.constant_objective
        #: The steepest slope so far, if any was measured; and the unit of the default tolerance.
        self._steepest: float | None = None
        self._unit = 1.0
        #: The slope at a distance of the variables' sizes, once it is measured.
        self._nearby: float | None = None

    def inherit(self, metric_fits: bool) -> None:
        problem = self._problem
        saved = problem.ledger.take(
            "scale", fall=(), norm=(), reach=(), sizes=problem.origin.x.shape
        )
        self._earlier = saved if metric_fits else None

    def may_change(self, point: Point) -> bool:
        """Return whether `follow` could change `gtol`, for a point without constraints."""
        return not self._problem.options.gtol < point.norm <= (self._steepest or 0.0)

    def follow(self, point: Point) -> float:
        """Take in the slopes at a point. Return the factor by which the default `gtol` changes.

        It is relative to the steepest slope, if that is below 1, so that neither a small f nor a
        large x makes it easier to meet.
        """
        problem, gradient = self._problem, point.projected_gradient()
        if problem.rows is not None:  # the constraints' normals must cancel that of f
            gradient = point.evaluation.gradient()[problem.box.lower < problem.box.upper]
        steepest = max(max_norm(gradient[np.isfinite(gradient)]), self._steepest or 0.0)
        if self._steepest is None:
            steepest = max(steepest, self._at(point)[1] if problem.rows is None else 0.0)
        if self._may_have_started_near(point, steepest):
            if self._nearby is None:
                can_probe = problem.budget.evaluations_left
                self._nearby = _slope_nearby(problem, point) if can_probe else 1.0
            if point.norm < _NEARLY_STATIONARY * self._nearby:
                steepest = max(steepest, self._nearby)
        self._steepest, old = steepest, self._unit
        # A power of two, so that the tolerance is exact in any units.
        self._unit = min(math.ldexp(1.0, math.frexp(steepest)[1]), 1.0)
        self.is_faint = steepest < 0.5
        return self._unit / old

    def _may_have_started_near(self, point: Point, steepest: float) -> bool:
        """Return whether only the small slopes of the start keep a point near it from passing."""
        problem, gtol = self._problem, self._problem.options.gtol
        if not 0.0 < steepest < 0.5 or not gtol * steepest < point.norm <= gtol:
            return False
        move = point.x - problem.origin.x
        return max_norm(move / problem.sizes.at(point.x)) <= _NEARLY_STATIONARY or max_norm(
            move
        ) <= _NEAR * max_norm(problem.origin.x)

    def _at(self, point: Point) -> tuple[float, float, Vector | None]:
        """Return the fall, the first norm, and the least sizes."""
        origin, earlier = self._problem.origin, self._earlier
        fall = origin.value - point.fun
        if fall < 0.0:  # from an infeasible start, which may be any distance below
            fall = min(-fall, abs(point.fun))
        if earlier is None or not (earlier["fall"] > 0.0 and earlier["reach"] > 0.0):
            return fall, origin.norm, None
        # They shrink with x, as on a quadratic, and with f.
        of_f = math.sqrt(_MOST_INHERITED * (abs(point.fun) + fall) / earlier["fall"])
        share = float(min(1.0, max_norm(point.x) / earlier["reach"], of_f))
        fall = max(fall, share**2 * float(earlier["fall"]))
        sizes = np.minimum(earlier["sizes"], max_norm(point.x))
        return fall, max(origin.norm, share * float(earlier["norm"])), sizes

    def measure(self, point: Point) -> None:
        """Bring all three up to date, for a point that is to be examined."""
        self.revise_sizes(point)
        self.fall, self.first_norm, self._problem.sizes.least = self._at(point)

    def revise_sizes(self, point: Point) -> None:
        if point.fun < (first := self._problem.origin.value):
            self._problem.sizes.revise(point.x, max(abs(first), first - point.fun))

    def arrays(self, point: Point) -> Arrays:
        fall, norm, least = self._at(point)
        sizes = self._problem.sizes.typical()
        reach = max(max_norm(point.x), max_norm(self._problem.origin.x))
        sizes = sizes if least is None else np.maximum(sizes, least)
        return {"fall": fall, "norm": norm, "reach": reach, "sizes": sizes}
