"""Which method runs next. Only the work done decides, never the clock."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator, Iterator

import numpy as np

from ..core.method import Iterate, Iterates, SecondOrder, Stall
from ..core.point import Point
from ..core.problem import Problem
from ..core.tolerances import Tolerances
from ..derivatives.estimates import HessianEstimates
from ..interior.method import InteriorPoint
from ..lagrangian.method import MultiplierMethod
from ..newton.method import BoxNewton
from ..spectral.descent import Descent
from ..spectral.metric_choice import MetricChoice
from ..spectral.projection import can_project, projected_iterates
from .incumbent import Incumbent, kkt_error
from .progress import Progress

#: Newton's turn may take this multiple of the work of the turn before,
_TRIAL_WORK = 4.0
#: or this one once it has cut the error tenfold.
_MOST_WORK = 20.0
#: Without constraints, Newton is not called on after a turn that cuts the gradient to this.
_FAST = 1e-2
#: After a first-order method has stalled, Newton may cost this multiple of the work done.
_LAST_RESORT = 1e3
#: How often the interior-point method is begun anew without a gain.
_MOST_RUNS = 4
#: The gradients that projections get first. Few problems that need more are well conditioned.
_PROJECTION_TURN = 1000
#: How often the augmented Lagrangian is begun anew from a restored point.
_RESTORATIONS = 3
#: A restoration begins this far off, relative to x, since 0 is a saddle for ``x**2 == 1``.
_NUDGE = 1e-2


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
    ) -> None:
        self._problem, self._incumbent, self._budget = problem, incumbent, problem.budget
        self._aim, self._hessians = aim, hessians
        self.metrics, self._projecting = MetricChoice(problem), can_project(problem)
        self._newton: SecondOrder | None = None
        if problem.options.newton and problem.rows is None:
            self._newton = BoxNewton(problem, hessians)
        elif problem.options.newton:
            self._newton = InteriorPoint(problem, hessians)
        self._progress, self._newton_leads = Progress(problem, incumbent.best), False
        self._iterates = self._opening()
        self.stall: Stall | None = None
        self.exhausted = False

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
        if self._problem.options.first_step is None:
            self.metrics.start_from(incumbent.best)
        if isinstance(self._newton, InteriorPoint) and not self._projecting:
            with self._optional():
                fitted = self._newton.warm_start(incumbent.best)
        self._newton_leads = fitted is not None
        yield from self._turns(Iterate(fitted or incumbent.best), warm=self._newton_leads)

    @contextlib.contextmanager
    def _optional(self) -> Iterator[None]:
        """Go on without Newton's method, if that runs out of memory."""
        try:
            yield
        except MemoryError:
            self._newton = None

    def _turns(self, opening: Iterate, warm: bool) -> Iterator[Iterate]:
        yield opening
        budget, incumbent, rows = self._budget, self._incumbent, self._problem.rows
        first, second = self._first_order(opening.point), None
        origin = opening.point if rows is not None or self._newton_leads else None
        del opening  # a plain run is to keep no point but its last
        turn, runs = 0.0, 0
        while True:
            stall, began, error = None, budget.work, kkt_error(incumbent.best)
            if not self._newton_leads:
                stall = yield from self._first_order_turn(first, turn, second is not None)
            turn = 2.0 * (budget.work - began)
            fast = rows is None and kkt_error(incumbent.best) <= _FAST * error
            if stall is not None:
                yield from self._report(stall)
            if self._newton is not None and runs < _MOST_RUNS and (stall or not fast):
                before, began = incumbent.best, budget.work
                if second is None and (stall is None or self._affordable(before)):
                    second = self._newton.iterates(origin or before, warm)
                ended = None if second is None else (yield from self._newton_turn(second, turn))
                if ended is not None:
                    yield from self._report(ended)
                if ended is not None or not (self._newton and self._newton.resumable):
                    second, origin, runs = None, origin if warm else None, runs + (rows is not None)
                    warm = False
                if rows is not None:
                    turn = max(turn, 300.0, 2.0 * (budget.work - began))
                if self._gained(before) and second is None:
                    first, stall = self._first_order(incumbent.best), None
            self._newton_leads = False
            if stall is not None:
                self.exhausted = True
                yield from self._report(stall)

    def _report(self, stall: Stall) -> Iterator[Iterate]:
        self.stall = stall
        yield Iterate(self._incumbent.best)

    def _gained(self, before: Point) -> bool:
        incumbent, best = self._incumbent, self._incumbent.best
        return incumbent.feasible and (
            bool(incumbent.tolerances.unmet(before, before.violations).any())
            or best.fun < before.fun - 10.0 * incumbent.margin(best, before)
            or kkt_error(best) < 0.5 * kkt_error(before)
        )

    def _step(self, method: Iterates) -> Generator[Iterate, None, Stall | None]:
        """Yield the next iterate of a method, or return why it has none."""
        self._budget.allow_iteration()
        try:
            iterate = next(method)
        except StopIteration as ending:
            stall: Stall = ending.value
            return stall
        if iterate.kind is not None and self._progress.is_slow(iterate):
            self.stall = Stall.SLOW
        yield iterate
        return None

    def _first_order_turn(
        self, method: Iterates, turn: float, priced: bool
    ) -> Generator[Iterate, None, Stall | None]:
        budget, due = self._budget, self._budget.work + turn
        while True:
            if budget.work >= due and not (
                self._leads_by_projection and budget.work < _PROJECTION_TURN
            ):
                due = 0.0 if priced else self._wait(self._incumbent.best, budget.work)
                if budget.work >= due:
                    return None
            if (stall := (yield from self._step(method))) is not None:
                return stall

    @property
    def _leads_by_projection(self) -> bool:
        functions = self._problem.functions
        return self._projecting and (
            functions.exact or functions.supplied()[0] or self._problem.box.lower.size > 100
        )

    def _wait(self, point: Point, spent: float) -> float:
        with self._optional():
            if self._newton is not None:
                return self._newton.wait(point, spent)
        return math.inf

    def _affordable(self, point: Point) -> bool:
        most = _LAST_RESORT * max(self._budget.work, 10.0)
        return self._wait(point, most) <= most

    def _newton_turn(self, method: Iterates, turn: float) -> Generator[Iterate, None, Stall | None]:
        assert self._newton is not None
        budget, incumbent = self._budget, self._incumbent
        began, last_step = budget.work, budget.nit + self._newton.least_steps
        error, self._newton_leads = kkt_error(incumbent.best), True
        with self._optional():
            while (stall := (yield from self._step(method))) is None:
                multiple = _MOST_WORK if kkt_error(incumbent.best) <= 0.1 * error else _TRIAL_WORK
                if budget.nit >= last_step and budget.work - began > multiple * 0.5 * turn:
                    return None
            return stall
        return Stall.NO_DESCENT

    def _first_order(self, point: Point) -> Iterates:
        problem = self._problem
        if problem.rows is None:
            return Descent(problem, problem.objective(), self.metrics).iterates(point)
        return self._first_order_with_constraints(point)

    def _first_order_with_constraints(self, point: Point) -> Iterates:
        problem, incumbent = self._problem, self._incumbent
        if problem.functions.coarse:  # multipliers would magnify the error of forward differences
            problem.functions.sharpen()
        if point.evaluation.coarse:
            point = problem.point(point.evaluation.sharpened(), point.multipliers)
        if point.multipliers.any():  # those of a failed run may be worse than none
            point = min(point, problem.point(point.evaluation), key=lambda each: each.norm)
        if self._projecting:
            stall = yield from projected_iterates(problem, self.metrics, point)
            if stall is not Stall.INFEASIBLE:
                yield from self._report(stall)
                point = incumbent.best
            self._projecting = False
            self.metrics.forget()
        method, random = (
            MultiplierMethod(problem, self.metrics, self._aim),
            np.random.default_rng(0),
        )
        for attempt in range(_RESTORATIONS + 1):
            stall = yield from method.iterates(point, 10.0 ** (1 + 2 * attempt))
            if stall not in (Stall.INFEASIBLE, Stall.DIVERGED) or attempt == _RESTORATIONS:
                break
            # Far out, rounding hides any violation: first make sure that the rows can be met.
            far = stall is Stall.DIVERGED
            x = incumbent.best.x if far and not incumbent.feasible else method.reached.x
            nudge = _NUDGE * problem.sizes.at(x) * random.uniform(-1.0, 1.0, x.size)
            restored = yield from method.restore(problem.evaluate(problem.box.project(x + nudge)))
            if restored is None:
                return Stall.INFEASIBLE
            yield Iterate(point := restored)
        return Stall.NO_DESCENT if stall is Stall.INFEASIBLE else stall
