"""Algorithm 1 of the paper, for the presets ``paper`` and ``paper-tables``."""

from __future__ import annotations

import math
from collections import deque

from ...foundation.core.objective import SUFFICIENT_DECREASE, Objective
from ...foundation.core.point import Point
from ...foundation.problem.iterates import Stall
from ...foundation.problem.problem import Problem
from .line_search import Found, LineSearch
from .metrics import Metric
from .step import Step


class PaperSearch(LineSearch):
    """The line search and safeguards as printed.

    ``paper-tables`` adds two departures that were inferred from the paper's evaluation counts:
    backtracking mostly quarters the step, and the first value leaves the window at once.
    """

    def __init__(self, problem: Problem, objective: Objective, start: Point) -> None:
        super().__init__(problem, objective, start)
        self._tables = problem.options.preset == "paper-tables"
        self._values = deque([] if self._tables else [start.f], maxlen=10)

    def first_length(self, metric: Metric, start: Point) -> float:
        return 1.0

    def fallback_length(self, step: Step, end: Point, ss: float, yy: float) -> float:
        gradient = end.projected_gradient()
        return max(1.0 / max(math.sqrt(gradient.dot(gradient)), 1e-5), 1.0)  # Raydan's

    def step(self, metric: Metric, origin: Point, length: float, noise: float) -> Found | Stall:
        step = metric.projected_step(origin, min(max(length, 1e-30), 1e30))
        slope = step.slope
        highest = max(self._values, default=origin.f) if self._options.line_search else math.inf
        gamma = 1.0
        for _ in range(self._options.maxls):
            evaluation = self._objective.functions.at(step.end)
            f = self._objective.value(evaluation)
            if f <= highest + SUFFICIENT_DECREASE * gamma * slope:
                end = self._objective.point(evaluation, f)
                if end.finite:
                    self._values.append(f)
                    return step, end
            shorter = gamma / 2
            if self._tables:
                excess = f - origin.f - shorter * slope
                guess = -slope * shorter**2 / (2 * excess) if excess else 0.0
                shorter = guess if 0.1 <= guess <= 0.9 * shorter else shorter / 2
            step.shorten(shorter / gamma)
            gamma = shorter
        return Stall.LINE_SEARCH
