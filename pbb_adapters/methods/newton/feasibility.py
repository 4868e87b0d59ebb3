"""Newton's method on the constraints alone, for square systems and feasibility problems."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.point import Point
from ...foundation.core.vectors import Mask, Vector, max_norm, two_norm
from ...foundation.linalg.factors import square_solver
from ...foundation.linalg.kkt import KKTSystem
from ...foundation.problem.iterates import Iterate, Iterates, Kind, Stall
from ...foundation.problem.patience import Patience
from ...foundation.problem.problem import Problem

#: A step must fall below the highest of so many residuals, since Newton's often rise at first.
_MEMORY = 4
#: A full step may even raise the residual by this factor, at most `_MEMORY` times in a run.
_RISE = 1e2
#: The run ends after so many steps that halve the residual neither in its first scaling, nor in
#: that of the present Jacobian. A step can raise the one a millionfold, and yet lead to the root.
_PATIENCE = 10
#: The step lengths that are tried.
_LENGTHS = (1.0, 0.5, 0.1)
#: Where Newton's step fails, as on a singular Jacobian, these are the Levenberg-Marquardt terms.
_DAMPINGS = (1e-12, 1e-8, 1e-5, 1e-2, 1.0)
#: Newton's step is not believed beyond this multiple of a variable's size.
_LONGEST = 1e6
#: A variable counts as zero within this fraction of its size.
_ZERO = 1e-6
#: If a function is not finite on a bound, a variable goes this fraction of the way there.
_TO_BOUNDARY = 0.99


def is_a_system_of_equations(problem: Problem) -> bool:
    """Return whether the constraints leave the objective nothing to decide."""
    box, rows = problem.box, problem.rows
    if rows is None:
        return False
    square = (rows.lower == rows.upper).sum() == (box.lower < box.upper).sum()
    return problem.functions.constant_objective or bool(square)


class Feasibility:
    """Takes projected Newton steps, and least-norm or damped ones where those do not exist."""

    def __init__(self, problem: Problem, system: KKTSystem) -> None:
        assert problem.rows is not None
        self._problem, self._system, self._rows = problem, system, problem.rows

    def iterates(self, start: Point) -> Iterates:
        """Run from the start, and then again with its zeros lifted.

        A flow that starts at 0 wipes out all that it multiplies, and the Jacobian is singular.
        """
        problem, box, x = self._problem, self._problem.box, start.x
        stall = yield from self._run(start.evaluation)
        sizes = problem.sizes.at(x)
        lift = np.minimum(sizes, 0.5 * (box.upper - box.lower))
        lifted = box.project(np.where(np.abs(x) <= _ZERO * sizes, lift, x))
        if (lifted != x).any() and (point := problem.evaluate(lifted)).finite:
            stall = yield from self._run(point.evaluation)
        return stall

    def _run(self, evaluation: Evaluation) -> Iterates:
        problem, rises = self._problem, 0
        by_first_weights, by_last_weights = Patience(_PATIENCE), Patience(_PATIENCE)
        earlier: deque[Vector] = deque(maxlen=_MEMORY)
        while not (by_first_weights.is_spent and by_last_weights.is_spent):
            self._sizes = problem.sizes.at(evaluation.x)
            residuals = self._rows.excess(evaluation.rows())
            slopes = evaluation.jacobian().largest_terms(self._sizes)
            self._weights = 1.0 / np.where(slopes > 0.0, slopes, 1.0)
            if not earlier:
                weights = self._weights
            earlier.append(residuals)
            highest = max(two_norm(self._weights * each) for each in earlier)
            now = two_norm(self._weights * residuals)
            by_first_weights.note(two_norm(weights * residuals))
            by_last_weights.note(now)
            for trial, length, damped in self._trials(evaluation, residuals):
                left = two_norm(self._weights * self._rows.excess(trial.rows()))
                may_rise = length == 1.0 and not damped and rises < _MEMORY
                rising = may_rise and highest <= left < _RISE * highest
                falling = left < 0.9999 * (now if damped else highest)
                if (falling or rising) and self._is_usable(trial):
                    break
            else:
                break
            evaluation, rises = trial, rises + rising
            yield Iterate(problem.point(evaluation), Kind.NEWTON)
        return Stall.NO_DESCENT

    def _is_usable(self, trial: Evaluation) -> bool:
        slopes = trial.jacobian().transposed_times(np.ones(self._weights.size))
        return math.isfinite(trial.f + slopes[self._system.variables].sum())

    def _trials(
        self, origin: Evaluation, residuals: Vector
    ) -> Iterator[tuple[Evaluation, float, bool]]:
        """Yield trial points, with the step length and whether the step is damped."""
        box, x, functions = self._problem.box, origin.x, self._problem.functions
        for step, damped in self._steps(origin, residuals):
            for length in _LENGTHS if step.any() else ():
                end = box.project(x + length * step)
                trial = functions.at(end)
                if (cut := end != x + length * step).any() and not np.isfinite(trial.rows()).all():
                    trial = functions.at(np.where(cut, x + _TO_BOUNDARY * (end - x), end))
                yield trial, length, damped

    def _steps(self, origin: Evaluation, residuals: Vector) -> Iterator[tuple[Vector, bool]]:
        system, box, sizes = self._system, self._problem.box, self._sizes
        used, active = system.variables, (self._rows.lower == self._rows.upper) | (residuals != 0.0)
        if (
            active.sum() == used.size
            and (step := self._newton(origin, residuals, active)) is not None
        ):
            yield step, False
        matrix = system.assemble(None, origin.jacobian())
        uphill = origin.jacobian().transposed_times(self._weights**2 * residuals)
        held = box.held(origin.x, uphill)
        if active.sum() >= used.size:
            # A variable of little effect, such as a heat duty that starts at 0, may move far.
            effects = abs(sparse.csc_matrix(origin.jacobian().scaled(self._weights).matrix))
            largest = effects.max(axis=0).toarray().ravel()[: sizes.size]
            sizes = np.clip(1.0 / largest, sizes, _LONGEST * sizes)
        for damping in _DAMPINGS:
            primal = np.where(held & (damping > _DAMPINGS[0]), np.inf, sizes**-2.0)
            dual = np.where(active, damping / self._weights**2, np.inf)
            solver = matrix.factorise(primal[used], dual[system.rows], sizes[used])
            if solver is not None:
                step = np.zeros_like(sizes)
                step[used] = solver(np.zeros(used.size), -residuals[system.rows])[0]
                yield step, True

    def _newton(self, origin: Evaluation, residuals: Vector, active: Mask) -> Vector | None:
        """Solve the square system itself, which is better conditioned than any KKT system."""
        used, jacobian, n = self._system.variables, origin.jacobian(), origin.x.size
        lifted, matrix = jacobian.lifting.count, jacobian.scaled(self._weights).matrix
        if not active.all():
            matrix = matrix[np.flatnonzero(active)]
        if lifted:
            definitions = jacobian.lifting.definitions - sparse.eye(lifted, n + lifted, n)
            matrix = sparse.vstack([matrix, definitions], format="csr")
        if used.size < n:
            matrix = matrix[:, np.append(used, n + np.arange(lifted))]
        right = np.append(-(self._weights * residuals)[active], np.zeros(lifted))
        self._problem.budget.check_time()
        if (solve := square_solver(matrix)) is None:
            return None
        step = np.zeros(n)
        step[used] = solve(right)[: used.size]
        return step if max_norm(step / self._sizes) <= _LONGEST else None
