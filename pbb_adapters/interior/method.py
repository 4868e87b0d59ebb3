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

#: The gradients that the spectral method gets first, unless they come from differences.
_WAIT = 10
#: It also gets as much work as this many factorisations take. A run needs some tens of them.
_FACTORISATIONS = 10.0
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
    least_steps = 300
    resumable = True

    def __init__(self, problem: Problem, hessians: HessianEstimates) -> None:
        self._problem, self._hessians, self._system = problem, hessians, hessians.system

    def wait(self, point: Point, spent: float) -> float:
        least, n = _WAIT if self._problem.functions.exact else 0, point.x.size
        if spent < least or n + point.multipliers.size <= DENSE_LIMIT:
            return least
        hessians, jacobian = self._hessians, point.evaluation.jacobian()
        limit = _LOOK_AHEAD * max(spent, _WAIT) / _FACTORISATIONS
        hessian = None if hessians.by_secant else hessians.at(point)
        if hessian is not None:
            cost = self._system.assemble(hessian, jacobian).cost(limit)
        elif hessians.by_secant:
            cost = self._system.assemble(np.ones((n, n)), jacobian).cost(limit, n * n)
            cost *= 1.0 + n / _SECANT_SLOWNESS
        else:
            cost = math.inf
        return _FACTORISATIONS * cost if _FACTORISATIONS * cost > _WAIT else least

    def warm_start(self, start: Point) -> Point | None:
        """Return the start with multipliers that make it nearly a solution, if there are any."""
        problem, multipliers = self._problem, start.multipliers
        if start.violation > _NEARLY_FEASIBLE or start.x.size + multipliers.size > _WARM_SIZE:
            return None
        if not multipliers.any():
            if (fitted := fitted_multipliers(problem, self._system, start, _WAIT)) is None:
                return None
            start = problem.point(start.evaluation, fitted)
        sizes = problem.sizes.at(start.x)
        limit = _NEARLY_STATIONARY * max_norm(start.evaluation.gradient() * sizes)
        return start if max_norm(start.projected_gradient() * sizes) <= limit else None

    def iterates(self, point: Point, warm: bool = False) -> Iterates:
        run = PrimalDual(ScaledProgram(self._problem), self._hessians, self._system)
        return run.iterates(point.evaluation, **(_WARM if warm else _COLD))
