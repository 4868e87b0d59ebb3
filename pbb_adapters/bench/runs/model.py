"""Running a job on a whole model, constraints and all, with each solver's default tolerances."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...ipopt.assessment import LOOSE_CTOL
from ...ipopt.driver import solve_ipopt
from ...ipopt.verify import cross_check, run_ipopt, run_pbb
from ...nl.lines import NLError
from ...tooling.target import Target
from ..job import Job, Record
from .memory import peak_bytes

_MEMORY_ITERATIONS = 400


def measure_model(job: Job) -> Record:
    """Solve, and recompute the optimality conditions from the model."""
    try:
        target = Target.of(job.case.load(), job.case.name, thorough=True)
    except OSError as error:
        return {"solved": False, "refused": True, "message": error.strerror or str(error)}
    except NLError as error:
        return {"solved": False, "refused": True, "message": str(error).partition(": ")[2]}
    options = job.solver.options
    program = target.read(options)[0]
    if job.solver.peer:
        solution = run_ipopt(program, program.x0, options.get("maxtime", math.inf))
    else:
        solution = run_pbb(target, program, options)
    record = {
        "n": target.x0.size,
        "m": solution.duals.size,
        "solved": solution.within(job.goal.tolerance, LOOSE_CTOL),
        "claimed": solution.claimed,
        "message": solution.message,
        "nfev": solution.evaluations,
        "nit": solution.iterations,
        "seconds": solution.seconds,
        "fun": solution.fun,
        "reached": solution.stationarity,
        "violation": solution.violation,
    }

    def again(sample: Callable[[], None]) -> None:
        def never_enough(*_: object) -> bool:
            sample()
            return False

        if job.solver.peer:
            solve_ipopt(program, program.x0, {"max_iter": 20}, never_enough)
        else:
            target.solve({**options, "maxiter": _MEMORY_ITERATIONS}, lambda _: sample(), print)

    return {**record, "peak_bytes": peak_bytes(again)} if job.timed else record


def measure_agreement(job: Job) -> Record:
    """Cross-check against IPOPT."""
    target = Target.of(job.case.load(), job.case.name, thorough=True)
    report = cross_check(target, job.solver.options)
    ours, theirs = report.pbb, report.ipopt
    return {
        "solved": ours.claimed,
        "verdict": report.verdict,
        "message": report.explanation,
        "fun": ours.fun,
        "reached": ours.stationarity,
        "ipopt_fun": theirs.fun,
        "ipopt_reached": theirs.stationarity,
        "distance": report.distance,
    }
