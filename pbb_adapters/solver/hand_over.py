"""Where Newton's next run begins, so that no method's work is thrown away."""

from __future__ import annotations

from ..core.point import Point
from ..problem.iterates import NEARLY_FEASIBLE, Iterate, Iterates, Kind, SecondOrder
from .incumbent import Incumbent

#: A point is also nearly feasible at this fraction of the violation at the start.
_GAIN = 0.1
#: So many runs may end at the best value, to within this fraction.
_MOST_RETURNS, _SAME = 2, 1e-5


class HandOver:
    """Chooses between the start, an unfinished run and the first-order method's point.

    Attributes
    ----------
    reached, last_newton
        With constraints, the last iterates of the methods without a Hessian, and of Newton's.
    unfinished
        Newton's last run, if its turn ended before it did.
    """

    def __init__(self, incumbent: Incumbent, start: Point, warm: bool) -> None:
        self._incumbent, self._near = incumbent, max(_GAIN * start.violation, NEARLY_FEASIBLE)
        self._origin = self._start = (start, warm) if start.multipliers.size else None
        self._method: SecondOrder | None = None
        self.reached: Point | None = None
        self.last_newton: Point | None = None
        self._returns = 0
        self.unfinished: Iterates | None = None

    def note(self, iterate: Iterate) -> None:
        if iterate.kind is not None and iterate.point.multipliers.size:
            if iterate.kind is Kind.NEWTON:
                self.last_newton = iterate.point
            else:
                self.reached = iterate.point

    def next_run(self, newton: SecondOrder) -> Iterates:
        """Begin from the first-order method's point if that is ahead, or else go on as before."""
        reached, run, self.reached, self.unfinished = self.reached, self.unfinished, None, None
        if newton is not self._method:
            self._method, run, self._origin = newton, None, self._start
        if reached is not None and self._is_ahead(reached):
            return newton.iterates(reached, True)
        if run is not None:
            return run
        origin, warm = self._origin or (self._incumbent.best, False)
        self._origin = (origin, False) if warm else None  # which may yet be tried cold
        return newton.iterates(origin, warm)

    def _is_ahead(self, point: Point) -> bool:
        """Return whether it is nearly feasible, and the lowest even with its violations priced."""
        best = self._incumbent.best
        if not point.violation <= self._near:
            return False
        if not self._incumbent.feasible:
            return point.violation <= 2.0 * best.violation
        return point is best or self._incumbent.is_lower(point, best)

    def is_running(self, newton: SecondOrder) -> bool:
        return newton is self._method and self.unfinished is not None

    def keeps_returning(self) -> bool:
        """Take in the end of a run, and return whether too many have led to the best point.

        No multipliers prove that point, then, and more runs would find none.
        """
        incumbent, end = self._incumbent, self.last_newton
        if end is not None and incumbent.feasible and end.violation <= NEARLY_FEASIBLE:
            self._returns += abs(end.fun - incumbent.best.fun) <= _SAME * max(abs(end.fun), 1.0)
        return self._returns >= _MOST_RETURNS
