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
#: From this many variables, a vector is worth a pass over memory to make it again.
_LARGE = 100_000

#: A step, and the point at its end.
Found = tuple[Step, Point]


class LineSearch:
    """Nonmonotone backtracking (Grippo, Lampariello and Lucidi) that survives rounding.

    A trial is accepted if it is sufficiently below the highest of the recent values. Once a
    change in f is no larger than its `noise`, the change is taken from the slopes at both ends
    of the step instead. The window therefore holds changes, not values.
    """

    def __init__(self, problem: Problem, objective: Objective, start: Point) -> None:
        self._objective, self._options, self._budget = objective, problem.options, problem.budget
        self._drops: deque[float] = deque(maxlen=MEMORY - 1)  # newest first
        self._first_size, self._is_large = abs(start.f), start.x.size >= _LARGE
        self._measured_noise = self._longest = 0.0
        #: Without memory there are no pairs to protect, and the plain rule keeps its own steps.
        self._has_memory = problem.options.memory != 0
        #: Set while values that are not finite keep turning up.
        self.obstacle: Stall | None = None

    def noise(self, f: float) -> float:
        """Return the noise in the value `f`: as expected, or as seen if that is more."""
        noise = self._objective.noise(f)
        return noise if noise > self._measured_noise else self._measured_noise

    def first_length(self, metric: Metric, start: Point) -> float:
        return metric.first_length(start)

    def fallback_length(self, step: Step, end: Point, ss: float, yy: float) -> float:
        """Return a length for use after a step that showed no positive curvature."""
        if 0.0 < yy < math.inf and ss < math.inf:
            return math.sqrt(ss) / math.sqrt(yy)
        return 10.0 * step.length

    def step(self, metric: Metric, origin: Point, length: float, noise: float) -> Found | Stall:
        """Return an acceptable step from `origin`, with its end."""
        if not 1e-305 < length < 1e305:
            length = min(max(length, 1e-305), 1e305)
        step, drops = metric.step(origin, length), self._drops
        if metric.learned and drops and -step.slope > _BOLDEST * abs(drops[0]):
            most = _BOLDEST * max(map(abs, islice(drops, LEARNED_MEMORY)))
            if -step.slope > most > _BOLDEST * noise:
                step.shorten(most / -step.slope)
        reach = 0.0
        if self._has_memory and 0 < len(drops) < _OPENING:
            reach, most = max_norm(step.s), _FARTHEST * self._longest
            if reach > most > 0.0:
                step.shorten(most / reach)
                reach = 0.0
        proposed = step.length
        end = self._backtrack(step, noise, LEARNED_MEMORY if metric.learned else MEMORY)
        if isinstance(end, Stall):
            return end
        if self._has_memory:
            if step.length == proposed and step.end_slope < _STEEP * step.slope:
                step, end = self._lengthen(step, end)
            if len(drops) < _OPENING:
                is_known = reach and step.length == proposed
                self._longest = max(self._longest, reach if is_known else max_norm(step.s))
        return step, end

    def _backtrack(self, step: Step, noise: float, window: int) -> Point | Stall:
        """Shorten `step` until its end is acceptable, and return that end."""
        objective, functions, origin = self._objective, self._objective.functions, step.origin
        rise = None  # of the last trial that was rejected for its value
        for trial in range(self._options.maxls):
            if functions.is_forward and not functions.resolves(origin.x, step.end):
                return Stall.UNRESOLVED
            if self._is_large:
                step.release()
            # An end that has overflowed is not shown to the user.
            evaluation = functions.at(step.end) if step.slope > -math.inf else None
            f = math.nan if evaluation is None else objective.value(evaluation)
            change = f - origin.f
            unresolved = -noise <= change <= noise
            if evaluation is None or not -math.inf < f < math.inf:
                factor = self._meet_obstacle(f, trial)
            elif not (unresolved or self._acceptable(change, step, window)):
                rise, factor = change, shrinkage(step.slope, change)
            elif not (end := objective.point(evaluation, f)).finite:
                factor = self._meet_obstacle(math.nan, trial)
            elif self._has_hit_a_wall(step, end):
                factor = 0.5
            elif not unresolved:
                self._drops.appendleft(-change)
                if self.obstacle and not (trial or self.obstacle is Stall.DIVERGED):
                    self.obstacle = None
                return end
            else:
                end_slope = step.slope_at(end)
                if trial and end_slope <= _STEEP * step.slope and self._is_stuck(step, rise):
                    return self.obstacle or Stall.NO_DESCENT
                if self._acceptable(change := 0.5 * (step.slope + end_slope), step, window):
                    self._drops.appendleft(-change)
                    return end
                factor = shrinkage(step.slope, change)
            del evaluation
            step.shorten(factor)
        return self.obstacle or Stall.LINE_SEARCH

    def _meet_obstacle(self, f: float, trial: int) -> float:
        """Note a trial that is not finite. Return the factor by which to shorten the step."""
        if self.obstacle is not Stall.DIVERGED:
            self.obstacle = Stall.DIVERGED if f == -math.inf else Stall.NOT_FINITE
        return 0.1 if trial else 0.5

    def _lengthen(self, step: Step, end: Point) -> Found:
        """Go on while the slope has hardly changed, so that the pair will show the curvature."""
        objective = self._objective
        for _ in range(min(self._options.maxls, _MOST_TRIALS) - 1):
            if not (step.end_slope < _STEEP * step.slope and self._budget.evaluations_left):
                break
            longer = step.longer(1.0 / max(1.0 - step.end_slope / step.slope, 1.0 / _GROWTH))
            if not -math.inf < longer.slope < 1.5 * step.slope:  # the bounds are in the way
                break
            if self._is_large:
                step.release()
                longer.release()
            f = objective.value(evaluation := objective.functions.at(longer.end))
            if not (-math.inf < f < end.f and (further := objective.point(evaluation, f)).finite):
                break
            if self._has_hit_a_wall(longer, further):
                break
            self._drops[0] += end.f - f
            step, end = longer, further
        return step, end

    def _has_hit_a_wall(self, step: Step, end: Point) -> bool:
        """Return whether a step ends on a far steeper slope, as beside the pole of a logarithm.

        f may be lower there, but each later step could only double the distance from the pole.
        """
        if not self._has_memory:
            return False
        step.end_slope = step.slope_at(end)
        return step.end_slope > _WALL * -step.slope > 0.0 and self._options.line_search

    def _acceptable(self, change: float, step: Step, window: int) -> bool:
        excess = change - SUFFICIENT_DECREASE * step.slope
        if excess <= 0.0 or not self._options.line_search:
            return True
        return any(excess <= height for height in accumulate(islice(self._drops, window - 1)))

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
