"""The default way to make a spectral step safe. Nothing in it depends on the units of f."""

from __future__ import annotations

import math
from collections import deque
from itertools import accumulate, islice

import numpy as np

from ...foundation.core.objective import SUFFICIENT_DECREASE, Objective, shrinkage
from ...foundation.core.point import Point
from ...foundation.core.vectors import max_norm
from ...foundation.derivatives.slope_check import slope_mismatch
from ...foundation.problem.iterates import Stall
from ...foundation.problem.problem import Problem
from .metrics import Metric
from .step import Step

#: The paper's 10 rejects long steps that would have paid off: about 8% more evaluations.
MEMORY = 100
#: Steps in a learned metric are right more often, and a rise is more often a mistake.
LEARNED_MEMORY = 3
#: A step is too short if it keeps this fraction of its slope (Wolfe's c2).
_STEEP = 0.9
#: It then grows by at most this factor.
_GROWTH = 4.0
#: Near an inflection the pairs see no curvature. So a learned step may promise only this many
#: times the recent changes in f, until it is lengthened.
_BOLDEST = 4.0
#: The first pairs know little, so for so many steps a trial goes at most this many times as far as
#: any step has, until it is lengthened. Far beyond, a model may not even be defined.
_OPENING, _FARTHEST = 10, 4.0
#: A step is too long if it ends on this many times its first slope, in the other direction.
_WALL = 1e3
#: A step is lengthened up to so many trials, so that a run to infinity is seen before it overflows.
_MOST_TRIALS = 9


class LineSearch:
    """Nonmonotone backtracking (Grippo, Lampariello and Lucidi) that survives rounding.

    A trial is accepted if it is sufficiently below the highest of the recent values. Once a
    change in f is no larger than its `noise`, the change is taken from the slopes at both ends
    of the step instead. The window therefore holds changes, not values.
    """

    def __init__(self, problem: Problem, objective: Objective, start: Point) -> None:
        self._objective, self._options, self._budget = objective, problem.options, problem.budget
        self._drops: deque[float] = deque(maxlen=MEMORY - 1)  # newest first
        self._window = MEMORY
        self._first_size = abs(start.f)
        self._measured_noise = self._longest = 0.0
        #: Set while values that are not finite keep turning up.
        self.obstacle: Stall | None = None

    def noise(self, f: float) -> float:
        """Return the noise in the value `f`: as expected, or as seen if that is more."""
        return max(self._objective.noise(f), self._measured_noise)

    def first_length(self, metric: Metric, start: Point) -> float:
        return metric.first_length(start)

    def fallback_length(self, step: Step, end: Point, ss: float, yy: float) -> float:
        """Return a length for use after a step that showed no positive curvature."""
        if 0.0 < yy < math.inf and ss < math.inf:
            return math.sqrt(ss) / math.sqrt(yy)
        return 10.0 * step.length

    def propose(self, metric: Metric, origin: Point, length: float, noise: float) -> Step:
        self._window = LEARNED_MEMORY if metric.learned else MEMORY
        step = metric.step(origin, min(max(length, 1e-305), 1e305))
        if metric.learned and self._drops:
            most = _BOLDEST * max(map(abs, islice(self._drops, LEARNED_MEMORY)))
            if -step.slope > most > _BOLDEST * noise:
                step.shorten(most / -step.slope)
        if 0 < len(self._drops) < _OPENING and self._options.memory != 0:
            reach, most = max_norm(step.end - origin.x), _FARTHEST * self._longest
            if reach > most > 0.0:
                step.shorten(most / reach)
        return step

    def lengthen(self, step: Step, end: Point) -> tuple[Step, Point]:
        """Go on while the slope has hardly changed, so that the pair will show the curvature."""
        objective, trials = self._objective, 1
        while (end_slope := step.end_slope(end)) < _STEEP * step.slope:
            if (
                trials >= min(self._options.maxls, _MOST_TRIALS)
                or not self._budget.evaluations_left
            ):
                break
            longer = step.longer(1.0 / max(1.0 - end_slope / step.slope, 1.0 / _GROWTH))
            if not -math.inf < longer.slope < 1.5 * step.slope:  # the bounds are in the way
                break
            f = objective.value(evaluation := objective.functions.at(longer.end))
            if not (-math.inf < f < end.f and (further := objective.point(evaluation, f)).finite):
                break
            if self._has_hit_a_wall(longer, further):
                break
            self._note(longer, further, f - end.f - self._drops.popleft())
            step, end, trials = longer, further, trials + 1
        return step, end

    def search(self, step: Step, noise: float) -> Point | Stall:
        """Shorten `step` until its end is acceptable, and return that end."""
        functions, origin = self._objective.functions, step.origin
        rise = None  # of the last trial that was rejected for its value
        for trial in range(self._options.maxls):
            if functions.is_forward and not functions.resolves(origin.x, step.end):
                return Stall.UNRESOLVED
            f, end = self._try(step, noise)
            if not math.isfinite(f):
                if self.obstacle is not Stall.DIVERGED:
                    self.obstacle = Stall.DIVERGED if f == -math.inf else Stall.NOT_FINITE
                step.shorten(0.1 if trial else 0.5)
                continue
            change = f - origin.f
            unresolved = abs(change) <= noise
            if end is None:
                rise = change
            elif self._has_hit_a_wall(step, end):
                step.shorten(0.5)
                continue
            elif unresolved:
                end_slope = step.end_slope(end)
                change = 0.5 * (step.slope + end_slope)
                if trial and end_slope <= _STEEP * step.slope and self._is_stuck(step, rise):
                    return self.obstacle or Stall.NO_DESCENT
            if end is not None and (not unresolved or self._acceptable(change, step)):
                self._note(step, end, change)
                if not trial and not unresolved and self.obstacle is not Stall.DIVERGED:
                    self.obstacle = None
                return end
            step.shorten(shrinkage(step.slope, change))
        return self.obstacle or Stall.LINE_SEARCH

    def _has_hit_a_wall(self, step: Step, end: Point) -> bool:
        """Return whether a step ends on a far steeper slope, as beside the pole of a logarithm.

        f may be lower there, but each later step could only double the distance from the pole.
        """
        is_free = self._options.memory == 0 or not self._options.line_search
        return not is_free and step.end_slope(end) > _WALL * -step.slope > 0.0

    def _note(self, step: Step, end: Point, change: float) -> None:
        self._drops.appendleft(-change)
        if len(self._drops) < _OPENING:
            self._longest = max(self._longest, max_norm(end.x - step.origin.x))

    def _try(self, step: Step, noise: float) -> tuple[float, Point | None]:
        """Return the value at the end of `step`, and the point unless that value rules it out."""
        if not step.slope > -math.inf:  # an end that has overflowed is not shown to the user
            return math.nan, None
        evaluation = self._objective.functions.at(step.end)
        f = self._objective.value(evaluation)
        change = f - step.origin.f
        if not (math.isfinite(f) and (abs(change) <= noise or self._acceptable(change, step))):
            return f, None
        end = self._objective.point(evaluation, f)
        return (f, end) if end.finite else (math.nan, None)

    def _acceptable(self, change: float, step: Step) -> bool:
        excess = change - SUFFICIENT_DECREASE * step.slope
        return (
            excess <= 0.0
            or any(excess <= height for height in accumulate(islice(self._drops, self._window - 1)))
            or not self._options.line_search
        )

    def _is_stuck(self, step: Step, rise: float | None) -> bool:
        """Longer steps failed, yet the slope has hardly changed: find out which is to blame."""
        origin = step.origin
        if rise is not None:
            if slope_mismatch(self._objective, origin, self.noise(origin.f)):
                return True
            # f is noisier than its size suggests, as when it is a difference of large terms.
            if 0.0 < rise <= 1e-6 * max(abs(origin.f), self._first_size):
                self._measured_noise = 8.0 * rise
                return False
        return np.array_equal(step.end, origin.x)
