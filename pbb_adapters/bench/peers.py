"""Other people's solvers, each told to stop on the max-norm of the gradient and nothing else."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ..foundation.core.vectors import Vector, max_norm
from ..ipopt.driver import solve_ipopt
from ..scipy.program import make_program


class OutOfBudget(Exception):
    """Ends a peer that has no limit of its own on evaluations."""


class Meter:
    """A problem whose evaluations are counted and timed, in the same way for every solver."""

    def __init__(self, problem: Any, maxfun: int) -> None:
        self.problem, self.maxfun = problem, maxfun
        #: Called before each evaluation, while memory is being measured.
        self.sample: Callable[[], None] | None = None
        self.x0 = np.asarray(problem.x0, dtype=float)
        self.bounds = getattr(problem, "bounds", None)
        self.evaluations, self.seconds = 0, 0.0

    def _call(self, function: Callable[[Vector], Any], x: Vector) -> Any:
        if self.evaluations >= self.maxfun:
            raise OutOfBudget
        self.evaluations += 1
        if self.sample is not None:
            self.sample()
        started = perf_counter()
        result = function(x)
        self.seconds += perf_counter() - started
        return result

    def pair(self, x: Vector) -> Any:
        return self._call(self.problem.value_and_gradient, x)

    def value(self, x: Vector) -> Any:
        return self._call(self.problem.fun, x) if hasattr(self.problem, "fun") else self.pair(x)[0]


def _lbfgsb(meter: Meter, gtol: float) -> Any:
    options = {"gtol": gtol, "ftol": 0.0, "maxfun": meter.maxfun, "maxiter": meter.maxfun}
    return minimize(
        meter.pair, meter.x0, jac=True, bounds=meter.bounds, method="L-BFGS-B", options=options
    )


def _cg(meter: Meter, gtol: float) -> Any:
    options = {"gtol": gtol, "maxiter": meter.maxfun}
    return minimize(meter.pair, meter.x0, jac=True, method="CG", options=options)


def _cg_descent(meter: Meter, gtol: float) -> Any:
    import pycgdescent

    def pair(gradient: Vector, x: Vector) -> float:
        value, gradient[:] = meter.pair(x)
        return float(value)

    def jac(gradient: Vector, x: Vector) -> None:
        pair(gradient, x)

    options = pycgdescent.OptimizeOptions(StopRule=True, StopFac=0.0)
    work = pycgdescent.allocate_work_for(options, meter.x0.size)  # where tracemalloc sees it
    work.fill(0.0)  # a NaN left there by earlier work would end the run
    return pycgdescent.minimize(
        meter.value, meter.x0.copy(), jac=jac, funjac=pair, tol=gtol, options=options, work=work
    )


def _ipopt(meter: Meter, gtol: float) -> Any:
    program = make_program(meter.pair, meter.x0, jac=True, bounds=meter.bounds)
    box = program.box

    def enough(x: Vector, gradient: Vector) -> bool:
        return max_norm(box.clipped_gradient(x, gradient)) <= gtol

    options: dict[str, Any] = {"tol": 1e-30, "acceptable_iter": 0, "max_iter": meter.maxfun}
    options["hessian_approximation"] = "limited-memory"  # the others get only gradients too
    answer = solve_ipopt(program, program.x0, options, enough)
    return OptimizeResult(
        x=answer.x,
        fun=meter.problem.value_and_gradient(answer.x.copy())[0],
        success=answer.claimed,
        message=answer.message,
        nit=answer.iterations,
    )


@dataclass(frozen=True)
class Peer:
    run: Callable[[Meter, float], Any]
    takes_bounds: bool
    module: str = "scipy"

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.module) is not None


PEERS = {
    "L-BFGS-B": Peer(_lbfgsb, takes_bounds=True),
    "CG": Peer(_cg, takes_bounds=False),
    "CG_DESCENT": Peer(_cg_descent, takes_bounds=False, module="pycgdescent"),
    "IPOPT": Peer(_ipopt, takes_bounds=True, module="cyipopt"),
}
