"""Backtracking on the l1 merit function, which two other tests keep from rejecting good steps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.objective import SUFFICIENT_DECREASE, shrinkage
from ...foundation.core.vectors import max_norm
from ...foundation.problem.iterates import NEARLY_FEASIBLE
from ...foundation.problem.problem import Problem
from .subproblem import QPSolution, Subproblem

#: Each penalty is at least this many times its multiplier.
_PENALTY_FACTOR = 1.5
#: A step may change a variable by its size, or by this many times as much as an easy step did.
_GROWTH = 4.0
#: A step that was shortened below this length is not taken for its feasibility alone.
_LONG = 0.2
#: A row is nearly linear over a step if it bends by at most this fraction of the change that
#: a step so long can make.
_BEND = 0.1
#: The Lagrangian falls as modelled if it gains this fraction of what its slope promises.
_MODELLED = 0.1
_MOST_TRIALS = 12


class MeritStep(NamedTuple):
    end: Evaluation
    length: float
    #: Whether the step gained more than noise.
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

    def _restores(self, here: Evaluation, there: Evaluation, length: float) -> bool:
        """Return whether a step gets so much nearer to feasibility than any that f does not count.

        The penalties are only as good as the model, which knows nothing at first.
        """
        now, then = (max_norm(self._rows.violations(at.rows())) for at in (here, there))
        self._least_violation = least = min(self._least_violation, now)
        return least > NEARLY_FEASIBLE and then <= (1.0 - 0.5 * length) * least

    def _follows_model(
        self,
        here: Evaluation,
        there: Evaluation,
        subproblem: Subproblem,
        solution: QPSolution,
        noise: float,
    ) -> bool:
        """Return whether the Lagrangian falls as modelled, and the rows are nearly linear.

        The merit function may rise all the same, by their curvature: the Maratos effect.
        """
        step, changes = there.x - here.x, there.rows() - here.rows()
        linear = subproblem.jacobian @ step
        slope = subproblem.gradient @ step + solution.multipliers @ linear
        change = there.f - here.f + solution.multipliers @ changes
        surprise = self._rows.violations(there.rows()) - self._rows.violations(here.rows() + linear)
        sizes = self._problem.sizes.at(here.x)
        steepest = np.abs(subproblem.jacobian * sizes).max(axis=1) * max_norm(step / sizes)
        straight = surprise <= _BEND * steepest
        return bool(change <= _MODELLED * slope < -noise and straight.all())

    def search(
        self, here: Evaluation, subproblem: Subproblem, solution: QPSolution
    ) -> MeritStep | None:
        problem, functions, step = self._problem, self._problem.functions, solution.end - here.x
        least = _PENALTY_FACTOR * np.abs(solution.multipliers)
        self._penalties = np.maximum(least, 0.5 * (self._penalties + least))  # Powell's rule
        penalty = self._penalty(here)
        slope = float(subproblem.gradient @ step) - solution.relaxation * penalty
        noise = functions.noise(abs(here.f) + float(self._penalties @ subproblem.terms))
        sizes = np.maximum(problem.sizes.at(here.x), problem.sizes.units())
        if not (reach := max_norm(step / sizes)) > 0.0:
            return None
        length = min(1.0, self._radius / reach)
        for trial in range(min(problem.options.maxls, _MOST_TRIALS)):
            end = solution.end if length == 1.0 else problem.box.project(here.x + length * step)
            if trial and functions.is_forward and not functions.resolves(here.x, end):
                break
            there = functions.at(end)
            change = (
                there.f - here.f + self._penalty(there) - penalty
                if math.isfinite(there.f)
                else math.nan
            )
            if math.isfinite(change) and (
                change <= SUFFICIENT_DECREASE * length * slope + noise
                or ((not trial or length > _LONG) and self._restores(here, there, length))
                or self._follows_model(here, there, subproblem, solution, noise)
            ):
                if problem.point(there, solution.multipliers).finite:
                    easy = max(self._radius, _GROWTH * length * reach)
                    self._radius = max(1.0, length * reach) if trial else easy
                    return MeritStep(there, length, abs(change) > noise)
                change = math.inf
            length *= shrinkage(length * slope, change if math.isfinite(change) else math.inf)
        return None
