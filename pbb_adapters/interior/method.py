"""The interior-point method as the driver sees it: what a run costs, and how it starts."""

from __future__ import annotations

import math

import numpy as np

from ..core.matrices import DENSE_LIMIT
from ..core.method import Iterates
from ..core.point import Point
from ..core.problem import Problem
from ..core.vectors import max_norm
from ..derivatives.estimates import HessianEstimates
from .multipliers import fitted_multipliers
from .primal_dual import PrimalDual
from .scaled import ScaledProgram

#: The spectral method leads for as long as this many factorisations take. A run needs some tens.
_FACTORISATIONS = 10.0
#: It does not, if that is no more than so many gradients.
_CHEAP = 30.0
#: The least steps of a turn, with such cheap factorisations and with others.
_CHEAP_STEPS, _COSTLY_STEPS = 300, 60
#: Pricing a factorisation costs about one, so it goes on up to this many times what is affordable.
_LOOK_AHEAD = 3.0
#: With secant updates, a run needs as many steps again for each so many variables.
_SECANT_SLOWNESS = 50.0
#: A start is warm if its violation is below this,
_NEARLY_FEASIBLE = 1e-4
#: and multipliers cancel all but this fraction of its gradient.
_NEARLY_STATIONARY = 1e-3
#: That is not looked into with more variables and constraints than this.
_WARM_SIZE = 30_000
#: The first barrier parameter, and how far a start is pushed inside its bounds.
_COLD = {"mu": 0.1, "push": 1e-2}
_WARM = {"mu": 1e-4, "push": 1e-5}


class InteriorPoint:
    resumable = True

    def __init__(self, problem: Problem, hessians: HessianEstimates) -> None:
        self._problem, self._hessians, self._system = problem, hessians, hessians.system
        self.least_steps = _CHEAP_STEPS

    def wait(self, point: Point, spent: float) -> float:
        limit = _LOOK_AHEAD * max(spent, _CHEAP) / _FACTORISATIONS
        cost = _FACTORISATIONS * self._cost(point, limit)
        self.least_steps = _COSTLY_STEPS if cost > _CHEAP else _CHEAP_STEPS
        return cost if cost > _CHEAP else 0.0

    def _cost(self, point: Point, limit: float) -> float:
        """Return the gradients that a factorisation is worth, if those are within `limit`."""
        hessians, n = self._hessians, point.x.size
        if n + point.multipliers.size <= DENSE_LIMIT:
            return 0.0
        jacobian = point.evaluation.jacobian()
        if hessians.by_secant:
            cost = self._system.assemble(np.ones((n, n)), jacobian).cost(limit, n * n)
            return cost * (1.0 + n / _SECANT_SLOWNESS)
        hessian = hessians.at(point)
        return math.inf if hessian is None else self._system.assemble(hessian, jacobian).cost(limit)

    def warm_start(self, start: Point) -> Point | None:
        """Return the start with multipliers that make it nearly a solution, if there are any."""
        problem, multipliers = self._problem, start.multipliers
        if start.violation > _NEARLY_FEASIBLE or start.x.size + multipliers.size > _WARM_SIZE:
            return None
        if not multipliers.any():
            if (
                fitted := fitted_multipliers(problem, self._system, start, _FACTORISATIONS)
            ) is None:
                return None
            start = problem.point(start.evaluation, fitted)
        sizes = problem.sizes.at(start.x)
        limit = _NEARLY_STATIONARY * max_norm(start.evaluation.gradient() * sizes)
        return start if max_norm(start.projected_gradient() * sizes) <= limit else None

    def iterates(self, point: Point, warm: bool = False) -> Iterates:
        run = PrimalDual(ScaledProgram(self._problem), self._hessians, self._system)
        return run.iterates(point.evaluation, **(_WARM if warm else _COLD))
