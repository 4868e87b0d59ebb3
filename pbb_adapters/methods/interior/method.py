"""The interior-point method as the driver sees it: what a run costs, and how it starts."""

from __future__ import annotations

import math

from ...foundation.core.matrices import DENSE_LIMIT
from ...foundation.core.point import Point
from ...foundation.core.vectors import max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.problem.iterates import (
    CHEAP,
    NEARLY_FEASIBLE,
    STEPS_OF_LEAD,
    Iterate,
    Iterates,
    Stall,
    worth_waiting,
)
from ...foundation.problem.problem import Problem
from .multipliers import fitted_multipliers
from .pairs import OppositeRows, opposite_rows
from .primal_dual import SECTION, PrimalDual
from .scaled import ScaledProgram

#: Pricing a factorisation costs about one, so it goes on up to this many times what is affordable.
_LOOK_AHEAD = 3.0
#: A nearly feasible start is warm if multipliers cancel all but this fraction of its gradient.
_NEARLY_STATIONARY = 1e-3
#: That is not looked into with more variables and constraints than this.
_WARM_SIZE = 30_000
#: The first barrier parameter, and how far a start is pushed inside its bounds.
_COLD = {"mu": 0.1, "push": 1e-2}
_WARM = {"mu": 1e-4, "push": 1e-5}


class InteriorPoint:
    least_steps, has_run, _fits_in_memory = 0, False, True

    def __init__(self, problem: Problem, hessians: HessianEstimates) -> None:
        self._problem, self._hessians, self._system = problem, hessians, hessians.system
        self._last_cold: Point | None = None
        self._run: PrimalDual | None = None
        self._pairs: OppositeRows | None = None

    def wait(self, point: Point, spent: float) -> float:
        limit = _LOOK_AHEAD * max(spent, CHEAP) / STEPS_OF_LEAD
        work, self.least_steps = worth_waiting(self._cost(point, limit))
        return work if self._fits_in_memory else math.inf

    def abandon(self) -> bool:
        """Give up, since a factorisation has run out of memory. Return False if it already has."""
        was_in_use, self._fits_in_memory, self.has_run = self._fits_in_memory, False, False
        return was_in_use

    def _cost(self, point: Point, limit: float) -> float:
        """Return the gradients that a factorisation is worth, if those are within `limit`."""
        if point.x.size + point.multipliers.size <= DENSE_LIMIT:
            return 0.0
        if not self._hessians.within_reach:
            return math.inf
        point = self._problem.with_central_differences(point)
        if (hessian := self._hessians.at(point)) is None:
            return math.inf
        return self._system.assemble(hessian, point.evaluation.jacobian()).cost(limit)

    def warm_start(self, start: Point) -> Point | None:
        """Return the start with multipliers that make it nearly a solution, if there are any.

        Those of an earlier solve that ended nearby are taken on trust.
        """
        problem, multipliers = self._problem, start.multipliers
        if problem.is_warm:
            return start
        if start.violation > NEARLY_FEASIBLE or start.x.size + multipliers.size > _WARM_SIZE:
            return None
        if not multipliers.any():
            if (fitted := fitted_multipliers(problem, self._system, start, STEPS_OF_LEAD)) is None:
                return None
            start = problem.point(start.evaluation, fitted)
        sizes = problem.sizes.at(start.x)
        limit = _NEARLY_STATIONARY * max_norm(start.evaluation.gradient() * sizes)
        return start if max_norm(start.projected_gradient() * sizes) <= limit else None

    def iterates(self, point: Point, warm: bool = False) -> Iterates:
        if warm:
            yield Iterate(point)  # which may have new multipliers
        elif point is self._last_cold:  # the run would be the same again
            return Stall.PASSED
        else:
            self._last_cold = point
        point = self._problem.with_central_differences(point)
        if self._pairs is None:
            with self._problem.budget.probing():
                self._pairs = opposite_rows(self._problem, point.evaluation)
        program = ScaledProgram(self._problem, self._pairs)
        run = PrimalDual(program, self._hessians, self._problem.ledger)
        self.has_run, run.may_doubt = True, self._run is None or self._run.may_doubt
        self._run = run
        stall = yield from run.iterates(point, **(_WARM if warm else _COLD))
        self._problem.ledger.withdraw(SECTION)
        return stall
