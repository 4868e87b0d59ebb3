"""What each stage of a route runs, and where it starts."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..foundation.core.point import Point
from ..foundation.derivatives.estimates import HessianEstimates
from ..foundation.problem.iterates import (
    NEARLY_FEASIBLE,
    Iterates,
    Method,
    SecondOrder,
    Stall,
    until,
)
from ..foundation.problem.problem import Problem
from ..foundation.problem.tolerances import Tolerances
from ..methods.interior.method import InteriorPoint
from ..methods.lagrangian.method import MultiplierMethod
from ..methods.newton.active_set import Finisher
from ..methods.newton.feasibility import Feasibility
from ..methods.newton.method import BoxNewton
from ..methods.spectral.descent import Descent, Routine
from ..methods.spectral.metric_choice import MetricChoice
from ..methods.spectral.projection import can_project, projected_iterates
from ..methods.sqp.method import SecantSQP
from .incumbent import Incumbent
from .turns import Turns, is_affordable

#: Newton goes first on a system of equations, unless its run costs more gradients than this.
_SYSTEM = 1000.0


class Stages:
    """The methods of one solve, and the points that they may start from.

    Attributes
    ----------
    reached
        With constraints, the last iterate of a method that uses no Hessian.
    """

    def __init__(
        self,
        problem: Problem,
        incumbent: Incumbent,
        aim: Tolerances,
        hessians: HessianEstimates,
        metrics: MetricChoice,
        turns: Turns,
        routine: Routine | None,
    ) -> None:
        self._problem, self._incumbent, self._aim = problem, incumbent, aim
        self._hessians, self._metrics, self._turns = hessians, metrics, turns
        self._descent = Descent(problem, problem.objective(), metrics, routine)
        self.may_factorise, self._may_project = problem.options.newton, can_project(problem)
        self._start: Point | None = incumbent.best
        self.reached: Point | None = None
        self._has_moved_on = False
        if problem.rows is not None:
            self._sqp, self._finisher = SecantSQP(problem, metrics), Finisher(problem, hessians)
            self._interior = InteriorPoint(problem, hessians)
            self._lagrangian = MultiplierMethod(problem, metrics, aim).with_restorations

    def go_on_from(self, point: Point) -> None:
        self._has_moved_on |= point is not self._start
        self._start, self.reached = point, None

    def do_with_less_memory(self) -> bool:
        """Give up sparse factorisations first, and then all. Return whether any were in use."""
        had_any = self.may_factorise
        self.may_factorise &= self._problem.rows is not None and self._interior.abandon()
        vars(self).pop("_newton", None)
        return had_any

    @cached_property
    def _newton(self) -> tuple[SecondOrder, float]:
        """The Newton method that comes first under constraints, and the gradients that it waits."""
        functions, best = self._problem.functions, self.best()
        is_small = self._sqp.is_small and not (functions.has_hessian or functions.has_users_hessian)
        # In a larger problem, some gradients may show that the Hessian has few diagonals.
        wait = math.inf if is_small else self._interior.wait(best, 0.0)
        if wait < math.inf or functions.has_hessian:
            return self._interior, wait
        return self._sqp, self._sqp.wait(best, 0.0)

    @property
    def interior_leads(self) -> bool:
        return self._newton[0] is self._interior

    @property
    def newton_is_costly(self) -> bool:
        return self._newton[1] > 0.0

    # Where the stages start.

    def best(self) -> Point:
        return self._incumbent.best

    def start(self) -> Point:
        """Return the first point, or the last one from which the check has sent the solve on."""
        return self._start or self.best()

    def furthest(self) -> Point:
        """Return the last first-order iterate if that is ahead, and else the `start`."""
        point, start = self.reached, self.start()
        return point if point and self._incumbent.is_ahead(point, start) else start

    def start_of_system(self) -> Point | None:
        return self.start() if self._newton[0].wait(self.best(), _SYSTEM) <= _SYSTEM else None

    def start_of_active_set(self) -> Point | None:
        return self.start() if self.interior_leads and not self.newton_is_costly else None

    def start_of_projections(self) -> Point | None:
        return self.furthest() if self._may_project else None

    def start_of_interior(self) -> Point | None:
        return self.start() if self._affords_interior() else None

    def near_solution(self) -> Point | None:
        """Return a point that an interior-point run should stay near, if it can afford to.

        The price is asked last, since the ordering that tells it may cost more than the solve.
        """
        point: Point | None = (furthest := self.furthest())
        if self._has_moved_on:
            point = None if self.newton_is_costly and not self._interior.has_run else furthest
        elif furthest is self._start:
            point = self._interior.warm_start(furthest) if self.interior_leads else None
        return point if point and self._affords_interior() else None

    def _affords_interior(self) -> bool:
        return is_affordable(self._problem, self._interior, self.best())

    # What they run.

    def descent(self, start: Point) -> Iterates:
        self._start = None  # a plain run is to keep no point but its last
        newton = BoxNewton(self._problem, self._hessians) if self.may_factorise else None
        return self._turns(self._descent.iterates, newton, start)

    def system(self, start: Point) -> Iterates:
        steps, best = Feasibility(self._problem, self._hessians.system).iterates(start), self.best
        yield from until(steps, lambda: not self._aim.unmet(best(), best().violations).any())
        if self._incumbent.feasible:
            self._start, self._has_moved_on = best(), False
        return Stall.PASSED

    def active_set(self, start: Point) -> Iterates:
        return self._finisher.on_last_active_set(start)

    def projections(self, start: Point) -> Iterates:
        start = self._problem.with_central_differences(start)
        stall = yield from projected_iterates(self._problem, self._metrics, start)
        self._may_project = False
        self._metrics.forget()
        return Stall.PASSED if stall is Stall.INFEASIBLE else stall

    def projection_turns(self, start: Point) -> Iterates:
        return self._in_turns(self.projections, start)

    def sqp(self, start: Point) -> Iterates:
        return self._sqp.iterates(start)

    def interior(self, start: Point) -> Iterates:
        stall = yield from self._finisher.after(self._interior.iterates(start))
        if stall is Stall.NO_DESCENT and self._may_finish():
            # At a degenerate solution its own guesses may show no active bound at all.
            yield from self._finisher.iterates(self.best())
        return stall

    def warm_interior(self, start: Point) -> Iterates:
        return self._finisher.after(self._interior.iterates(start, warm=True))

    def lagrangian(self, start: Point) -> Iterates:
        return self._in_turns(self._lagrangian, start)

    def last_resort(self, start: Point) -> Iterates:
        return self._in_turns(self._lagrangian_anew, start, self._interior)

    def _lagrangian_anew(self, point: Point) -> Iterates:
        """Run it from `point` if that is nearly feasible, or else from the start.

        Where a Newton method has jammed against the bounds, it would do no better.
        """
        terms = point.evaluation.jacobian().largest_terms(self._problem.sizes.at(point.x))
        is_near = (point.violations <= NEARLY_FEASIBLE * np.maximum(terms, 1.0)).all()
        return self._lagrangian(point if is_near else self.start())

    def _in_turns(
        self, method: Method, start: Point, newton: SecondOrder | None = None
    ) -> Iterates:
        newton = (newton or self._newton[0]) if self.may_factorise else None
        return self._finisher.after(self._turns(method, newton, start), self._may_finish)

    def _may_finish(self) -> bool:
        return self._interior.has_run and self.best().violation <= NEARLY_FEASIBLE
