"""Spectral projected gradient descent: one loop for every rule, metric, region and preset."""

from __future__ import annotations

import itertools
import math
from typing import Any

from ...foundation.core.objective import Objective
from ...foundation.core.point import Point
from ...foundation.core.vectors import two_norm
from ...foundation.problem.iterates import Iterate, Iterates, Kind, Stall
from ...foundation.problem.problem import Problem
from .line_search import MEMORY, LineSearch
from .metric_choice import MetricChoice
from .metrics import Metric
from .paper_search import PaperSearch
from .rules import PBB
from .step import Step

#: The steps that may pass without a gain, plus half of those taken before the last gain.
_PATIENCE = 3 * MEMORY
#: In a learned metric such a spell means that noise rules: surely so, if the gradient is noisy.
_LEARNED_PATIENCE = {False: 50, True: 10}
#: Where a step that is too short will be lengthened, the first is this fraction of the usual one.
_CAUTION = 0.25
#: It is up to this fraction if few variables move.
_ALONE = 0.6


class Descent:
    """One run on one objective."""

    def __init__(self, problem: Problem, objective: Objective, metrics: MetricChoice) -> None:
        self._problem, self._objective, self._metrics = problem, objective, metrics
        self._options = problem.options

    def iterates(self, point: Point) -> Iterates:
        options, metrics = self._options, self._metrics
        as_printed = options.preset != "default"
        search = (PaperSearch if as_printed else LineSearch)(self._problem, self._objective, point)
        self._search, self._rule, self._m = search, self._new_rule(), math.nan
        if metrics.inherited_length:
            metrics.length, metrics.inherited_length = metrics.inherited_length, 0.0
        elif not metrics.current.learned:
            metrics.length = options.first_step or search.first_length(metrics.fixed, point)
            if metrics.learned and not options.first_step:
                steepest = point.norm / (two_norm(point.projected_gradient()) or 1.0)
                metrics.length *= max(_CAUTION, _ALONE * steepest)
        functions, lowest, level, norm, gained = self._objective.functions, point.f, point.f, 0.0, 0
        noise, metric = search.noise(point.f), metrics.current
        for count in itertools.count(1):
            if not (point.gg or point.norm):
                break
            step = search.propose(metric, point, metrics.length, noise)
            proposed, end = step.length, search.search(step, noise)
            if isinstance(end, Stall):
                return end
            if metrics.learned and step.length == proposed:
                step, end = search.lengthen(step, end)
            kind, length, m, point = Kind.PLAIN, step.length, self._m, end
            if metric.learned:
                kind, length = Kind.LEARNED, length * metrics.length
            metrics.length = self._next_length(metric, step, point)
            del step  # and with it the old point, before the next arrays are made
            yield Iterate(point, kind, length, m)
            # A gain is a fall in f or, where f is level, in the slope.
            noise, lowest = search.noise(point.f), min(lowest, point.f)
            if point.f < level - noise:
                level, norm, gained = point.f, 0.0, count
            elif point.f <= lowest + noise and point.norm < (norm or math.inf):
                norm, gained = point.norm, count
            elif not as_printed:
                patience = _PATIENCE if not metric.learned else _LEARNED_PATIENCE[functions.noisy]
                if count > 1.5 * gained + patience:
                    break
            metric = metrics.current
        return search.obstacle or Stall.NO_DESCENT

    def _new_rule(self) -> Any:
        rule = self._options.new_rule()
        if self._metrics.current.learned and isinstance(rule, PBB):
            rule.narrow()
        return rule

    def _next_length(self, before: Metric, step: Step, end: Point) -> float:
        """Let the metric measure a step, and the rule turn that into the next length."""
        metrics = self._metrics
        ss, sy, yy = (metrics.learned or metrics.fixed).measure(step, end)
        if metrics.current is not before:  # the rule's memory is in other units
            self._rule = self._new_rule()
        if sy > 0.0 and 0.0 < ss / sy < math.inf and yy > 0.0 and sy / yy > 0.0:
            length: float = self._rule.step(ss, sy, yy)
            if not length >= 0.0:
                raise ValueError(f"the step rule returned {length!r}, not a positive length")
            self._m = getattr(self._rule, "m", math.nan)
            return length
        self._m = math.nan
        if hasattr(self._rule, "skip"):
            self._rule.skip()
        if metrics.current.learned:
            return metrics.length * max(step.length, 2.0)
        if before.learned:
            return self._search.first_length(metrics.fixed, end)
        return self._search.fallback_length(step, end, ss, yy)
