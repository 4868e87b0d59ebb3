"""Solving a program with constraints: the two methods in turns, and the verdict."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.budget import Budget
from ..core.diagnosis import unresolved
from ..core.options import Options
from ..core.outcome import Status, Stop
from ..core.point import Observer
from ..core.program import Functions, Program
from ..core.sizes import Sizes
from ..core.vectors import Vector, max_norm
from ..newton.primal_dual import WARM
from ..spectral.metric_choice import MetricChoice
from .incumbent import Incumbent
from .lagrangian import AugmentedLagrangian, Iterate
from .multipliers import MultiplierMethod
from .newton_turns import NewtonTurns, Solved
from .projection import ProjectionMethod, only_constraint, projected_start
from .singletons import Tightening

_MOST_SADDLES = 10
#: A point off a saddle replaces it only if f is lower by this share.
_LEAST_GAIN = 1e-9
#: The error of a differenced gradient is harmless if it is below this share of the gradient.
_CANCELLED = 1e-4


class ConstrainedSolver:
    """Runs the method of multipliers, which calls on Newton, and then makes sure of the answer."""

    def __init__(self, program: Program, options: Options, budget: Budget) -> None:
        functions = program.objective(budget)
        assert program.rows is not None and isinstance(functions, Functions)
        self.objective, self._options, self._budget = functions, options, budget
        self._all_rows, self._fixed = program.rows, program.box.lower == program.box.upper
        self._guess = program.rows.duals * (1.0 if program.maximize else -1.0)
        self._tightening = Tightening(program.box, program.rows, options.ctol, options.default_ctol)
        self._box, self._rows = box, rows = self._tightening.box, self._tightening.rows
        n = program.x0.size
        # Models often start a variable at a hair above 0, which says nothing of its size.
        self._sizes = sizes = Sizes(np.zeros(n), box, options.scale_for(n))
        x = box.project(np.array(program.x0, dtype=float))
        self._only = only_constraint(rows, options)
        plain = AugmentedLagrangian(functions, rows)
        start = plain.evaluate(x, box)
        if self._only is not None and not start.finite:  # as logarithms on a simplex are at 0
            start = plain.evaluate(projected_start(functions, box, rows, self._only, start), box)
        self._start = start
        self._incumbent = Incumbent(functions, start, box, rows, sizes, options)
        self._newton = NewtonTurns(functions, box, rows, sizes, self._incumbent, options, budget)
        self.metrics = self._general_metrics = MetricChoice(options, n)

    @property
    def best(self) -> Iterate:
        return self._incumbent.point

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
        self._newton.observe = observe
        if self._only is None or not self._project(self._only, observe):
            fitted = None if self._guess.any() else self._fit_start()
            self._solve(self._start, self._guess if fitted is None else fitted, observe)
        if self._options.newton:
            self._leave_saddles(observe)
        while (criterion := self._criterion()) is None:
            if not self.objective.sharpen():
                raise unresolved()
            passed = self.best
            self._incumbent.reopen(passed)
            self._solve(passed, passed.multipliers, observe)
        if max_norm(self._all_rows.violations(self.best.rows)) > self._options.ctol:
            raise Stop(
                Status.NO_PROGRESS,
                "Rounding alone violates a constraint on a single variable by more than ctol. "
                "Scale that constraint down, or raise ctol.",
            )
        return criterion, self._incumbent.statement(criterion)

    def _fit_start(self) -> Vector | None:
        try:
            multipliers = self._newton.fit_start()
        except Stop:  # the start itself may yet pass
            return None
        if multipliers is not None and self.objective.coarse:
            self.objective.sharpen()
        return multipliers

    def _solve(self, start: Iterate, multipliers: Any, observe: Observer | None) -> None:
        """Return once a point has passed, or raise `Stop`."""
        parts = (
            self._box,
            self._rows,
            self._sizes,
            self._incumbent,
            self._newton,
            self._general_metrics,
        )
        method = MultiplierMethod(self.objective, *parts, self._options, self._budget, observe)
        self.metrics = self._general_metrics
        with self._until_passed():
            method.solve(start, multipliers)

    def _project(self, row: int, observe: Observer | None) -> bool:
        parts = self._box, self._rows, self._sizes, self._incumbent, self._newton
        method = ProjectionMethod(self.objective, *parts, self._options, self._budget)
        self.metrics = method.metrics
        with self._until_passed():
            return method.solve(self._start, row, observe)
        return True

    @contextlib.contextmanager
    def _until_passed(self) -> Iterator[None]:
        """Let no budget and no stall take away a point that has passed."""
        try:
            yield
        except Solved:
            pass
        except Stop as stop:
            if not self._incumbent.passed or stop.status in (Status.STOPPED, Status.UNBOUNDED):
                raise

    def _leave_saddles(self, observe: Observer | None) -> None:
        """Solve again from off a saddle point, for as long as that leads lower."""
        incumbent = self._incumbent
        for _ in range(_MOST_SADDLES):
            saddle = self.best
            try:
                x = self._newton.off_saddle(saddle)
            except Stop:  # the budget ran out before anything was found against the point
                return
            if x is None:
                return
            incumbent.reopen(saddle)
            self._newton.run_from(x, WARM)
            noise = max(self.objective.noise(saddle.fun), _LEAST_GAIN * abs(saddle.fun))
            clearly = noise + 2.0 * self._options.ctol * float(np.abs(saddle.multipliers).sum())
            if not incumbent.passed and self.best.fun < saddle.fun - clearly:
                self._solve(self.best, self.best.multipliers, observe)
            if not (incumbent.passed and self.best.fun < saddle.fun - noise):
                incumbent.point, incumbent.passed = saddle, True
                return

    def _criterion(self) -> str | None:
        best, test = self.best, self._incumbent.test
        if not self.objective.noisy or (self.objective.exact and test.criterion(best, None)):
            return test.criterion(best, None)
        error = self.objective.combined_error(best.x, best.multipliers)
        if error is not None:
            # Where constraints hold x, it is their gradients that the objective's must cancel.
            sizes = self._sizes.at(best.x)
            small = error.bound * sizes <= _CANCELLED * max_norm(best.objective_gradient() * sizes)
            error = dataclasses.replace(error, resolved=error.resolved | small)
        return test.criterion(best, error)

    def details(self) -> dict[str, Any]:
        """Return what a result has only with constraints."""
        best = self.best
        gradient, duals = best.objective_gradient(), 0.0 - best.multipliers
        reduced_costs = best.gradient + (1.0 - best.weight) * gradient
        optimality = max_norm(self._box.projected_gradient(best.x, reduced_costs))
        if not self.objective.exact:  # no difference can be taken along a fixed variable
            reduced_costs[self._fixed] = np.nan
        self._tightening.restore(best.x, duals, reduced_costs)
        return {
            "jac": gradient,
            "duals": duals,
            "reduced_costs": reduced_costs,
            "constr_violation": max_norm(self._all_rows.violations(best.rows)),
            **({} if best.weight else {"optimality": optimality}),
        }
