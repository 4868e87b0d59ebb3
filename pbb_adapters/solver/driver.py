"""From a program to a result."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.budget import Budget
from ..core.method import Kind
from ..core.options import Options
from ..core.outcome import Status, Stop, Verdict
from ..core.point import Point
from ..core.problem import Problem
from ..core.program import Program
from ..core.proximal import ProximalRegion
from ..derivatives.estimates import HessianEstimates
from ..derivatives.leftovers import find_leftovers
from ..spectral.projection import OnTangent, can_project
from . import verdicts
from .examiner import Examiner
from .incumbent import Incumbent
from .judge import Judge
from .monitor import Callback, Log, Monitor
from .result import make_result
from .schedule import Schedule


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` holds the best point so far."""

    def __init__(self, result: OptimizeResult) -> None:
        super().__init__()
        self.result = result


def prime_allocator(n: int) -> None:
    """Allocate and free one block about as large as the working set, without touching it.

    glibc hands free memory back to the system once it exceeds twice the largest block freed so
    far (counting those up to 32 MB). If that block is one vector, the temporaries of every
    evaluation are paged in afresh, which can double its time. Elsewhere this does nothing.
    """
    np.empty(min(8 * n, 4_000_000))


def _drive(
    schedule: Schedule, incumbent: Incumbent, judge: Judge, monitor: Monitor, budget: Budget
) -> Verdict:
    while True:
        iterate = next(schedule)
        if (kind := iterate.kind) is not None:
            budget.count_step(kind is Kind.LEARNED, kind is Kind.NEWTON, kind is Kind.SQP)
        incumbent.offer(iterate.point)
        monitor(iterate)
        ruling = judge(iterate.point, schedule.stall, schedule.exhausted)
        if isinstance(ruling, Verdict):
            return ruling
        if ruling is not None:
            schedule.resume(ruling)


def solve(
    program: Program, options: Options, callback: Callback | None = None, log: Log = print
) -> OptimizeResult:
    """Solve `program`. Raises `Interrupted`, a KeyboardInterrupt, on Ctrl-C."""
    prime_allocator(program.x0.size)
    budget = Budget()
    monitor = Monitor(program, options, budget, callback, log)
    error: BaseException | None = None
    with np.errstate(all="ignore"):  # overflow at a trial point is expected, and dealt with
        problem = Problem(program, options, budget)
        incumbent = Incumbent(problem, _start(problem))
        hessians = HessianEstimates(problem)
        judge = Judge(problem, incumbent, Examiner(problem, incumbent.best, hessians))
        schedule = Schedule(problem, incumbent, judge.aim, hessians)
        budget.enforce(options.maxiter, options.maxfun, options.maxtime)
        try:
            monitor.begin(incumbent.best)
            if problem.defect is not None or not incumbent.best.finite:
                verdict = problem.defect or verdicts.unusable_start(problem, incumbent.best)
            else:
                verdict = _drive(schedule, incumbent, judge, monitor, budget)
        except Stop as stop:
            verdict, error = judge.after_stop(stop.verdict), stop.error
        except KeyboardInterrupt as interrupt:
            verdict = judge.after_stop(Verdict(Status.STOPPED, "Interrupted by the user."))
            error = interrupt
        finally:
            budget.release()
        if error is not None and not isinstance(error, KeyboardInterrupt):
            raise error
        result = make_result(
            problem, incumbent.accepted or incumbent.best, verdict, schedule.metrics
        )
    monitor.end(result)
    if error is not None:
        raise Interrupted(result)
    return result


def _start(problem: Problem) -> Point:
    """Evaluate the start, which no budget forbids."""
    program, box, rows = problem.program, problem.box, problem.rows
    x = box.admit(program.x0) if isinstance(box, ProximalRegion) else box.project(program.x0 + 0.0)
    evaluation = problem.functions.at(x)
    problem.sizes.disregard(find_leftovers(problem, evaluation))
    if rows is None:
        return problem.point(evaluation)
    # A dual whose sign matches no bound is of no use.
    multipliers = rows.duals * (1.0 if program.maximize else -1.0)
    multipliers[np.isinf(rows.matching_bounds(multipliers))] = 0.0
    start = problem.point(evaluation, multipliers)
    if not start.finite and can_project(problem) and np.isfinite(start.violation):
        tangent = OnTangent(problem, start.evaluation)  # as for logarithms on a simplex, from 0
        if tangent.valid:
            return problem.evaluate(tangent.box.project(x.copy()))
    return start
