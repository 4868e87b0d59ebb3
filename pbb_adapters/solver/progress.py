"""Noticing that the iterates have come to rest, although no method has given up."""

from __future__ import annotations

import math

from ..foundation.core.point import Point
from ..foundation.problem.iterates import Iterate, Kind
from ..foundation.problem.problem import Problem

#: The fewest steps in a window. It is also at least `_FRACTION` of the run so far.
_WINDOW, _FRACTION = 10, 0.1
#: A plain step counts as this much of one, since such steps gain in bursts.
_PLAIN_PACE = 0.1
#: A change in f is negligible below this fraction, for each step, of both f and its whole fall.
_NEGLIGIBLE = 3e-6


class Progress:
    """Compares each window of steps with the one before."""

    def __init__(self, problem: Problem, start: Point) -> None:
        self._problem, self._first = problem, problem.origin.value
        self._window = self._end = _WINDOW
        self._steps, self._lowest, self._last_lowest = 0.0, math.inf, start.fun
        self._norm = self._violation = self._last_norm = self._last_violation = math.inf

    def is_slow(self, iterate: Iterate) -> bool:
        """Return whether a window has just ended that left f and the KKT errors as they were."""
        point, options = iterate.point, self._problem.options
        if iterate.kind is Kind.PLAIN and not options.default_gtol:
            return False  # the plain rule has long dry spells, and its counts are to be its own
        self._steps += _PLAIN_PACE if iterate.kind is Kind.PLAIN else 1.0
        self._lowest = min(self._lowest, point.fun)
        if self._end - self._steps < 3:  # a norm costs passes over memory
            self._norm = min(self._norm, point.norm)
            self._violation = min(self._violation, point.violation)
        if self._steps < self._end:
            return False
        lowest, noise = self._lowest, self._problem.objective().noise(self._lowest)
        negligible = noise + _NEGLIGIBLE * self._window * min(
            abs(lowest), abs(self._first - lowest)
        )
        slow = (
            abs(lowest - self._last_lowest) <= negligible
            and self._norm >= 0.5 * self._last_norm
            and self._violation >= 0.5 * self._last_violation
        )
        self._last_lowest = lowest
        self._last_norm = self._norm
        self._last_violation = self._violation
        self._lowest = self._norm = self._violation = math.inf
        self._window = max(self._window * (1 + slow), int(_FRACTION * self._steps))
        self._end += self._window
        return slow
