"""From a program to a result."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .constrained.solver import ConstrainedSolver
from .core.budget import Budget
from .core.derivatives import DENSE_LIMIT
from .core.monitor import Callback, Log, Monitor
from .core.options import Options
from .core.outcome import Status, Stop
from .core.program import Program
from .core.vectors import max_norm
from .spectral.inverse_hessian import InverseHessian
from .unconstrained import BoxSolver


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


def solve(
    program: Program, options: Options, callback: Callback | None = None, log: Log = print
) -> OptimizeResult:
    """Solve `program`. Raises `Interrupted`, a KeyboardInterrupt, on Ctrl-C."""
    prime_allocator(program.x0.size)
    budget = Budget()
    monitor = Monitor(program, options, budget, callback, log)
    interrupted, criterion = False, None
    with np.errstate(all="ignore"):  # overflow at a trial point is expected, and dealt with
        solver = (BoxSolver if program.rows is None else ConstrainedSolver)(
            program, options, budget
        )
        budget.enforce(options.maxiter, options.maxfun, options.maxtime)
        try:
            monitor.begin(solver.best)
            if program.defect is not None:
                raise program.defect
            criterion, statement = solver.run(monitor.observe if monitor.wanted else None)
            ending = Stop(Status.CONVERGED, f"Converged: {statement}.")
        except Stop as stop:
            ending = Stop(stop.status, stop.message + _advice(stop.status, solver, options))
        except KeyboardInterrupt:
            ending, interrupted = Stop(Status.STOPPED, "Interrupted by the user."), True
        result = _result(program, options, solver, ending, budget)
        result["criterion"] = criterion
    monitor.end(result)
    if interrupted:
        raise Interrupted(result)
    return result


def _advice(status: Status, solver: BoxSolver | ConstrainedSolver, options: Options) -> str:
    """Name what would make this solve faster, or what may have stalled it."""
    if status == Status.NO_PROGRESS and options.preconditioner is not None:
        return " Also check that the preconditioner is symmetric and not singular."
    if status != Status.BUDGET_SPENT or options.region_name:
        return ""
    objective, large = solver.objective, solver.best.x.size > DENSE_LIMIT
    remedies = {
        "supply jac, since differences cost an evaluation for each variable": not objective.exact,
        "leave memory unset, to learn the scale of each variable": options.memory == 0,
        "allow Newton steps, with newton=True": not (
            options.newton and (options.eager_newton or not large)
        ),
        "supply hess or hessp": options.newton and not objective.has_hessian,
        "give a preconditioner": large and options.preconditioner is None,
    }
    useful = [remedy for remedy, applies in remedies.items() if applies]
    return f" To need less work, {'; or '.join(useful[:2])}." if useful else ""


def _result(
    program: Program,
    options: Options,
    solver: BoxSolver | ConstrainedSolver,
    ending: Stop,
    budget: Budget,
) -> OptimizeResult:
    best, metrics, message = solver.best, solver.metrics, ending.message
    if ending.status in (Status.CONVERGED, Status.BUDGET_SPENT, Status.NO_PROGRESS):
        size = program.box.escape(best.x)
        if size > 1e7 * max(1.0, max_norm(program.x0)):
            message += f" Note that x has grown to {size:.1e}: the problem may be unbounded."
    result = OptimizeResult(
        message=message,
        success=ending.status == Status.CONVERGED,
        status=int(ending.status),
        fun=best.fun,
        x=best.x,
        jac=best.gradient,
        optimality=best.norm if best.finite else np.nan,
        nit=budget.nit,
        nfev=budget.nfev,
        njev=budget.njev,
        metric_steps=budget.metric_steps,
        hess_inv=InverseHessian(best.x.size, metrics.current, metrics.length),
    )
    if isinstance(solver, ConstrainedSolver):
        result.update(solver.details())
    if options.newton:
        result.update(newton_steps=budget.newton_steps, nhev=budget.nhev)
    if program.maximize:
        for name in result.keys() & {"fun", "jac", "duals", "reduced_costs"}:
            result[name] = 0.0 - result[name]
    return result
