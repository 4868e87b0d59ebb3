"""Running a script for SLSQP, with the calls of each function counted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ...foundation.core.vectors import Vector, max_norm
from ...scipy.method import pbb
from ..job import Job, Record
from ..problems.scripts import LARGE_SCRIPTS, SCRIPTS, Call

#: The values of SLSQP's ftol that are tried, from its default on.
_TOLERANCES = tuple(10.0**-power for power in range(6, 16))
#: SLSQP need be no more accurate than this.
_ACCURATE = 1e-10


def _run(call: Call, method: Any, **options: Any) -> OptimizeResult:
    """Return the result, with the counts of calls and the seconds in `costs`."""
    costs: Counter[str] = Counter()

    def counted(field: str, function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
        def count(x: Vector) -> Any:
            costs[field] += 1
            return function(x)

        return count

    constraints = [{**each, "fun": counted("ncon", each["fun"])} for each in call["constraints"]]
    arguments = {**call, "fun": counted("nfev", call["fun"]), "constraints": constraints}
    started = perf_counter()
    result = minimize(**arguments, method=method, options=options)
    result.costs = {**costs, "seconds": perf_counter() - started}
    result.violation = max(_violation(each, result.x) for each in call["constraints"])
    return result


def _violation(constraint: dict[str, Any], x: Vector) -> float:
    values = np.atleast_1d(constraint["fun"](x))
    return max_norm(values if constraint["type"] == "eq" else np.minimum(values, 0.0))


def _measure_call(call: Call, job: Job) -> tuple[OptimizeResult, float]:
    """Return the run that counts, and its error."""
    if job.case.name in LARGE_SCRIPTS:  # too slow to repeat: compare the values that are saved
        result = _run(call, job.solver.peer or pbb, maxiter=100_000)
        return result, result.violation
    ours, tightest = _run(call, pbb), _run(call, "SLSQP", ftol=_TOLERANCES[-1], maxiter=1000)
    lowest = min(ours.fun, tightest.fun if tightest.violation <= _ACCURATE else np.inf)

    def error(result: OptimizeResult) -> float:
        return float(max(abs(result.fun - lowest) / max(abs(lowest), 1.0), result.violation))

    if job.solver.peer is None:
        return ours, error(ours)
    runs = []
    for ftol in _TOLERANCES if job.solver.options.get("matched") else _TOLERANCES[:1]:
        runs.append(_run(call, job.solver.peer, ftol=ftol, maxiter=1000))
        if error(runs[-1]) <= max(error(ours), _ACCURATE):
            break
    best = min(runs, key=error)
    return best, error(best)


def measure_script(job: Job) -> Record:
    script = SCRIPTS.get(job.case.name) or LARGE_SCRIPTS[job.case.name]
    calls = script(np.random.default_rng(job.case.parameters["seed"]))
    results, errors = zip(*(_measure_call(call, job) for call in calls), strict=True)
    claimed = all(result.success for result in results)
    return {
        # A peer is judged by its point alone: at a tight tolerance, SLSQP seldom claims success.
        "solved": (claimed or bool(job.solver.peer)) and max(errors) <= job.goal.tolerance,
        "claimed": claimed,
        "message": str(results[-1].message),
        "fun": float(results[-1].fun),
        "reached": float(max(errors)),
        **{field: sum(result.costs[field] for result in results) for field in results[0].costs},
    }
