"""The evidence for the verdict that a problem is unbounded."""

from __future__ import annotations

import math

import numpy as np

from ...foundation.core.point import Point
from ...foundation.problem.iterates import Iterate, Stall
from ...foundation.problem.problem import Problem

#: Far out, a constraint holds if it is met to this fraction of its terms.
_FAR_FEASIBLE = 1e-12
#: There f must have made `_LATE_FALL` of its fall since x was `_LAST_STRETCH` times smaller.
_LATE_FALL, _LAST_STRETCH = 1e-2, 1e10
#: Below this, f is about to overflow.
_LOWEST = -1e307
#: The size of x costs a pass over memory, so it is taken once in so many steps.
_LOOK_EVERY = 8


class Divergence:
    """Watches for feasible points that leave for infinity while f keeps falling."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._first = problem, problem.origin.value
        #: The lowest feasible value before the last stretch to the horizon.
        self._near = math.inf

    def is_suspect(self, point: Point, step: int) -> bool:
        """Return whether a point without constraints has run away, if that is looked into."""
        return point.f < _LOWEST or (not step % _LOOK_EVERY and self._problem.diverged(point.x))

    def proves_unbounded(self, iterate: Iterate, best: Point, is_feasible: bool) -> bool:
        problem, point, stall = self._problem, iterate.point, iterate.stall
        if problem.rows is None:
            if stall is Stall.DIVERGED or point.f < _LOWEST:
                return True
            return point is best and self.is_suspect(point, 0 if stall else problem.budget.nit)
        ctol = problem.options.ctol
        if point.violation <= ctol and not problem.diverged(_LAST_STRETCH * point.x):
            self._near = min(self._near, point.fun)
        # Out there rounding hides any violation, so the constraints must have been met before.
        if not (point.finite and is_feasible and problem.diverged(point.x)):
            return False
        terms = point.evaluation.jacobian().largest_terms(np.abs(point.x))
        near = self._first if self._near == math.inf else self._near
        falling = near - point.fun > _LATE_FALL * abs(self._first - near)
        return falling and bool((point.violations <= np.maximum(ctol, _FAR_FEASIBLE * terms)).all())
