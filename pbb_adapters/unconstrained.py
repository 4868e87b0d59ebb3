"""Solving a program without rows."""

from __future__ import annotations

import numpy as np

from .core.budget import Budget, polish_allowance
from .core.diagnosis import require_finite, unresolved
from .core.options import Options
from .core.outcome import Status, Stop
from .core.point import Observer, Point
from .core.program import Program
from .core.stopping import GradientTest
from .core.vectors import Vector
from .newton.turns import Turns
from .spectral.descent import Descent
from .spectral.metric_choice import MetricChoice


class BoxSolver:
    """One minimisation; or, with approximate gradients, as many as it takes to be sure."""

    def __init__(self, program: Program, options: Options, budget: Budget) -> None:
        self._objective, self._box = program.objective(budget), program.box
        self._options, self._budget = options, budget
        self.metrics = MetricChoice(options, program.x0.size)
        self._passed: Point | None = None
        self._restart(program.box.project(np.array(program.x0, dtype=float)))

    def _restart(self, x: Vector) -> None:
        start = self._objective.evaluate(x, self._box)
        descent = Descent(
            self._objective, self._box, start, self.metrics, self._options, self._budget
        )
        self._turns = Turns(self._objective, self._box, descent, self._options, self._budget)

    @property
    def best(self) -> Point:
        return self._passed or self._turns.best

    def run(self, observe: Observer | None) -> str:
        """Return a statement of the test that holds at `best`, or raise `Stop`."""
        require_finite(self.best)
        test = GradientTest(self._box, self.best, self._options.gtol, self._options.rtol)
        for margin in (1.0, 0.25):
            self._descend(test.scaled(margin), observe)
            error = self._objective.gradient_error(self.best.x)
            if error is None:
                self._polish(test.aiming_at(self._options.gtol_aim), observe)
            if error is None or test.passed_despite(self.best, error):
                return test.statement(self.best)
            if not test.tolerates(self.best, error):
                break
        raise unresolved()

    def _descend(self, test: GradientTest, observe: Observer | None) -> None:
        while True:
            try:
                self._turns.run(test, observe)
            except Stop as stop:
                if stop.status != Status.NO_PROGRESS or not self._objective.sharpen():
                    raise
            else:
                if not self._objective.sharpen():
                    return
            self._restart(self.best.x)
            require_finite(self.best)

    def _polish(self, aim: GradientTest, observe: Observer | None) -> None:
        """Go on towards a tighter test for a while, keeping the last point that has passed."""
        if aim.passed(self.best):
            return
        self._passed = self.best
        try:
            self._turns.run(aim, observe, polish_allowance(self._budget))
        except Stop as stop:
            if stop.status in (Status.STOPPED, Status.UNBOUNDED):
                self._passed = None
                raise
        if self._turns.best.norm <= self._options.gtol:
            self._passed = None
