"""The interior-point method as the driver sees it: what a run costs, and how it starts."""

from __future__ import annotations

import math

import numpy as np

from ..core.matrices import DENSE_LIMIT
from ..core.method import Iterates
from ..core.point import Point
from ..core.problem import Problem
from ..derivatives.estimates import HessianEstimates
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

    def iterates(self, point: Point, warm: bool = False) -> Iterates:
        run = PrimalDual(ScaledProgram(self._problem), self._hessians, self._system)
        return run.iterates(point.evaluation, **(_WARM if warm else _COLD))
