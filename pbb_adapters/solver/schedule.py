"""Which method runs next. Only the work done decides, never the clock."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable, Generator, Iterator

import numpy as np

from ..core.point import Point
from ..core.state import RUN, Arrays
from ..derivatives.estimates import HessianEstimates
from ..interior.method import InteriorPoint
from ..interior.primal_dual import SECTION
from ..newton.active_set import active_set_iterates, on_last_active_set
from ..newton.feasibility import Feasibility, is_a_system_of_equations
from ..newton.method import BoxNewton
from ..problem.iterates import NEARLY_FEASIBLE, Iterate, Iterates, SecondOrder, Stall
from ..problem.problem import Problem
from ..problem.tolerances import Tolerances
from ..spectral.metric_choice import MetricChoice
from ..sqp.method import SecantSQP
from .first_order import FirstOrder
from .hand_over import HandOver
from .incumbent import Incumbent
from .progress import Progress
from .turn import Turn

#: Newton's turn may take this multiple of the work of the turn before,
_TRIAL_WORK = 4.0
#: or this one once it has cut the error tenfold.
_MOST_WORK = 20.0
#: Without constraints, Newton is not called on after a turn that cuts the gradient to this.
_FAST = 1e-2
#: After a first-order method has stalled, Newton may cost this multiple of the work done.
_LAST_RESORT = 1e3
#: After the interior-point method, the first-order one gets at least twice this many gradients.
_LEAST_TURN = 150.0
#: How often the interior-point method is begun.
_MOST_RUNS = 4
#: Newton goes first on a system of equations, unless its run costs more gradients than this.
_SYSTEM = 1000.0
#: The gradients that projections get first. Few problems that need more are well conditioned.
_PROJECTION_TURN = 1000


class Schedule:
    """The iterates of a first-order method and of a Newton method, in turns that double.

    So whichever method suits the problem, the other wastes a bounded fraction of the work.

    Attributes
    ----------
    stall
        Set if a method could do no more after the last iterate, or is slow.
    exhausted
        Whether no method is left, so that no iterate will follow unless the schedule is resumed.
    """

    def __init__(
        self,
        problem: Problem,
        incumbent: Incumbent,
        aim: Tolerances,
        hessians: HessianEstimates,
        metrics: MetricChoice,
    ) -> None:
        self._problem, self._incumbent, self._budget = problem, incumbent, problem.budget
        self._aim, self._hessians, self._metrics = aim, hessians, metrics
        self._first_order = FirstOrder(problem, incumbent, aim, metrics, self._report)
        #: The Newton methods, of which the first that is available has the next turn.
        self._newtons = self._second_order_methods() if problem.options.newton else []
        self._progress, self._newton_leads = Progress(problem, incumbent.best), False
        #: The count of Newton's finished runs, and the last point whose active set was guessed.
        self._runs = 0
        self._guessed: Point | None = None
        self._hand_over = HandOver(incumbent, incumbent.best, warm=False)
        #: The present turn, one that is to be taken up, and with constraints the last iterate.
        self._current: Turn | None = None
        self._cut_off: Turn | None = None
        self._last = incumbent.best if problem.rows is not None else None
        self._iterates = self._opening()
        self.stall: Stall | None = None
        self.exhausted = False

    def _second_order_methods(self) -> list[SecondOrder]:
        problem, functions = self._problem, self._problem.functions
        if problem.rows is None:
            return [BoxNewton(problem, self._hessians)]
        methods: list[SecondOrder] = [InteriorPoint(problem, self._hessians)]
        if not functions.has_hessian:
            sqp = SecantSQP(problem, self._metrics)
            # In a larger problem, some gradients may show that the Hessian has few diagonals.
            methods.insert(0 if sqp.is_small and not functions.has_objective_hessian else 1, sqp)
        return methods

    def __next__(self) -> Iterate:
        self.stall = None
        return next(self._iterates)

    def resume(self, iterate: Iterate) -> None:
        """Go on from an iterate of the judge's, with the method that had the last turn."""
        if iterate.kind is not None:
            self._budget.allow_iteration()
        self._newton_leads &= self._problem.rows is None or bool(iterate.point.multipliers.any())
        self._iterates, self.exhausted = self._turns(iterate, warm=True), False

    def _opening(self) -> Iterator[Iterate]:
        incumbent, fitted = self._incumbent, None
        yield Iterate(incumbent.best)
        start = incumbent.best
        if self._problem.rows is not None and self._problem.functions.lacks_derivatives:
            start.evaluation.jacobian()  # which shows the linear rows, and so what a step costs
        if (last := self._take_up_turn()) is not None:
            fitted, start = last if self._newton_leads else None, last
            del last
        elif self._problem.rows is not None and self._newtons:
            with self._optional():
                if is_a_system_of_equations(self._problem) and self._wait(_SYSTEM) <= _SYSTEM:
                    yield from self._solve_system(start)
                    start = incumbent.best if incumbent.feasible else start
                newton = next(iter(self._newtons), None)
                if isinstance(newton, InteriorPoint) and not self._first_order.projecting:
                    if self._problem.is_warm and not self._wait(0.0):
                        steps = on_last_active_set(self._problem, self._hessians, start)
                        yield from self._finish(steps)
                    fitted = newton.warm_start(start)
        self._newton_leads = fitted is not None
        turns = self._turns(Iterate(fitted or start), warm=self._newton_leads)
        del start  # a plain run is to keep no point but its last
        yield from turns

    def _take_up_turn(self) -> Point | None:
        """Go on with the turn that an earlier solve was cut off in. Return its last iterate."""
        problem, best = self._problem, self._incumbent.best
        scalars = dict.fromkeys((*Turn._fields, "work", "projecting", "sqp_first"), ())
        saved = problem.ledger.take(RUN + "turn", **scalars)
        last = problem.ledger.take(RUN + "last", x=best.x.shape, multipliers=best.multipliers.shape)
        problem.ledger.provide(RUN + "turn", self._turn_arrays)
        if self._last is not None:
            problem.ledger.provide(RUN + "last", self._last_arrays)
        if saved is None:
            return None
        self._current = self._cut_off = Turn.restored(saved, self._budget)
        self._first_order.projecting &= bool(saved["projecting"])
        self._newton_leads = self._cut_off.newton and bool(self._newtons)
        self._newtons.sort(key=lambda method: isinstance(method, SecantSQP) != saved["sqp_first"])
        if last is None or np.array_equal(last["x"], best.x):
            return best
        point = problem.evaluate(problem.box.project(last["x"] + 0.0), last["multipliers"] + 0.0)
        self._last = point if point.finite else best
        return self._last

    def _turn_arrays(self) -> Arrays:
        if self._current is None:
            return {}
        sqp_first = bool(self._newtons) and isinstance(self._newtons[0], SecantSQP)
        return {
            **self._current.arrays(self._budget),
            "projecting": self._first_order.projecting,
            "sqp_first": sqp_first,
        }

    def _last_arrays(self) -> Arrays:
        assert self._last is not None
        return {"x": self._last.x, "multipliers": self._last.multipliers}

    def _begin_turn(self, newton: bool, length: float) -> Turn:
        turn, self._cut_off, budget = self._cut_off, None, self._budget
        if turn is None or turn.newton != newton:
            turn = Turn(newton, budget.work, budget.nit, length, self._incumbent.best.kkt_error)
        self._current = turn
        return turn

    def _solve_system(self, start: Point) -> Iterator[Iterate]:
        """Yield Newton's steps on the constraints alone, until they are met."""

        def met() -> bool:
            best = self._incumbent.best
            return not self._aim.unmet(best, best.violations).any()

        steps = Feasibility(self._problem, self._hessians.system).iterates(start)
        if (stall := (yield from self._turn(steps, met))) and self._incumbent.accepted:
            yield from self._report(stall)

    @contextlib.contextmanager
    def _optional(self) -> Iterator[None]:
        """Go on without a Newton method, if that runs out of memory."""
        try:
            yield
        except MemoryError:
            del self._newtons[:1]

    def _turns(self, opening: Iterate, warm: bool) -> Iterator[Iterate]:
        yield opening
        first, self._runs = self._first_order.iterates(opening.point), 0
        self._hand_over = HandOver(self._incumbent, opening.point, warm)
        del opening  # a plain run is to keep no point but its last
        incumbent, budget, length = self._incumbent, self._budget, 0.0
        while True:
            stall, fast = None, False
            if not self._newton_leads:
                turn = self._begin_turn(False, length)
                stall = yield from self._turn(first, self._newton_is_due(turn.began + turn.length))
                length = budget.work - turn.began
                if stall is not None:
                    yield from self._report(stall)
                fast = self._problem.rows is None and incumbent.best.kkt_error <= _FAST * turn.error
            if stall is not None or not fast:
                before, turn = incumbent.best, self._begin_turn(True, length)
                yield from self._newton_turn(turn, last_resort=stall is not None)
                if self._hand_over.unfinished is None and incumbent.has_gained_on(before):
                    first, stall = self._first_order.iterates(incumbent.best), None
                least = 1.0 if self._problem.rows is None else _LEAST_TURN
                length = max(turn.length, (budget.work - turn.began) / _TRIAL_WORK, least)
            length, self._newton_leads = 2.0 * length, False
            if stall is not None:
                self.exhausted = True
                yield from self._report(stall)

    def _turn(
        self, method: Iterates, over: Callable[[], bool]
    ) -> Generator[Iterate, None, Stall | None]:
        """Yield a method's iterates until its turn is `over`, or return why it has no more."""
        budget, progress = self._budget, self._progress
        while not over():
            budget.allow_iteration()
            try:
                iterate = next(method)
            except StopIteration as ending:
                stall: Stall = ending.value
                return stall
            self._hand_over.note(iterate)
            if self._last is not None:
                self._last = iterate.point
            if iterate.kind is not None and progress.is_slow(iterate):
                self.stall = Stall.SLOW
            yield iterate
        return None

    def _report(self, stall: Stall) -> Iterator[Iterate]:
        self.stall = stall
        yield Iterate(self._incumbent.best)

    def _newton_is_due(self, due: float) -> Callable[[], bool]:
        """Return the test that ends a first-order turn, which lasts at least until `due`."""

        def is_due() -> bool:
            nonlocal due
            work, functions = self._budget.work, self._problem.functions
            # With differences, SQP needs fewer gradients than projections do.
            projecting = self._first_order.projecting and functions.exact and functions.has_gradient
            if work < due or (projecting and work < _PROJECTION_TURN):
                return False
            due = self._wait(work)
            return work >= due

        return is_due

    def _wait(self, spent: float) -> float:
        """Put an available Newton method first, and return the work to do before its turn."""
        with self._optional():
            for _ in self._newtons if self._runs < _MOST_RUNS else []:
                if self._hand_over.is_running(newton := self._newtons[0]):
                    return 0.0
                if (work := newton.wait(self._incumbent.best, spent)) < math.inf:
                    return work
                self._newtons.reverse()
        return math.inf

    def _newton_turn(self, turn: Turn, last_resort: bool) -> Iterator[Iterate]:
        budget, incumbent = self._budget, self._incumbent
        most = _LAST_RESORT * (budget.work + 10)
        if self._wait(most) > (most if last_resort else sys.float_info.max):
            return
        newton = self._newtons[0]

        def over() -> bool:
            multiple = _MOST_WORK if incumbent.best.kkt_error <= 0.1 * turn.error else _TRIAL_WORK
            steps, work = budget.nit - turn.first_step, budget.work - turn.began
            return steps >= newton.least_steps and work > multiple * turn.length

        run, self._newton_leads = self._hand_over.next_run(newton), True
        with self._optional():
            stall = yield from self._turn(run, over)
            self._problem.ledger.withdraw(SECTION)
            if stall is not None:
                self._runs += newton.resumable
                self.exhausted = stall is Stall.INFEASIBLE and not incumbent.feasible
                yield from self._report(stall)
            elif newton.resumable:
                self._hand_over.unfinished = run
            if isinstance(newton, SecantSQP):  # true Hessians are worth their cost after all
                self._newtons.reverse()
                if self._wait(budget.work) <= budget.work and self._newtons[0] is not newton:
                    yield from self._newton_turn(self._begin_turn(True, turn.length), last_resort)
                return
            in_vain = stall is not None and self._hand_over.keeps_returning()
            yield from self._try_active_set()
            if in_vain:
                self.exhausted = True
                yield from self._report(Stall.NO_DESCENT)

    def _try_active_set(self) -> Iterator[Iterate]:
        best = self._incumbent.best
        near = best.multipliers.size and best.violation <= NEARLY_FEASIBLE
        if near and best is not self._guessed:
            self._guessed = best
            yield from self._finish(active_set_iterates(self._problem, self._hessians, best))

    def _finish(self, steps: Iterates) -> Iterator[Iterate]:
        """Yield steps that may end the solve. Their stall matters only if a point has passed."""
        stall = yield from self._turn(steps, lambda: False)
        if stall is not None and self._incumbent.accepted:
            yield from self._report(stall)
