"""Spectral descent on a box, in turns with Newton steps if those are allowed."""

from __future__ import annotations

import math
from typing import Protocol

from ..core.box import Box
from ..core.budget import Budget
from ..core.options import Options
from ..core.outcome import Status, Stop
from ..core.point import Observer, Point
from ..core.program import Objective
from ..core.stopping import GradientTest
from .box_step import Newton

FIRST_TURN = 100


class FirstOrder(Protocol):
    """What the turns need of the spectral descent."""

    best: Point

    @property
    def noise(self) -> float: ...

    def resume(self, start: Point) -> None: ...

    def run(self, test: GradientTest, observe: Observer | None, steps: float) -> bool: ...


class Turns:
    """Gives the step rule a turn, and calls on Newton when that turn gained little.

    Each turn is twice as long as the last, and Newton's work is held in proportion to it, so
    whichever method suits the problem, the other wastes a bounded share.
    """

    def __init__(
        self,
        objective: Objective,
        box: Box,
        descent: FirstOrder,
        options: Options,
        budget: Budget,
        turn: int = FIRST_TURN,
    ) -> None:
        self._descent, self._budget = descent, budget
        self._turn = turn if options.newton else math.inf
        self._newton = Newton(objective, box, options, budget) if options.newton else None

    @property
    def best(self) -> Point:
        """The point that passed the test, or else the best one so far."""
        return self._descent.best

    def run(self, test: GradientTest, observe: Observer | None, maxfun: float = math.inf) -> bool:
        """Return True once `test` holds, False when about `maxfun` is reached; or raise `Stop`."""
        while (left := maxfun - self._budget.nfev) > 0:
            before = self.best.norm if self._newton else math.nan
            stall = None
            try:
                if self._descent.run(test, observe, min(self._turn, left)):
                    return True
            except Stop as stop:
                if not self._newton or stop.status not in (Status.NO_PROGRESS, Status.NOT_FINITE):
                    raise
                stall = stop
            if self._newton and (stall or self.best.norm > 1e-2 * before):
                gained = self._newton_turn(self._newton, test, observe, maxfun)
                if test.passed(self.best):
                    return True
                if stall and not gained:
                    raise stall
            self._turn *= 2
            self._descent.resume(self.best)
        return False

    def _newton_turn(
        self, newton: Newton, test: GradientTest, observe: Observer | None, maxfun: float
    ) -> bool:
        """Take Newton steps while they help, and return whether they did."""
        budget, start, noise = self._budget, self.best, self._descent.noise
        first_count, steps, idle = budget.nfev, 0, 0
        while idle < 3 and budget.nfev < maxfun and not test.passed(self.best):
            if steps >= 30 and budget.nfev - first_count > 20 * self._turn:
                break
            budget.allow_iteration()
            point = newton.step(self.best, noise)
            if point is None:
                break
            idle = 0 if _gains(self.best, point, noise) else idle + 1
            steps += 1
            budget.nit += 1
            budget.newton_steps += 1
            self._descent.resume(point)
            if observe is not None:
                observe(point, math.nan, math.nan)
        return _gains(start, self.best, 10.0 * noise)


def _gains(old: Point, new: Point, noise: float) -> bool:
    return new.f < old.f - noise or new.norm < 0.5 * old.norm
