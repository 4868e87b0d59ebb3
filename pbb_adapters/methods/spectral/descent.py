"""Spectral projected gradient descent: one loop for every rule, metric, region and preset."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ...foundation.core.objective import Objective
from ...foundation.core.point import Point
from ...foundation.core.vectors import two_norm
from ...foundation.problem.iterates import Iterate, Iterates, Kind, Stall
from ...foundation.problem.problem import Problem
from .line_search import LineSearch
from .metric_choice import MetricChoice
from .paper_search import PaperSearch
from .rules import PBB
from .stagnation import Stagnation

#: Where a step that is too short will be lengthened, the first is this fraction of the usual one.
_CAUTION = 0.25
#: It is up to this fraction if few variables move.
_ALONE = 0.6

#: Takes an iterate that calls for no decision, with whether its metric was the learned one.
#: Returns False for any other, which is then yielded.
Routine = Callable[[Point, bool], bool]


class Descent:
    """Runs on one objective."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        metrics: MetricChoice,
        routine: Routine | None = None,
    ) -> None:
        self._problem, self._objective, self._metrics = problem, objective, metrics
        self._options, self._routine = problem.options, routine
        self._stagnation = Stagnation(problem)

    def iterates(self, point: Point) -> Iterates:
        metrics, routine, stagnation = self._metrics, self._routine, self._stagnation
        kind_of_search = LineSearch if self._options.preset == "default" else PaperSearch
        search = kind_of_search(self._problem, self._objective, point)
        metric, fixed, learner = metrics.current, metrics.fixed, metrics.learned or metrics.fixed
        rule, m, noise = self._new_rule(), math.nan, search.noise(point.f)
        metrics.length = length = self._first_length(search, point)
        stagnation.begin(point)
        while point.gg or point.norm:
            # The metric gives a direction, and the line search a point along it.
            found = search.step(metric, point, length, noise)
            if isinstance(found, Stall):
                return found
            (step, point), learned = found, metric.learned
            taken = (step.length * length if learned else step.length), m

            # The metric takes the step in, and the rule turns what it measures into a length.
            ss, sy, yy = learner.update(step, point)
            if learner.ready is not (metric is learner):  # the rule's memory is in other units
                metric, rule = learner if learner.ready else fixed, self._new_rule()
            if sy > 0.0 and 0.0 < ss / sy < math.inf and yy > 0.0 and sy / yy > 0.0:
                length, m = rule.step(ss, sy, yy), getattr(rule, "m", math.nan)
                if not length >= 0.0:
                    raise ValueError(f"the step rule returned {length!r}, not a positive length")
            else:  # there was no positive curvature
                m = math.nan
                if hasattr(rule, "skip"):
                    rule.skip()
                if metric.learned:
                    length *= max(step.length, 2.0)
                elif learned:
                    length = search.first_length(metric, point)
                else:
                    length = search.fallback_length(step, point, ss, yy)
            metrics.length, noise = length, search.noise(point.f)
            del step, found  # and with them the old point, before the next arrays are made

            stall = stagnation.note(point, noise, learned)
            if stall or not (routine and routine(point, learned)):
                is_slow = stall is Stall.SLOW
                kind = Kind.LEARNED if learned else Kind.PLAIN
                yield Iterate(point, kind, *taken, stall if is_slow else None)
                if stall and not is_slow:
                    break
        return search.obstacle or Stall.NO_DESCENT

    def _first_length(self, search: LineSearch, start: Point) -> float:
        metrics, given = self._metrics, self._options.first_step
        if inherited := metrics.take_inherited_length():
            return inherited
        if metrics.current.learned:
            return metrics.length
        length = given or search.first_length(metrics.fixed, start)
        if metrics.learned and not given:
            steepest = start.norm / (two_norm(start.projected_gradient()) or 1.0)
            length *= max(_CAUTION, _ALONE * steepest)
        return length

    def _new_rule(self) -> Any:
        rule = self._options.new_rule()
        if self._metrics.current.learned and isinstance(rule, PBB):
            rule.narrow()
        return rule
