"""The best point of a solve."""

from __future__ import annotations

import numpy as np

from ..foundation.core.point import Point
from ..foundation.problem.iterates import NEARLY_FEASIBLE
from ..foundation.problem.problem import Problem
from ..foundation.problem.scaled_tolerances import ScaledTolerances
from ..foundation.problem.tolerances import Tolerances

#: Cancellation may put the first relative error into f. It is suspected between two points if one
#: is nearer to the KKT conditions by the second factor.
_CANCELLATION, _FAR_FLATTER = 1e-11, 10.0
#: A point is also nearly feasible at this fraction of the violation at the start.
_NEARER = 0.1


class Incumbent:
    """Is offered every iterate, whichever method made it.

    Attributes
    ----------
    best
        The lowest feasible point, or else the least infeasible. Among values that differ only by
        noise, the point nearest to the KKT conditions wins.
    accepted
        The same among the points at which the tolerances hold, if there are any.
    last
        The last iterate.
    """

    def __init__(self, problem: Problem, start: Point) -> None:
        self._objective, self.tolerances = problem.objective(), Tolerances.required(problem)
        if (ipopt := problem.options.ipopt) is not None and ipopt.desired is not None:
            self.tolerances = ScaledTolerances(problem, start, ipopt.desired)
        self.restart(start)

    @property
    def preferred(self) -> Point:
        """The accepted point, or the best if none is."""
        return self.accepted or self.best

    def restart(self, point: Point) -> None:
        """Forget all points but this one."""
        self.best, self._first, self._lowest = point, point.fun, point.fun
        self.last = point
        self.accepted: Point | None = None
        self.feasible = self._is_feasible(point)

    def _is_feasible(self, point: Point) -> bool:
        if not 0.0 < point.violation <= self.tolerances.ctol:
            return point.violation == 0.0
        return not self.tolerances.unmet(point, point.violations).any()

    def margin(self, point: Point, other: Point) -> float:
        """Return by how much f may differ between two points through noise and violations."""
        noise = self._objective.noise(point.fun)
        if point.multipliers.size:
            # Multipliers may be far too large, as where constraints are dependent, or be missing.
            violations = point.violations + other.violations
            prices = (np.abs(each.multipliers) for each in (point, other) if each.multipliers.any())
            noise += 2.0 * min((float(price @ violations) for price in prices), default=0.0)
        return noise

    def is_lower(self, point: Point, other: Point) -> bool:
        return point.fun < other.fun - self.margin(point, other)

    def has_gained_on(self, old: Point) -> bool:
        """Return whether the best point is feasible, and clearly better than `old`."""
        best = self.best
        return self.feasible and (
            not self._is_feasible(old)
            or best.fun < old.fun - 10.0 * self.margin(best, old)
            or best.kkt_error < 0.5 * old.kkt_error
        )

    def is_ahead(self, point: Point, start: Point) -> bool:
        """Return whether it is nearly feasible, and the lowest even with its violations priced."""
        if not point.violation <= max(_NEARER * start.violation, NEARLY_FEASIBLE):
            return False
        if not self.feasible:
            return point.violation <= 2.0 * self.best.violation
        return point is self.best or self.is_lower(point, self.best)

    def offer(self, point: Point) -> None:
        best, self.last = self.best, point
        if point is best or not point.finite:
            return
        if not self.feasible:
            feasible = self._is_feasible(point)
            if feasible or (point.violation, point.fun) < (best.violation, best.fun):
                self.best, self.feasible, self._lowest = point, feasible, point.fun
                self._first = np.inf
            return
        if point.violation > self.tolerances.ctol:
            return
        f, margin = point.fun, self.margin(point, best)
        if f < self._lowest - margin - _CANCELLATION * abs(f) and not point.violation:
            self.best, self._lowest = point, f  # as after most steps
            return
        if abs(f - best.fun) <= (doubt := _CANCELLATION * abs(f)):
            errors = point.kkt_error, best.kkt_error
            margin += doubt * (max(errors) > _FAR_FLATTER * min(errors))
        if f < self._lowest:
            self._lowest = f
        if not (better := f < best.fun - margin):
            # A tie is measured from the lowest value, so that many ties cannot add up to a rise.
            top = (
                best.fun + margin
                if point.multipliers.size
                else min(self._lowest + margin, self._first)
            )
            better = f <= top and point.kkt_error < best.kkt_error
        if better and self._is_feasible(point):
            self.best = point

    def accept(self, point: Point | None) -> None:
        """Make `point` the accepted one. With None, there is none any more."""
        self.accepted = point

    def offer_accepted(self, point: Point) -> None:
        """Take in a point at which the tolerances hold."""
        old = self.accepted
        if (
            old is None
            or self.is_lower(point, old)
            or (point.kkt_error <= old.kkt_error and not self.is_lower(old, point))
        ):
            self.accepted = point
