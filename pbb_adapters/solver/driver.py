"""From a program to a result."""

from __future__ import annotations

import contextlib

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.budget import Budget
from ..foundation.core.outcome import Status, Stop, Verdict
from ..foundation.core.point import Point
from ..foundation.core.program import Program
from ..foundation.core.state import Arrays, Ledger
from ..foundation.core.vectors import Index
from ..foundation.derivatives.estimates import HessianEstimates
from ..foundation.options.fields import Options
from ..foundation.options.limits import COVARIANCE
from ..foundation.problem.iterates import Kind
from ..foundation.problem.problem import Problem
from ..methods.spectral.descent import Routine
from ..methods.spectral.metric_choice import MetricChoice
from .checkpoint import Checkpoint
from .incumbent import Incumbent
from .instalments import Instalments
from .judge import verdicts
from .judge.scale import Scale
from .monitor import Callback, Log, Monitor
from .result import add_curvature, make_result
from .schedule import Schedule
from .stages import Stages
from .start import describe_best, first_point, state_of
from .termination import Termination
from .turns import Turns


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


def _routine(
    problem: Problem,
    incumbent: Incumbent,
    termination: Termination,
    turns: Turns,
    checkpoint: Checkpoint | None,
) -> Routine:
    """Return what descent calls in place of yielding, as long as there is nothing to decide."""
    budget, last = problem.budget, problem.options.maxiter - 1

    def take(point: Point, learned: bool) -> bool:
        is_due = budget.nit >= last or budget.work >= turns.due
        if is_due or termination.needs_ruling(point) or (checkpoint and checkpoint.is_due()):
            return False
        budget.nit += 1
        budget.metric_steps += learned
        incumbent.offer(point)
        return True

    return take


class _Solve:
    """The parts of one solve, from its first point."""

    def __init__(
        self, problem: Problem, start: Point, monitor: Monitor, checkpoint: Checkpoint | None
    ) -> None:
        self._problem, self._monitor, self._checkpoint = problem, monitor, checkpoint
        self._incumbent, hessians = Incumbent(problem, start), HessianEstimates(problem)
        self._metrics, self._scale = MetricChoice(problem), Scale(problem)
        self._termination = Termination(
            problem, self._incumbent, hessians, self._scale, self._metrics
        )
        turns, aim = Turns(problem, self._incumbent), self._termination.aim
        quiet = _routine(problem, self._incumbent, self._termination, turns, checkpoint)
        routine = None if monitor.is_listening else quiet
        stages = Stages(problem, self._incumbent, aim, hessians, self._metrics, turns, routine)
        self._schedule = Schedule(problem, self._incumbent, stages)
        self._instalments = Instalments(problem, start)
        problem.ledger.provide("best", lambda: describe_best(problem, self._best))

    @property
    def _best(self) -> Point:
        return self._incumbent.preferred

    def _drive(self) -> Verdict:
        problem, schedule, budget = self._problem, self._schedule, self._problem.budget
        self._scale.inherit(self._metrics.start_from(problem, self._best))
        if self._metrics.learned is not None:
            problem.ledger.provide("scale", lambda: self._scale.arrays(self._best))
        iterates = schedule.iterates()
        while True:
            iterate = next(iterates)
            if (kind := iterate.kind) is not None:
                budget.count_step(kind is Kind.LEARNED, kind is Kind.NEWTON, kind is Kind.SQP)
            self._incumbent.offer(iterate.point)
            if self._checkpoint is not None and self._checkpoint.is_due():
                self._checkpoint.write(self._whole_state)
            self._monitor(iterate)
            ruling = self._termination(iterate)
            if isinstance(ruling, Verdict):
                return ruling
            if ruling is not None:
                iterates = schedule.resumed(ruling)
            del iterate, ruling  # the steps up to the next one are not to keep their points

    def _whole_state(self) -> Arrays:
        metric = self._metrics.inverse_hessian()
        return {**metric.arrays(), **self._problem.ledger.arrays()}

    def run(self, chosen: Index) -> tuple[OptimizeResult, BaseException | None]:
        """Return the result, and the exception that has ended the solve if there is one.

        It has the covariance of the `chosen` variables.
        """
        problem, options, start_is_usable = self._problem, self._problem.options, self._best.finite
        error: BaseException | None = None
        problem.budget.enforce(options.maxiter, options.maxfun, options.maxtime, options.name)
        try:
            self._monitor.begin(self._best)
            if problem.defect is not None or not start_is_usable:
                verdict = problem.defect or verdicts.unusable_start(problem, self._best)
            else:
                verdict = self._drive()
        except Stop as stop:
            verdict, error = self._termination.after_stop(stop.verdict), stop.error
            if verdict.status == Status.BUDGET_SPENT and options.maxiter and not options.host_names:
                verdict = self._instalments.conclude(verdict, self._best, self._incumbent.last)
        except KeyboardInterrupt as interrupt:
            verdict = self._termination.after_stop(
                Verdict(Status.STOPPED, "Interrupted by the user.")
            )
            error = interrupt
        finally:
            problem.budget.release()
            if self._checkpoint is not None and self._best.finite:
                self._checkpoint.write(self._whole_state)
        if error is not None and not isinstance(error, KeyboardInterrupt):
            raise error
        result = make_result(problem, self._best, verdict, self._metrics)
        try:
            with problem.budget.probing():
                add_curvature(result, problem, self._best, self._termination.finding, chosen)
        except KeyboardInterrupt as interrupt:
            error = interrupt
        return result, error


def solve(
    program: Program, options: Options, callback: Callback | None = None, log: Log = print
) -> OptimizeResult:
    """Solve `program`. Raises `Interrupted`, a KeyboardInterrupt, on Ctrl-C."""
    prime_allocator(n := program.x0.size)
    chosen = options.covariance_of(n, program.variable_name)
    if objection := COVARIANCE.objection(k := chosen.size):
        raise ValueError(
            f"option covariance needs a dense {k:,} by {k:,} matrix: {objection}; or list only "
            "the variables that you need"
        )
    budget = Budget()
    monitor = Monitor(program, options, budget, callback, log)
    warm = None if options.warm_start is None else state_of(options.warm_start, n)
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint, n)
    saved = None if checkpoint is None else checkpoint.open()
    resumed = None if saved is None else checkpoint
    ledger = Ledger(warm if saved is None else saved)
    del saved
    # Overflow at a trial point is expected, and dealt with.
    with contextlib.closing(ledger), np.errstate(all="ignore"):
        problem = Problem(program, options, budget, ledger)
        result, interrupt = _Solve(problem, first_point(problem, resumed), monitor, checkpoint).run(
            chosen
        )
    if resumed is not None:
        result.message += f" The solve went on from the checkpoint {options.checkpoint}."
    monitor.end(result)
    if interrupt is not None:
        raise Interrupted(result)
    return result
