"""Solving a program with rows: a safeguarded method of multipliers, after Birgin and Martinez."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..core.budget import Budget, polish_allowance
from ..core.diagnosis import unbounded, unresolved
from ..core.options import Options
from ..core.outcome import Status, Stop
from ..core.point import Observer, Point
from ..core.program import Functions, Program
from ..core.sizes import Sizes
from ..core.stopping import GradientTest
from ..core.vectors import Vector, max_norm
from ..newton.box_step import Newton
from ..newton.turns import FIRST_TURN, Turns
from ..spectral.descent import Descent
from ..spectral.metric_choice import MetricChoice
from .incumbent import Incumbent
from .lagrangian import AugmentedLagrangian, Iterate
from .penalties import Penalties
from .singletons import Tightening

_RESTORATIONS = 3


class _Leave(Exception):
    """Ends a subproblem whose scaling or penalty no longer fits."""


class MultiplierSolver:
    """Minimises a sequence of augmented Lagrangians over the box."""

    def __init__(self, program: Program, options: Options, budget: Budget) -> None:
        functions = program.objective(budget)
        assert program.rows is not None and isinstance(functions, Functions)
        if functions.coarse:
            functions.sharpen()  # the multipliers would magnify the error of forward differences
        self._functions, self._options, self._budget = functions, options, budget
        self.objective = functions
        self._sizes = Sizes(
            np.zeros_like(program.x0), program.box, options.scale_for(program.x0.size)
        )
        self._all_rows, self._fixed = program.rows, program.box.lower == program.box.upper
        self._guess = program.rows.duals * (1.0 if program.maximize else -1.0)
        self._tightening = Tightening(program.box, program.rows, options.ctol)
        self._box, self._rows = self._tightening.box, self._tightening.rows
        self._start = self._plain(self._box.project(np.array(program.x0, dtype=float)))
        self._incumbent = Incumbent(self._start, self._box, self._rows, options)
        self.metrics = MetricChoice(options, program.x0.size)
        self._turn, self._allowance = FIRST_TURN, math.inf

    @property
    def best(self) -> Iterate:
        return self._incumbent.point

    def _plain(self, x: Vector) -> Iterate:
        """Evaluate with no multipliers and no penalty."""
        return AugmentedLagrangian(self._functions, self._rows).evaluate(x, self._box)

    def run(self, observe: Observer | None) -> tuple[str, str]:
        """Return the criterion that holds at `best` and a statement of it, or raise `Stop`."""
        if self._tightening.conflict:
            raise self._tightening.conflict
        if not self._start.finite:
            raise Stop(
                Status.NOT_FINITE,
                "The objective, a constraint or a gradient is not finite at the start point. "
                "Start inside their domain.",
            )
        self._observe, incumbent = observe, self._incumbent
        try:
            self._examine(self._start)
            self._solve()
        except Stop as stop:
            if not incumbent.passed or stop.status in (Status.STOPPED, Status.UNBOUNDED):
                raise
        if max_norm(self._all_rows.violations(self.best.rows)) > self._options.ctol:
            raise Stop(
                Status.NO_PROGRESS,
                "Rounding alone violates a row on a single variable by more than ctol. Scale that "
                "row down, or raise ctol.",
            )
        error = self._functions.combined_error(self.best.x, self.best.multipliers)
        criterion = incumbent.test.criterion(self.best, error)
        if criterion is None:
            raise unresolved()
        return criterion, incumbent.statement(criterion)

    def _solve(self) -> None:
        """Iterate; and whenever that is trapped at an infeasible point, restore and start anew."""
        point, multipliers = self._start, self._guess
        scale = self._options.scale_for(point.x.size)
        self._penalties = penalties = Penalties(self._functions, self._box, scale, point)
        for attempt in range(1, _RESTORATIONS + 1):
            trap = self._iterate(point, multipliers)
            if trap is None:
                return
            point, multipliers = self._restore(trap, attempt), np.zeros_like(multipliers)
            penalties.strength = 10.0 ** (1 + 2 * attempt)
        if self._iterate(point, multipliers) is not None:
            raise self._incumbent.stalled()

    def _iterate(self, point: Iterate, multipliers: Vector) -> Iterate | None:
        """Run the outer loop. Return None when solved, or the point where the violation stuck."""
        penalties, incumbent = self._penalties, self._incumbent
        tolerance, residual, stuck, idle = math.inf, math.inf, 0, 0
        weights = np.zeros(0)
        while not incumbent.perfect and self._budget.nfev < self._allowance:
            weights, old_weights = penalties.values(), weights
            if not np.array_equal(weights, old_weights):
                self.metrics.forget_pairs()
            merit = AugmentedLagrangian(
                self._functions, self._rows, multipliers, weights, penalties.row_sizes
            )
            start = merit.evaluate(point.x, self._box)
            self._examine(start)
            if incumbent.perfect:
                break
            tolerance = max(0.1 * min(tolerance, 0.1 * start.norm), 0.5 * incumbent.gtol_aim)
            limit = max(2.0 * penalties.distance(point.violations), 0.5)
            end, sound = self._minimise(merit, start, min(tolerance, 0.1 * start.norm), limit)
            if penalties.distance(end.violations) > limit and penalties.strength < 1e16:
                # The penalty was too weak to hold x near the feasible set: reject the step.
                penalties.strength *= 10.0
                tolerance = math.inf
                continue
            self._examine(end)
            self._check_bounded(end)

            # The change in the multipliers measures infeasibility and slackness together.
            previous, residual = (
                residual,
                penalties.distance((end.multipliers - multipliers) / weights),
            )
            slow = residual > 0.25 * previous and end.row_error > incumbent.ctol_aim
            no_nearer = end.violation > max(0.9 * point.violation, self._options.ctol)
            stuck = stuck + 1 if slow and no_nearer else 0
            moved = sound and end is not start
            idle = 0 if moved or residual < 0.5 * previous else idle + 1
            exhausted = idle >= 8 or penalties.strength > 1e20
            if stuck >= 4 or (exhausted and self.best.violation > self._options.ctol):
                return end
            if exhausted:
                raise incumbent.stalled()
            if not sound and end.violation <= self._options.ctol:
                penalties.strength *= 0.1  # feasible enough, and too stiff to finish
            elif slow:
                penalties.strength *= 10.0
            point, multipliers = end, end.multipliers
            penalties.follow(point)
        return None

    def _examine(self, point: Iterate) -> None:
        self._incumbent.examine(point)
        if self._incumbent.passed:
            self._allowance = min(self._allowance, polish_allowance(self._budget))

    def _check_bounded(self, point: Iterate) -> None:
        """Stop if x is very far out, and stays so when it is made feasible."""
        horizon = 1e20 * max(1.0, max_norm(self._start.x))
        if self._box.escape(point.x) <= horizon:
            return
        far = self._reduce_violation(point)
        if self._nearly_feasible(far) and self._box.escape(far.x) > 0.1 * horizon:
            # Out there, rounding hides any violation: make sure that the rows can be met at all.
            if self.best.violation > self._options.ctol:
                self._restore(self._start, 0)
            self._incumbent.point = far
            raise unbounded()

    def _minimise(
        self, merit: AugmentedLagrangian, start: Iterate, tolerance: float, limit: float
    ) -> tuple[Iterate, bool]:
        """Return the end of a subproblem, and False if that is because it stalled."""
        if not start.finite:
            return start, False
        budget, sound = self._budget, True
        descent = Descent(merit, self._box, start, self.metrics, self._options, budget)
        newton = Newton(merit, self._box, self._sizes, budget) if self._options.newton else None
        turns = Turns(descent, newton, budget, self._turn)
        horizon, newton_steps = 1e3 * max(1.0, max_norm(start.x)), budget.newton_steps

        def observe(point: Point, length: float, m: float) -> None:
            assert isinstance(point, Iterate)
            self._incumbent.keep(point)
            if self._observe is not None:
                self._observe(point, length, m)
            if point is turns.best and (
                self._penalties.distance(point.violations) > limit or max_norm(point.x) > horizon
            ):
                raise _Leave

        try:
            allowance = min(2 * budget.nfev + 5000, self._allowance)
            turns.run(GradientTest(self._box, start, tolerance), observe, allowance)
        except _Leave:
            pass
        except Stop as stop:
            if stop.status in (Status.BUDGET_SPENT, Status.STOPPED):
                raise
            sound = False
        if budget.newton_steps > newton_steps:
            self._turn = 10  # the next subproblem will be no easier
        assert isinstance(turns.best, Iterate)
        return turns.best, sound

    def _restore(self, trap: Iterate, attempt: int) -> Iterate:
        """Return a feasible point, by minimising the violation alone; or stop.

        The searches begin a little off the trap and off the start, since either may be a saddle
        point of the violation, as 0 is for ``x**2 == 1``.
        """
        random, penalties = np.random.default_rng(attempt), self._penalties
        for x, spread in ((trap.x, 1e-2), (self._start.x, 0.1), (self._start.x, 1.0)):
            shift = spread * penalties.sizes(x) * random.uniform(-1, 1, x.size)
            point = self._reduce_violation(self._plain(self._box.project(x + shift)))
            if point.finite and self._nearly_feasible(point):
                self._examine(point)
                return point
        raise self._incumbent.infeasible()

    def _nearly_feasible(self, point: Iterate) -> bool:
        distance = self._penalties.distance(point.violations)
        return point.violation <= self._options.ctol or distance < 1e-13

    def _reduce_violation(self, point: Iterate) -> Iterate:
        """Minimise the squared violations, in rounds, until three in a row gain nothing."""
        if not point.finite:
            return point
        self._penalties.reset(point)
        self.metrics.forget_pairs()
        weights = self._penalties.row_sizes**-2.0
        merit = AugmentedLagrangian(self._functions, self._rows, penalties=weights, weight=0.0)
        end, vain = merit.evaluate(point.x, self._box), 0
        while vain < 3 and not self._nearly_feasible(end):
            start = end
            end, sound = self._minimise(merit, start, 1e-4 * start.norm, math.inf)
            vain = 0 if end.f < 0.99 * start.f else vain + 1 if sound else 3
        point = self._plain(end.x)
        self._penalties.reset(point)
        return point

    def details(self) -> dict[str, Any]:
        """Return what a result has only with rows."""
        best = self.best
        gradient, duals = best.objective_gradient(), 0.0 - best.multipliers
        reduced_costs = best.gradient + (1.0 - best.weight) * gradient
        optimality = max_norm(self._box.projected_gradient(best.x, reduced_costs))
        if not self._functions.exact:  # no difference can be taken along a fixed variable
            reduced_costs[self._fixed] = np.nan
        self._tightening.restore(best.x, duals, reduced_costs)
        return {
            "jac": gradient,
            "duals": duals,
            "reduced_costs": reduced_costs,
            "constr_violation": max_norm(self._all_rows.violations(best.rows)),
            **({} if best.weight else {"optimality": optimality}),
        }
