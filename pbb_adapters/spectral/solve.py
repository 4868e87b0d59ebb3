"""From a program to a result."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .box import Vector, max_norm
from .budget import Budget
from .descent import Descent, Observer
from .diagnosis import require_finite, unresolved
from .monitor import Callback, Log, Monitor
from .options import Options
from .outcome import Status, Stop
from .program import Point, Program
from .stopping import GradientTest

_UNEXPLAINED = (Status.BUDGET_SPENT, Status.NO_PROGRESS)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` holds the best point so far."""

    def __init__(self, result: OptimizeResult) -> None:
        super().__init__()
        self.result = result


class _BoxSolver:
    """One descent; or, with approximate gradients, as many as it takes to be sure."""

    def __init__(self, program: Program, options: Options, budget: Budget) -> None:
        self._objective, self._box = program.objective(budget), program.box
        self._options, self._budget = options, budget
        self._restart(program.box.project(np.array(program.x0, dtype=float)))

    def _restart(self, x: Vector) -> None:
        start = Point.evaluate(self._objective, x, self._box)
        self._descent = Descent(self._objective, self._box, start, self._options, self._budget)

    @property
    def best(self) -> Point:
        return self._descent.best

    def run(self, monitor: Monitor) -> str:
        monitor.begin(self.best)
        require_finite(self.best)
        test = GradientTest(self._box, self.best, self._options.gtol, self._options.rtol)
        observe = monitor.observe if monitor.wanted else None
        for margin in (1.0, 0.25):
            statement = self._descend(test.scaled(margin), observe)
            error = self._objective.gradient_error(self.best.x)
            if error is None or test.passed_despite(self.best, error):
                return test.passed(self.best) or statement
            if not test.tolerates(self.best, error):
                break
        raise unresolved()

    def _descend(self, test: GradientTest, observe: Observer | None) -> str:
        while True:
            try:
                statement = self._descent.run(test, observe)
            except Stop as stop:
                if stop.status != Status.NO_PROGRESS or not self._objective.sharpen():
                    raise
            else:
                if not self._objective.sharpen():
                    return statement
            self._restart(self.best.x)
            require_finite(self.best)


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
    monitor = Monitor(options, budget, callback, log)
    interrupted = False
    with np.errstate(all="ignore"):  # overflow at a trial point is expected, and dealt with
        solver = _BoxSolver(program, options, budget)
        budget.enforce(options.maxiter, options.maxfun, options.maxtime)
        try:
            status, message = Status.CONVERGED, f"Converged: {solver.run(monitor)}."
        except Stop as stop:
            status, message = stop.status, stop.message
        except KeyboardInterrupt:
            status, message, interrupted = Status.STOPPED, "Interrupted by the user.", True
        best = solver.best
        size = program.box.escape(best.x) if status in _UNEXPLAINED else 0.0
        if size and size > 1e9 * max(1.0, max_norm(program.x0)):
            message += f" Note that x has grown to {size:.1e}: the problem may be unbounded."
        result = OptimizeResult(
            message=message,
            success=status == Status.CONVERGED,
            status=int(status),
            fun=best.f,
            x=best.x,
            jac=best.gradient,
            optimality=best.norm,
            nit=budget.nit,
            nfev=budget.nfev,
            njev=budget.njev,
        )
    monitor.end(result)
    if interrupted:
        raise Interrupted(result)
    return result
