"""Solving a program that has no constraints but its region."""

from __future__ import annotations

import numpy as np

from .core.budget import Budget, polish_allowance
from .core.derivatives import DENSE_LIMIT
from .core.diagnosis import require_finite, unbounded, unresolved
from .core.options import Options
from .core.outcome import Status, Stop
from .core.point import Observer, Point
from .core.program import Program
from .core.sizes import Sizes
from .core.stopping import GradientError, GradientTest
from .core.vectors import Vector, max_norm
from .newton.box_step import Newton
from .newton.turns import Turns, first_turn
from .own_scale import TIGHTENING, OwnScale
from .spectral.descent import Descent
from .spectral.metric_choice import MetricChoice

#: The shares of the tolerance that a differenced gradient must reach, to leave room for its error.
_MARGINS = (0.5, 0.1)
#: A doubtful point is left at most so many times: by a Newton step, or for a tighter tolerance.
_DOUBTS = 100
#: On a small problem, the rule gets this many gradients for one, and two more for each variable.
_SHORT_TRY = 10
#: If doubts lead this many times as far out, the objective has no minimum.
_FAR = 1e30
#: On a large problem, doubts may double the count of gradients, and add this many.
_EXTRA_GRADIENTS = 300
#: If the error of the gradient leaves x uncertain by more than the first share of its size, a
#: sharper gradient is tried. Beyond the second, that error is no excuse.
_CERTAIN, _UNCERTAIN = 1e-4, 1e-2


class BoxSolver:
    """Descends until the test holds, makes sure of it, and names the criterion."""

    def __init__(self, program: Program, options: Options, budget: Budget) -> None:
        self.objective, self._box = program.objective(budget), program.box
        self._options, self._budget = options, budget
        self._sizes = Sizes(program.x0, program.box, options.scale_for(program.x0.size))
        self.metrics = MetricChoice(options, program.x0.size)
        #: A point that has passed, while the solver tries for a better one.
        self._passed: Point | None = None
        self._restart(program.box.project(np.array(program.x0, dtype=float)))

    def _restart(self, x: Vector) -> None:
        objective, box, options, budget = self.objective, self._box, self._options, self._budget
        start = objective.evaluate(x, box)
        self._descent = Descent(objective, box, start, self.metrics, options, budget)
        newton = Newton(objective, box, self._sizes, budget) if options.newton else None
        self._turns = Turns(self._descent, newton, budget, first_turn(objective, x.size, options))

    @property
    def best(self) -> Point:
        return self._passed or self._turns.best

    def run(self, observe: Observer | None) -> tuple[str, str]:
        """Return the criterion that holds at `best` and a statement of it, or raise `Stop`."""
        require_finite(self.best)
        objective, options, self._observe = self.objective, self._options, observe
        self.metrics.start_from(self.best)
        self._own_scale = OwnScale(objective, self._box, self._sizes, self._budget, self.best)
        test = GradientTest(self._box, self.best, options.gtol, options.rtol, options.default_gtol)
        while True:
            criterion, uncertainty, failure = None, 0.0, unresolved()
            try:
                criterion, excused = self._attempt(test)
                uncertainty = self._uncertainty(excused) if excused else 0.0
            except Stop as stop:
                if stop.status != Status.NO_PROGRESS:
                    raise
                failure = stop
            final = criterion and uncertainty <= _CERTAIN
            if final or (objective.exact and not test.lenient) or not objective.sharpen():
                self.best.confirm(criterion is not None)
                if criterion and uncertainty <= _UNCERTAIN:
                    return criterion, test.statement(criterion)
                raise failure
            x, self._passed = self.best.x, None
            self._restart(x)
            require_finite(self.best)

    def _attempt(self, test: GradientTest) -> tuple[str | None, GradientError | None]:
        """Solve with the gradient as accurate as it now is.

        Return the criterion, if one holds, and the error that it excuses.
        """
        objective = self.objective
        for margin in (1.0,) if objective.exact else _MARGINS:
            self._turns.run(test.scaled(margin), self._observe)
            if objective.coarse:
                break
            if objective.exact:
                self._polish(test.aiming_at(self._options.gtol_aim), polish_allowance(self._budget))
            if test.lenient:
                self._settle(test.scaled(margin))
            if objective.exact and (criterion := test.criterion(self.best, None)):
                return criterion, None
            error = GradientError.at(self.best, objective.gradient_error(self.best.x))
            criterion = test.criterion(self.best, error)
            if criterion:
                return criterion, error if criterion == "precision" else None
            self._passed = None
            if error is None or not test.tolerates(self.best, error):
                break
        return None, None

    def _uncertainty(self, error: GradientError) -> float:
        """Return by what share of its size x may be off, given the error of the gradient."""
        prediction, point = self._own_scale.prediction, self.best
        if prediction is None:  # all that can be done is to try for less truncation
            return (
                0.0
                if point.noise is None or (error.bound <= 4.0 * point.noise).all()
                else _UNCERTAIN
            )
        return prediction.uncertainty(error.bound + np.abs(point.projected_gradient()))

    def _settle(self, test: GradientTest) -> None:
        """Go on, for a bounded time, while the point is doubtful on the problem's own scale."""
        budget, n = self._budget, self.best.x.size
        limit = 2 * budget.njev + _EXTRA_GRADIENTS * (10 if n <= DENSE_LIMIT else 1)
        horizon = _FAR * max(1.0, max_norm(self.best.x))
        for _ in range(_DOUBTS):
            point = self.best
            if self._box.escape(point.x) > horizon:
                raise unbounded()
            if budget.njev >= limit:
                return
            doubted = self._doubted()
            if self._options.region_name and not doubted:
                doubted, lower = self._own_scale.on_face(point, self._descent.noise)
                if lower is not None:
                    self._go_on_from(lower, test)
                    continue
            if doubted:
                gradients = limit - budget.njev
                if self._options.newton and n <= DENSE_LIMIT:  # Newton's step is then the surer way
                    gradients = _SHORT_TRY + 2 * n
                evaluations = gradients * budget.nfev // max(budget.njev, 1)
                self._polish(test.aiming_at(TIGHTENING * point.norm), budget.nfev + evaluations)
                if self.best.norm <= TIGHTENING * point.norm:
                    continue
                doubted = self.metrics.measured and self._doubted()
                if self._passed is not None:
                    self._descent.resume(self._passed)
                    self._passed = None
            if not self._options.newton or self._follow_curvature(test, doubted):
                return

    def _doubted(self) -> bool:
        return self._own_scale.metric_doubts(self.best, self.metrics, self.metrics.measured)

    def _follow_curvature(self, test: GradientTest, doubted: bool) -> bool:
        """Take the step that curvature calls for, if any. Return whether all is then settled."""
        point, minor = self.best, not doubted
        try:
            better = self._own_scale.better_point(point, self._descent.noise, doubted)
            if better is None:
                return True
            minor = self._own_scale.is_minor(point, better)
            self._go_on_from(better, test)
        except Stop as stop:
            if not minor or stop.status not in (Status.NO_PROGRESS, Status.BUDGET_SPENT):
                raise
            self._passed = point  # a refinement must not cost the success
        return minor

    def _go_on_from(self, point: Point, test: GradientTest) -> None:
        self._budget.allow_iteration()
        self._turns.move_to(point, self._observe)
        self._turns.run(test, self._observe)

    def _polish(self, tighter: GradientTest, maxfun: int) -> None:
        """Go on towards a tighter test for a while, keeping the last point that has passed."""
        if tighter.passed(self.best):
            return
        self._passed = self.best
        try:
            self._turns.run(tighter, self._observe, maxfun)
        except Stop as stop:
            if stop.status in (Status.STOPPED, Status.UNBOUNDED):
                self._passed = None
                raise
        if self._turns.best.norm <= self._options.gtol:
            self._passed = None
