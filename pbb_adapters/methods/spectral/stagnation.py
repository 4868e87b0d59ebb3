"""Noticing that descent gains next to nothing, or nothing at all."""

from __future__ import annotations

import math

from ...foundation.core.point import Point
from ...foundation.problem.iterates import Stall
from ...foundation.problem.problem import Problem
from .line_search import MEMORY

#: The steps that may pass without a gain, plus half of those taken before the last gain.
_PATIENCE = 3 * MEMORY
#: In a learned metric such a spell means that noise rules: surely so, if the gradient is noisy.
_LEARNED_PATIENCE = {False: 50, True: 10}
#: The fewest steps in a window. It is also at least `_FRACTION` of the steps so far.
_WINDOW, _FRACTION = 10, 0.1
#: A plain step counts as this much of one, since such steps gain in bursts.
_PLAIN_PACE = 0.1
#: A change in f is negligible below this fraction, for each step, of both f and its whole decrease.
_NEGLIGIBLE = 3e-6


class Stagnation:
    """A run ends after a long spell without gain. One that is only slow is reported, and goes on.

    It is slow if a window of steps leaves f and the gradient as the window before has left them.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, options = problem, problem.options
        self._may_end = options.preset == "default"
        # With a set tolerance, the counts of the plain rule are to be its own.
        self._plain_pace = _PLAIN_PACE if options.default_gtol else 0.0
        self._steps, self._window, self._end = 0.0, _WINDOW, _WINDOW
        self._norm = math.inf
        #: The lowest value at the end of the last window, and the least norm in its last steps.
        self._last = problem.origin.value, math.inf

    def begin(self, start: Point) -> None:
        self._count = self._last_gain = 0
        self._lowest = self._level = start.f
        self._least_norm = math.inf

    def note(self, point: Point, noise: float, learned: bool) -> Stall | None:
        """Take in a step. A gain is a decrease in f or, where f is level, in the gradient."""
        f, count = point.f, self._count + 1
        self._count = count
        if f < self._lowest:
            self._lowest = f
        if f < self._level - noise:
            self._level, self._least_norm, self._last_gain = f, math.inf, count
        elif f <= self._lowest + noise and point.norm < self._least_norm:
            self._least_norm, self._last_gain = point.norm, count
        elif self._may_end:
            patience = _LEARNED_PATIENCE[self._problem.functions.noisy] if learned else _PATIENCE
            if count > 1.5 * self._last_gain + patience:
                return Stall.NO_DESCENT
        self._steps += 1.0 if learned else self._plain_pace
        if self._end - self._steps >= 3:  # a norm costs passes over memory
            return None
        self._norm = min(self._norm, point.norm)
        return Stall.SLOW if self._steps >= self._end and self._was_slow(noise) else None

    def _was_slow(self, noise: float) -> bool:
        """End a window, and begin the next."""
        lowest, (last_lowest, last_norm) = self._lowest, self._last
        scale = min(abs(lowest), abs(self._problem.origin.value - lowest))
        is_level = abs(lowest - last_lowest) <= noise + _NEGLIGIBLE * self._window * scale
        is_slow = is_level and self._norm >= 0.5 * last_norm
        self._last, self._norm = (lowest, self._norm), math.inf
        self._window = max(self._window * (1 + is_slow), int(_FRACTION * self._steps))
        self._end += self._window
        return is_slow
