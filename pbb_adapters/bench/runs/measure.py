"""Running one job, and checking its answer without trusting the solver."""

from __future__ import annotations

import contextlib
import math
import os
import platform
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import scipy
from scipy.optimize import minimize

from ... import __version__
from ...scipy.method import pbb
from ...solver.driver import prime_allocator
from ..job import Job, Record
from ..peers import PEERS, Meter, OutOfBudget
from ..problems.convex import measure_convex
from ..problems.fits import measure_fit
from ..scorecard.measure import measure_version
from .memory import COMPANY, peak_bytes
from .model import measure_agreement, measure_model
from .real import measure_real
from .script import measure_script

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_MEMORY_EVALUATIONS = 60  # enough to fill the memory of every limited-memory peer
_OWN_MEASURES = {
    "model": measure_model,
    "verify": measure_agreement,
    "fit": measure_fit,
    "script": measure_script,
    "real": measure_real,
    "convex": measure_convex,
    "version": measure_version,
}


def failure(job: Job, error: BaseException) -> Record:
    return {**job.identity(), "solved": False, "error": f"{type(error).__name__}: {error}"}


def run_job(job: Job) -> Record:
    """Return the record of a job. An exception in the problem or the solver is recorded too."""
    measure = _OWN_MEASURES.get(job.goal.kind, _measure)
    try:
        with COMPANY.job(), np.errstate(all="ignore"):
            return {**job.identity(), **measure(job), "environment": _environment()}
    except Exception as error:
        return failure(job, error)


def _measure(job: Job) -> Record:
    problem = job.case.load()
    threshold = job.goal.threshold(problem)
    prime_allocator(10**6)  # or else each solver's speed would depend on who ran before it
    runs = [_timed(job, Meter(problem, job.maxfun), threshold)]
    while job.timed and len(runs) < 5 and sum(run[0] for run in runs) < 2.0:
        runs.append(_timed(job, Meter(problem, job.maxfun), threshold))
    seconds, meter, result = min(runs, key=lambda run: run[0])
    record = {
        "solved": False,
        "claimed": False,
        "message": "out of evaluations",
        "nfev": meter.evaluations,
        "seconds": seconds,
        "own_seconds": seconds - meter.seconds,
    }
    if result is not None:
        x = np.asarray(result.x, dtype=float)
        reached = job.goal.measure(problem, x)
        record.update(
            solved=bool(reached <= threshold < math.inf and math.isfinite(result.fun)),
            claimed=bool(result.success),
            message=str(result.message),
            nit=int(result.nit),
            fun=float(result.fun),
            reached=reached,
        )
    if job.timed:
        record["peak_bytes"] = _peak_bytes(job, problem, threshold)
    return record


def _peak_bytes(job: Job, problem: Any, threshold: float) -> int | None:
    # The meter is made first: the start and the bounds that it holds are not the solver's.
    meter = Meter(problem, min(job.maxfun, _MEMORY_EVALUATIONS))

    def run(sample: Callable[[], None]) -> None:
        meter.sample = sample
        _timed(job, meter, threshold)

    return peak_bytes(run)


def _timed(job: Job, meter: Meter, threshold: float) -> tuple[float, Meter, Any]:
    result, started = None, perf_counter()
    with contextlib.suppress(OutOfBudget):
        result = _solve(job, meter, threshold)
    return perf_counter() - started, meter, result


def _solve(job: Job, meter: Meter, threshold: float) -> Any:
    if job.solver.peer:
        return PEERS[job.solver.peer].run(meter, threshold)
    options = {"maxfun": meter.maxfun, **job.solver.options}
    if job.exact_first_step:
        gradient = meter.problem.jac(meter.x0)
        product = meter.problem.jac(meter.x0 + gradient) - gradient
        options["first_step"] = (gradient @ gradient) / (gradient @ product)
    run = partial(minimize, meter.pair, meter.x0, jac=True, bounds=meter.bounds, method=pbb)
    if job.goal.kind == "paper":
        return run(options={**options, "gtol": 0.0, "rtol": job.goal.tolerance})
    if job.goal.kind != "distance":
        return run(options={**options, "gtol": threshold, "rtol": 0.0, "check_curvature": False})

    arrival = {}  # the point that met the test, which need not be the lowest one

    def watch(intermediate_result: Any) -> None:
        if job.goal.measure(meter.problem, intermediate_result.x) < threshold:
            arrival.update(intermediate_result)
            raise StopIteration

    result = run(options={**options, "gtol": 0.0, "rtol": 0.0}, callback=watch)
    result.update(arrival)
    return result


def _environment() -> str:
    threads = next(filter(None, map(os.environ.get, THREAD_VARIABLES)), "not pinned")
    return (
        f"pbb {__version__}, Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}, {platform.machine()}, BLAS threads: {threads}"
    )
