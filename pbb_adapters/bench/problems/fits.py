"""Small fits with known answers, as people bring them: in any units, and with no gradient."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, least_squares, minimize

import problems_cute

from ...foundation.core.vectors import Vector, max_norm
from ...scipy.constraints import parse_constraints
from ...scipy.method import pbb
from ..job import Job, Record


@dataclass(frozen=True)
class Fit:
    fun: Callable[[Vector], Any]
    x0: Vector
    #: How far a point is from the answer, on the problem's own scale.
    error: Callable[[Vector], float]
    bounds: Any = None
    constraints: Any = ()


def normal(seed: int) -> Fit:
    """A normal likelihood, with sigma from 1e-3 to 1e3 and 20 to 10,000 points."""
    rng = np.random.default_rng(seed)
    sample = rng.normal(5.0, 10 ** rng.uniform(-3, 3), int(20 * 500 ** rng.random()))
    answer = np.array([sample.mean(), sample.std()])

    def loss(p: Vector) -> Any:
        return np.sum(np.log(p[1]) + 0.5 * ((sample - p[0]) / p[1]) ** 2)

    bounds = [(None, None), (1e-6, None)]
    return Fit(loss, np.array([4.0, 1.0]), lambda p: max_norm(p - answer) / answer[1], bounds)


def curve(seed: int) -> Fit:
    """A decay onto a floor. Parameters have units from 1e-6 to 1e6, and f from 1e-9 to 1e9."""
    rng, times = np.random.default_rng(seed), np.linspace(0.0, 6.0, 40)

    def model(p: Vector) -> Any:
        return p[0] * np.exp(-p[1] * times) + p[2]

    truth = rng.uniform(0.5, 2.0, 3)
    data = model(truth) + 0.01 * rng.standard_normal(times.size)
    answer = least_squares(lambda p: model(p) - data, truth, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    units, unit = 10 ** rng.uniform(-6, 6, 3), 10 ** rng.uniform(-9, 9)
    return Fit(
        lambda p: unit * np.sum((model(p / units) - data) ** 2),
        units * answer * rng.uniform(0.5, 1.6, 3),
        lambda p: max_norm(p / units / answer - 1.0),
    )


def from_library(name: str) -> Fit:
    """A constrained problem without its derivatives, judged by its objective and violation."""
    problem = problems_cute.load(name)
    blocks, lowest = parse_constraints(list(problem.constraints), problem.x0), problem.f_min
    assert lowest is not None
    constraints = [NonlinearConstraint(b.fun or b.matrix.dot, b.lower, b.upper) for b in blocks]

    def error(x: Vector) -> float:
        outside = (np.maximum(c.lb - c.fun(x), c.fun(x) - c.ub).max() for c in constraints)
        return float(max(abs(problem.fun(x) - lowest) / max(1.0, abs(lowest)), *outside))

    return Fit(problem.fun, problem.x0, error, problem.bounds, constraints)


GENERATORS = {"normal": normal, "curve": curve}


def measure_fit(job: Job) -> Record:
    """Run a solver with its own defaults, and compare its point with the answer."""
    name, calls = job.case.name, 0
    fit = GENERATORS[name](**job.case.parameters) if name in GENERATORS else from_library(name)

    def counted(x: Vector) -> Any:
        nonlocal calls
        calls += 1
        return fit.fun(x)

    started, method = perf_counter(), job.solver.peer or pbb
    result = minimize(
        counted, fit.x0, bounds=fit.bounds, constraints=fit.constraints, method=method
    )
    seconds, error = perf_counter() - started, float(fit.error(result.x))
    return {
        "solved": bool(result.success and error <= job.goal.tolerance),
        "claimed": bool(result.success),
        "message": str(result.message),
        "nfev": calls,
        "seconds": seconds,
        "reached": error,
    }
