"""Spectral descent on a box, in turns with Newton steps if those are allowed."""

from __future__ import annotations

import math
from typing import Protocol

from ..core.budget import Budget
from ..core.derivatives import DENSE_LIMIT
from ..core.options import Options
from ..core.outcome import Status, Stop, TooCoarse
from ..core.point import Observer, Point
from ..core.program import Objective
from ..core.stopping import GradientTest
from .box_step import Newton

#: The rule's first turn, in steps.
FIRST_TURN = 100
#: On a small problem whose Hessian is free, a Newton step costs hardly more than any other.
_SHORT_TURN = 3
#: On a large problem, differenced products seldom beat the learned metric. Unless the user asks
#: for them, they wait until it has plainly failed.
_LONG_TURN = 3000
#: After many steps, Newton's turn may have taken the first multiple of the rule's work. On a large
#: problem it gets only the second, unless it has cut the gradient tenfold by then.
_MANY_STEPS, _MOST_WORK, _TRIAL_WORK = 30, 20.0, 4.0


def first_turn(objective: Objective, n: int, options: Options) -> int:
    """Return how many steps the rule takes before Newton is first called on."""
    if n > DENSE_LIMIT:
        return FIRST_TURN if options.eager_newton else _LONG_TURN
    # Without a Hessian, each Newton step costs n gradients.
    return _SHORT_TURN if objective.has_hessian else FIRST_TURN + 10 * n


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
        descent: FirstOrder,
        newton: Newton | None,
        budget: Budget,
        turn: int,
    ) -> None:
        self._descent, self._newton, self._budget = descent, newton, budget
        self._turn = turn if newton else math.inf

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
                if type(stop) is not Stop:  # a special kind, which is meant for the caller
                    raise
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
        first_count, steps, idle = budget.nfev + newton.products, 0, 0
        while idle < 3 and budget.nfev < maxfun and not test.passed(self.best):
            share = (budget.nfev + newton.products - first_count) / self._turn
            fruitless = self.best.x.size > DENSE_LIMIT and self.best.norm > 0.1 * start.norm
            if (steps >= _MANY_STEPS and share > _MOST_WORK) or (fruitless and share > _TRIAL_WORK):
                break
            budget.allow_iteration()
            point = newton.step(self.best, noise)
            if newton.outruns_gradient(self.best, point):
                raise TooCoarse(Status.NO_PROGRESS, "")
            if point is None:
                break
            idle = 0 if _gains(self.best, point, noise) else idle + 1
            steps += 1
            self.move_to(point, observe)
        return _gains(start, self.best, 10.0 * noise)

    def move_to(self, point: Point, observe: Observer | None) -> None:
        """Count a Newton step that has reached `point`, and go on from there."""
        self._budget.nit += 1
        self._budget.newton_steps += 1
        self._descent.resume(point)
        if observe is not None:
            observe(point, math.nan, math.nan)


def _gains(old: Point, new: Point, noise: float) -> bool:
    return new.f < old.f - noise or new.norm < 0.5 * old.norm
