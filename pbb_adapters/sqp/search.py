"""Backtracking on the l1 merit function, with a second-order correction."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.evaluation import Evaluation
from ..core.method import NEARLY_FEASIBLE
from ..core.objective import SUFFICIENT_DECREASE, shrinkage
from ..core.problem import Problem
from ..core.vectors import Vector, max_norm
from .subproblem import Plan, Subproblem

#: Each penalty is at least this many times its multiplier.
_PENALTY_FACTOR = 1.5
#: A step may change a variable by its size, or by this many times as much as an easy step did.
_GROWTH = 4.0
#: A correction is tried if the rows' curvature has cost this fraction of the predicted decrease,
_BENT = 0.1
#: and if it is at most this fraction of the step.
_SMALL_CORRECTION = 0.5
#: A step that is taken for its feasibility leaves at most this fraction of the least violation.
_NEARER = 0.9
_MOST_TRIALS = 12


class Accepted(NamedTuple):
    end: Evaluation
    length: float
    #: Whether the merit function fell by more than its noise.
    gained: bool


class MeritSearch:
    """Keeps the penalties and the longest step of one run."""

    def __init__(self, problem: Problem) -> None:
        assert problem.rows is not None
        self._problem, self._rows = problem, problem.rows
        self._penalties, self._radius = np.zeros(problem.rows.lower.size), 1.0
        self._least_violation = math.inf

    def _penalty(self, at: Evaluation) -> float:
        return float(self._penalties @ self._rows.violations(at.rows()))

    def _trial(self, x: Vector, level: float) -> tuple[Evaluation, float]:
        """Return the evaluation at `x`, and how far its merit is above `level`."""
        there = self._problem.functions.at(x)
        merit = there.f + self._penalty(there) if math.isfinite(there.f) else math.nan
        return there, merit - level if math.isfinite(merit) else math.inf

    def _restores(self, here: Evaluation, there: Evaluation, length: float) -> bool:
        """Return whether a step gets so much nearer to feasibility than any that f does not count.

        The penalties are only as good as the model, which knows nothing at first.
        """
        now, then = (max_norm(self._rows.violations(at.rows())) for at in (here, there))
        self._least_violation = least = min(self._least_violation, now)
        return least > NEARLY_FEASIBLE and then <= min(1.0 - 0.5 * length, _NEARER) * least

    def search(self, here: Evaluation, subproblem: Subproblem, plan: Plan) -> Accepted | None:
        problem, functions, x, step = (
            self._problem,
            self._problem.functions,
            here.x,
            plan.end - here.x,
        )
        least = _PENALTY_FACTOR * np.abs(plan.multipliers)
        self._penalties = np.maximum(least, 0.5 * (self._penalties + least))  # Powell's rule
        penalty = self._penalty(here)
        slope = float(subproblem.gradient @ step) - plan.share * penalty
        noise = functions.noise(abs(here.f) + float(self._penalties @ subproblem.terms))
        sizes = np.maximum(problem.sizes.at(x), problem.sizes.units())
        if not (reach := max_norm(step / sizes)) > 0.0:
            return None
        length = min(1.0, self._radius / reach)
        for trial in range(min(problem.options.maxls, _MOST_TRIALS)):
            end = plan.end if length == 1.0 else problem.box.project(x + length * step)
            if trial and functions.coarse and not functions.resolves(x, end):
                break
            there, change = self._trial(end, here.f + penalty)
            enough = SUFFICIENT_DECREASE * length * slope + noise
            if length == 1.0 and enough < change < math.inf:
                bent = self._penalty(there) - (1.0 - plan.share) * penalty > _BENT * abs(slope)
                values = there.rows() - subproblem.jacobian @ step
                other = subproblem.plan(values, plan.sides, (plan.share,)) if bent else None
                if other and max_norm((other.end - end) / sizes) < _SMALL_CORRECTION * reach:
                    corrected = self._trial(other.end, here.f + penalty)
                    there, change = corrected if corrected[1] <= enough else (there, change)
            if change <= enough or (change < math.inf and self._restores(here, there, length)):
                if problem.point(there, plan.multipliers).finite:
                    easy = max(self._radius, _GROWTH * length * reach)
                    self._radius = max(1.0, length * reach) if trial else easy
                    return Accepted(there, length, change < -noise)
                change = math.inf
            length *= shrinkage(length * slope, change)
        return None
