"""A first-order method and a Newton method, in turns of work that double.

So whichever method suits the problem, the other wastes a bounded fraction of the work.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..foundation.core.point import Point
from ..foundation.core.state import RUN, Arrays
from ..foundation.problem.iterates import Iterate, Iterates, Method, SecondOrder, Stall, until
from ..foundation.problem.problem import Problem
from .incumbent import Incumbent

#: Newton's turn may take the first multiple of the work of the turn before, or the second once it
#: has cut the error tenfold.
_TRIAL_WORK, _MOST_WORK = 4.0, 20.0
#: Without constraints, Newton is not called on after a turn that cuts the gradient to this.
_FAST = 1e-2
#: After a first-order method has stalled, Newton may cost this multiple of the work done.
_LAST_RESORT = 1e3
#: Under constraints, a first-order turn needs twice this many gradients to show anything.
_LEAST_TURN = 150.0
#: There each run of Newton's sends that method back to the best point, so there are only so many.
_MOST_RUNS = 3


def is_affordable(problem: Problem, newton: SecondOrder, point: Point) -> bool:
    """Return whether a Newton method is worth trying when others have failed."""
    most = _LAST_RESORT * (problem.budget.work + 10)
    return newton.wait(point, most) <= most


class Turn(NamedTuple):
    newton: bool
    #: The work and the count of steps at its beginning.
    began: float
    first_step: int
    #: The work that a first-order turn is to last, or that the one before Newton's did.
    length: float
    #: The KKT error at its beginning.
    error: float


class Turns:
    """Remembers whose turn it is, so that a later solve can take that up where it was cut off."""

    def __init__(self, problem: Problem, incumbent: Incumbent) -> None:
        self._problem, self._incumbent, self._budget = problem, incumbent, problem.budget
        saved = problem.ledger.take(RUN + "turn", **dict.fromkeys(Turn._fields, ()))
        self._turn = Turn(*(saved[name] + 0.0 for name in Turn._fields)) if saved else None
        self._is_cut_off = saved is not None
        #: The work up to which a first-order turn goes on without question.
        self.due = math.inf
        problem.ledger.provide(RUN + "turn", self._arrays)

    def _arrays(self) -> Arrays:
        if (turn := self._turn) is None:
            return {}
        return turn._replace(first_step=turn.first_step - self._budget.nit)._asdict()

    def _begin(self, newton: bool, length: float) -> Turn:
        if not (self._is_cut_off and self._turn and self._turn.newton == newton):
            budget, error = self._budget, self._incumbent.best.kkt_error
            self._turn = Turn(newton, budget.work, budget.nit, length, error)
        self._is_cut_off = False
        return self._turn

    def __call__(self, first_order: Method, newton: SecondOrder | None, start: Point) -> Iterates:
        """Go on until the first-order method is stuck, and Newton's gains nothing."""
        incumbent, budget, is_free = self._incumbent, self._budget, self._problem.rows is None
        steps, origin, length = first_order(start), None if is_free else start, 0.0
        del start  # a plain run is to keep no point but its last
        run, runs, newton_leads = None, 0, bool(self._turn and self._turn.newton)
        had_run = newton is not None and newton.has_run
        jammed: Point | None = None
        while True:
            if newton is None or (runs >= _MOST_RUNS and not is_free):
                self.due = math.inf
                return (yield from steps)
            stall, is_fast = None, False
            if not newton_leads:
                turn = self._begin(False, length)
                stall = yield from until(steps, self._is_due(newton, turn.began + turn.length))
                length = budget.work - turn.began
                is_fast = is_free and incumbent.best.kkt_error <= _FAST * turn.error
            if stall is not None:
                if stall is Stall.PASSED or not is_affordable(
                    self._problem, newton, incumbent.best
                ):
                    break
                yield Iterate(incumbent.best, stall=stall)
            if stall is not None or not is_fast:
                before, turn, last = incumbent.best, self._begin(True, length), incumbent.last
                if origin is not None and last is not origin and incumbent.is_ahead(last, origin):
                    run = newton.iterates(last, warm=True)
                elif run is None:
                    cold = before if newton.has_run or origin is None else origin
                    run = newton.iterates(last if before is jammed else cold)
                if (ending := (yield from until(run, self._is_over(newton, turn)))) is not None:
                    if jammed and incumbent.best.violation > 0.5 * jammed.violation:
                        return Stall.INFEASIBLE
                    if ending is Stall.INFEASIBLE and not incumbent.feasible:
                        if not had_run:
                            return ending
                        # It began where an earlier run had failed, so another start must agree.
                        jammed, ending = incumbent.best, Stall.NO_DESCENT
                    yield Iterate(incumbent.best, stall=ending)
                run, runs = (None, runs + 1) if ending or is_free else (run, runs)
                if run is None and incumbent.has_gained_on(before):
                    steps, stall = first_order(incumbent.best), None
                least = 1.0 if is_free else _LEAST_TURN
                length = max(turn.length, (budget.work - turn.began) / _TRIAL_WORK, least)
            if stall is not None:
                break
            length, newton_leads = 2.0 * length, False
        self._turn = None
        return stall

    def _is_due(self, newton: SecondOrder, due: float) -> Callable[[], bool]:
        """Return the test that ends a first-order turn, which lasts at least until `due`."""

        def is_due() -> bool:
            if (work := self._budget.work) >= self.due:
                self.due = newton.wait(self._incumbent.best, work)
            return work >= self.due

        self.due = due
        return is_due

    def _is_over(self, newton: SecondOrder, turn: Turn) -> Callable[[], bool]:
        def is_over() -> bool:
            budget, error = self._budget, self._incumbent.best.kkt_error
            multiple = _MOST_WORK if error <= 0.1 * turn.error else _TRIAL_WORK
            steps, work = budget.nit - turn.first_step, budget.work - turn.began
            return steps >= newton.least_steps and work > multiple * turn.length

        return is_over
