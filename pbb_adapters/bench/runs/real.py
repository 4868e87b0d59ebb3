"""Running a real job, and recording how f falls with each evaluation."""

from __future__ import annotations

import contextlib
import functools
import warnings
from time import process_time
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ...foundation.core.vectors import Vector
from ...scipy.method import pbb
from ..job import Job, Record
from ..peers import OutOfBudget
from ..problems.bounded_jobs import BOUNDED_JOBS
from ..problems.real_jobs import JOBS, RealJob


@functools.lru_cache(maxsize=1)
def _built(name: str) -> RealJob:
    if name in BOUNDED_JOBS:
        build, seed = BOUNDED_JOBS[name]
        return build(np.random.default_rng(seed))
    job = JOBS[name][0]()
    job.value_and_gradient(job.x0)  # which may compile it
    return job


def measure_real(job: Job) -> Record:
    """Call `minimize` as a client would, with no option but the solver's own."""
    problem = _built(job.case.name)
    values: list[float] = []
    if job.solver.peer == "BFGS" and (problem.bounds is not None or problem.x0.size > 1000):
        message = "BFGS takes no bounds, and is too slow for so many variables"
        return {"solved": False, "claimed": False, "message": message, "nfev": 0, "seconds": 0.0}

    def logged(x: Vector) -> Any:
        if len(values) >= job.maxfun:
            raise OutOfBudget
        value, gradient = problem.value_and_gradient(x)
        values.append(float(value))
        return value, gradient

    given = {"method": job.solver.peer or pbb, "options": dict(job.solver.options)}
    started, result = process_time(), None
    with contextlib.suppress(OutOfBudget), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = minimize(logged, problem.x0, jac=True, bounds=problem.bounds, **given)
    return {
        "solved": result is not None,
        "claimed": result is not None and bool(result.success),
        "message": "out of evaluations" if result is None else str(result.message),
        "nfev": len(values),
        "seconds": process_time() - started,
        "variables": problem.x0.size,
        "values": np.fmin.accumulate(values).tolist(),
    }
