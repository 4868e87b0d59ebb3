"""Active-set SQP on a secant model (Nocedal and Wright, chapter 18): one gradient for each step."""

from __future__ import annotations

import math

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.point import Point
from ...foundation.core.vectors import max_norm
from ...foundation.problem.iterates import Iterate, Iterates, Kind, Stall, worth_waiting
from ...foundation.problem.patience import Patience
from ...foundation.problem.problem import Problem
from ..spectral.metric_choice import MetricChoice
from ..spectral.metrics import Scaling
from .model import SecantModel
from .search import MeritSearch
from .subproblem import Subproblem

#: The dense matrices may have so many variables, and with the rows so many entries.
_MOST_VARIABLES, _MOST_ENTRIES = 1500, 5e6
#: Up to this many, the algebra is of no account beside the calls that it saves.
_SMALL = 200
#: A step takes as long as this many of an evaluation's multiply-adds, for each ``n * n * (n + m)``.
_STEP_WORK = 0.5
#: A run ends after so many steps in a row that neither lower the merit nor halve the KKT error.
_MOST_IDLE = 5
#: So many steps that cannot meet the linearised rows call for a restoration, which SQP lacks.
_MOST_RELAXED = 6
#: An inherited model is dropped if one of its first steps meets a curvature off by this factor.
_TRIAL_STEPS, _MISFIT = 3, 30.0


class SecantSQP:
    """Its model and its active set last from one run to the next."""

    least_steps, has_run = 0, False

    def __init__(self, problem: Problem, metrics: MetricChoice) -> None:
        assert problem.rows is not None
        self._problem, self._metrics = problem, metrics
        self._n, self._m = problem.box.lower.size, problem.rows.lower.size
        self._model: SecantModel | None = None
        self._sides = np.zeros(self._n + problem.rows.limited.size)
        #: The steps for which an inherited model is still compared with what it meets.
        self._on_trial = 0

    @property
    def is_small(self) -> bool:
        return self._n <= _SMALL and self._step_cost() < math.inf

    def _step_cost(self) -> float:
        """Return the gradients that the algebra of a step is worth."""
        functions, n = self._problem.functions, self._n
        if n > _MOST_VARIABLES or n * (n + self._m) > _MOST_ENTRIES:
            return math.inf
        return _STEP_WORK * n * n * (n + self._m) / functions.work / functions.calls_per_gradient

    def wait(self, point: Point, spent: float) -> float:
        work, self.least_steps = worth_waiting(0.0 if self.is_small else self._step_cost())
        return work

    def _first_model(self, start: Evaluation) -> SecantModel:
        """Return one whose step, without constraints, is about as long as x."""
        fixed, gradient = self._metrics.fixed, np.nan_to_num(start.gradient(), posinf=0, neginf=0)
        units = fixed.scale if isinstance(fixed, Scaling) else np.ones(self._n)
        reach = max_norm(self._problem.sizes.at(start.x) / units)
        return SecantModel(units**2 * (reach / (max_norm(gradient * units) or 1.0)))

    def _begin(self, start: Evaluation) -> SecantModel:
        """Return the model for a run: the last run's, an earlier solve's, or else the first."""
        if self._model is None:
            self._model, ledger = self._first_model(start), self._problem.ledger
            if (saved := ledger.take("sqp", length=())) is not None:
                self._model.restore(saved)
                self._on_trial = 0 if self._problem.goes_on else _TRIAL_STEPS
            ledger.provide("sqp", lambda: self._begin(start).arrays())
        return self._model

    def iterates(self, point: Point, warm: bool = False) -> Iterates:
        problem, functions, here = self._problem, self._problem.functions, point.evaluation
        model, box, self.has_run = self._begin(here), problem.box, True
        self._sides[: self._n] = 1.0 * (here.x >= box.upper) - (here.x <= box.lower)
        search, kind, patience = MeritSearch(problem), None, Patience(_MOST_IDLE)
        relaxed = unresolved = 0
        while True:
            problem.budget.algebra += self._step_cost()
            subproblem = Subproblem(problem, here, model.inverse_root())
            solution = subproblem.solve(self._sides)
            point = problem.point(here, None if solution is None else solution.multipliers)
            if not point.finite:
                return Stall.NOT_FINITE
            yield Iterate(point, kind)
            if problem.diverged(here.x):
                return Stall.DIVERGED
            if solution is None:
                return Stall.NO_DESCENT
            self._sides, relaxed = solution.sides, (relaxed + 1) * (solution.relaxation < 1.0)
            # Forward differences still serve for one step that is too short to teach the model.
            resolved = not functions.is_forward or functions.resolves(here.x, solution.end)
            unresolved = 0 if resolved else unresolved + 1
            if unresolved > 1:
                return Stall.UNRESOLVED
            if patience.is_spent or relaxed > _MOST_RELAXED:
                return Stall.NO_DESCENT
            if (accepted := search.search(here, subproblem, solution)) is None:
                if functions.is_forward or not model.forget_pairs():
                    return Stall.UNRESOLVED if functions.is_forward else Stall.NO_DESCENT
                kind = None
                patience.note()
                continue
            patience.note(point.kkt_error, accepted.gained)
            here, kind = accepted.end, Kind.SQP
            if resolved:
                change = here.lagrangian_gradient(solution.multipliers) - point.g
                change[~np.isfinite(change)] = 0.0
                step, predicted = here.x - point.x, accepted.length * solution.predicted
                if self._on_trial:
                    self._on_trial -= 1
                    if not 1.0 / _MISFIT < abs(step @ change / (step @ predicted)) < _MISFIT:
                        model = self._model = self._first_model(here)
                        self._on_trial = 0
                model.update(step, change, predicted)
