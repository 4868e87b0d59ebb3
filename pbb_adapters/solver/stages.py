"""Which methods a problem meets, and in what order. A solve ends at its first verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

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
from ..methods.newton.feasibility import Feasibility, is_a_system_of_equations
from ..methods.newton.method import BoxNewton
from ..methods.spectral.descent import Descent
from ..methods.spectral.metric_choice import MetricChoice
from ..methods.spectral.projection import can_project, projected_iterates
from ..methods.sqp.method import SecantSQP
from .incumbent import Incumbent
from .turns import Turns, is_affordable

#: Newton goes first on a system of equations, unless its run costs more gradients than this.
_SYSTEM = 1000.0


class Stage(NamedTuple):
    name: str
    applies: Callable[[], bool]
    method: Method
    #: A stage without a start is passed over.
    start: Callable[[], Point | None]
    #: The most steps in one solve. A stage that leads is limited by the option `maxiter` alone.
    limit: float = math.inf
    #: Whether the solve comes back here, when the judge sends it on from a later stage.
    resumes: bool = False


class Stages:
    """The table, with its conditions and starts.

    Attributes
    ----------
    start
        The first point, or the last one from which the judge has sent the solve on.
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
    ) -> None:
        self._problem, self._incumbent, self._aim = problem, incumbent, aim
        self._hessians, self._metrics, self._turns = hessians, metrics, Turns(problem, incumbent)
        self._is_linear, self._may_factorise = can_project(problem), problem.options.newton
        self._first = None if problem.rows is None else incumbent.best
        self.start: Point | None = incumbent.best
        self.reached: Point | None = None

    def table(self) -> tuple[Stage, ...]:
        problem, given, best, ahead = self._problem, self._given, self._best, self._ahead
        if problem.rows is None:
            return (Stage("descent and Newton in turns", lambda: True, self._descend, given),)
        self._sqp = sqp = SecantSQP(problem, self._metrics)
        self._interior = interior = InteriorPoint(problem, self._hessians)
        self._finisher = finisher = Finisher(problem, self._hessians)
        cold, warm = (finisher.after(partial(interior.iterates, warm=w)) for w in (False, True))
        lagrangian = MultiplierMethod(problem, self._metrics, self._aim).with_restorations
        project, turns, affordable = self._project, self._in_turns, self._affords_interior
        near, factorises = self._near_solution, lambda: self._may_factorise
        anew = partial(self._anew, lagrangian)
        finish = Stage("active set", self._may_finish, finisher.iterates, best, 200)
        return (
            Stage("square system", self._is_square, self._solve_system, given, 500),
            Stage("last active set", self._is_warm, finisher.on_last_active_set, given, 50),
            Stage("projections", self._projections_lead, project, given, 1000),
            Stage("projections and Newton in turns", self._projects_on, turns(project), ahead),
            Stage("SQP", lambda: self._leads(sqp), sqp.iterates, ahead, 1000),
            Stage("warm interior point", factorises, warm, near, 1000, resumes=True),
            finish,
            Stage("Lagrangian and Newton in turns", self._is_costly, turns(lagrangian), ahead),
            Stage("interior point", lambda: self._is_cheap() and affordable(), cold, given, 1000),
            finish,
            Stage("last resort", self._is_cheap, turns(anew, interior), best, 25_000),
        )

    def do_with_less_memory(self) -> bool:
        """Give up sparse factorisations first, and then all. Return whether any were in use."""
        had_any, interior = self._may_factorise, self._problem.rows and self._interior
        self._may_factorise &= bool(interior and interior.fits_in_memory)
        if interior:
            interior.fits_in_memory = interior.has_run = False
            vars(self).pop("_newton", None)
        return had_any

    @cached_property
    def _newton(self) -> tuple[SecondOrder, float]:
        """The Newton method that comes first under constraints, and the gradients that it waits."""
        functions, best = self._problem.functions, self._best()
        is_small = self._sqp.is_small and not (functions.has_hessian or functions.has_users_hessian)
        # In a larger problem, some gradients may show that the Hessian has few diagonals.
        wait = math.inf if is_small else self._interior.wait(best, 0.0)
        if wait < math.inf or functions.has_hessian:
            return self._interior, wait
        return self._sqp, self._sqp.wait(best, 0.0)

    def _is_costly(self) -> bool:
        return not self._may_factorise or self._newton[1] > 0.0

    def _is_cheap(self) -> bool:
        return not self._is_costly()

    def _leads(self, newton: SecondOrder) -> bool:
        return self._is_cheap() and self._newton[0] is newton

    def _is_square(self) -> bool:
        is_square = self._may_factorise and is_a_system_of_equations(self._problem)
        return is_square and self._newton[0].wait(self._best(), _SYSTEM) <= _SYSTEM

    def _is_warm(self) -> bool:
        return self._problem.is_warm and not self._is_linear and self._leads(self._interior)

    def _projections_lead(self) -> bool:
        functions = self._problem.functions  # with differences, SQP needs fewer gradients
        return (
            self._is_linear and self._may_factorise and functions.exact and functions.has_gradient
        )

    def _projects_on(self) -> bool:
        return self._is_linear and self._is_costly()

    def _affords_interior(self) -> bool:
        return self._may_factorise and is_affordable(self._problem, self._interior, self._best())

    def _may_finish(self) -> bool:
        is_near = self._best().violation <= NEARLY_FEASIBLE
        return self._may_factorise and self._interior.has_run and is_near

    def _given(self) -> Point:
        return self.start or self._best()

    def _best(self) -> Point:
        return self._incumbent.best

    def _anew(self, method: Method, point: Point) -> Iterates:
        """Run a first-order method from `point` if that is nearly feasible, or else from the start.

        Where a Newton method has jammed against the bounds, it would do no better.
        """
        terms = point.evaluation.jacobian().largest_terms(self._problem.sizes.at(point.x))
        is_near = (point.violations <= NEARLY_FEASIBLE * np.maximum(terms, 1.0)).all()
        return method(point if is_near else self._given())

    def _ahead(self) -> Point:
        """Return the last first-order iterate if that is ahead, and else the given start."""
        point, start = self.reached, self._given()
        return point if point and self._incumbent.is_ahead(point, start) else start

    def _near_solution(self) -> Point | None:
        """Return a point that an interior-point run should stay near, if it can afford to.

        The price is asked last, since the ordering that tells it may cost more than the solve.
        """
        interior = self._interior
        point: Point | None = (ahead := self._ahead())
        if self.start is not self._first:
            point = ahead if interior.has_run or self._is_cheap() else None
        elif ahead is self.start:
            point = interior.warm_start(ahead) if self._newton[0] is interior else None
        return point if point and self._affords_interior() else None

    def _descend(self, start: Point) -> Iterates:
        problem, self.start = self._problem, None  # a plain run is to keep no point but its last
        newton = BoxNewton(problem, self._hessians) if self._may_factorise else None
        descent = Descent(problem, problem.objective(), self._metrics)
        return self._turns(descent.iterates, newton, start)

    def _in_turns(self, first_order: Method, newton: SecondOrder | None = None) -> Method:
        def iterates(start: Point) -> Iterates:
            second = (newton or self._newton[0]) if self._may_factorise else None
            return self._turns(first_order, second, start)

        return self._finisher.after(iterates, self._may_finish)

    def _solve_system(self, start: Point) -> Iterates:
        steps = Feasibility(self._problem, self._hessians.system).iterates(start)
        best = self._best
        yield from until(steps, lambda: not self._aim.unmet(best(), best().violations).any())
        if self._incumbent.feasible:
            self.start = self._first = best()
        return Stall.PASSED

    def _project(self, start: Point) -> Iterates:
        point = self._problem.with_central_differences(start)  # which later stages need too
        if start is self.start is self._first:
            self.start = self._first = point
        stall = yield from projected_iterates(self._problem, self._metrics, point)
        self._is_linear = False
        self._metrics.forget()
        return Stall.PASSED if stall is Stall.INFEASIBLE else stall
