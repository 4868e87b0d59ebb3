"""The words of the table of stages: its conditions, its starts and its methods."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from ..core.point import Point
from ..derivatives.estimates import HessianEstimates
from ..interior.method import InteriorPoint
from ..lagrangian.method import MultiplierMethod
from ..newton.active_set import active_set_iterates, finishing, on_last_active_set
from ..newton.feasibility import Feasibility, is_a_system_of_equations
from ..newton.method import BoxNewton
from ..problem.iterates import NEARLY_FEASIBLE, Iterate, Iterates, SecondOrder, Stall, until
from ..problem.problem import Problem
from ..problem.tolerances import Tolerances
from ..spectral.descent import Descent
from ..spectral.metric_choice import MetricChoice
from ..spectral.projection import can_project, projected_iterates
from ..sqp.method import SecantSQP
from .incumbent import Incumbent
from .turns import Turns, is_affordable

#: Newton goes first on a system of equations, unless its run costs more gradients than this.
_SYSTEM = 1000.0


class Methods:
    """What the stages of one solve share.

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
        self._hessians, self._metrics = hessians, metrics
        self.turns, self.may_factorise = Turns(problem, incumbent), problem.options.newton
        self._linear, self._is_continued = can_project(problem), False
        self.start: Point | None = incumbent.best
        self.reached: Point | None = None

    def begin_at(self, point: Point) -> None:
        self.start, self.reached, self._is_continued = point, None, True

    @cached_property
    def _interior(self) -> InteriorPoint:
        return InteriorPoint(self._problem, self._hessians)

    @cached_property
    def _sqp(self) -> SecantSQP:
        return SecantSQP(self._problem, self._metrics)

    @cached_property
    def _newton(self) -> tuple[SecondOrder, float]:
        """The Newton method that comes first under constraints, and the gradients that it waits."""
        functions, best = self._problem.functions, self._incumbent.best
        if not functions.has_objective_hessian and self._sqp.is_small:
            return self._sqp, self._sqp.wait(best, 0.0)
        # In a larger problem, some gradients may show that the Hessian has few diagonals.
        wait = self._interior.wait(best, 0.0)
        if wait < math.inf or functions.has_hessian:
            return self._interior, wait
        return self._sqp, self._sqp.wait(best, 0.0)

    # Conditions

    def always(self) -> bool:
        return True

    def is_square(self) -> bool:
        if not (self.may_factorise and is_a_system_of_equations(self._problem)):
            return False
        return self._newton[0].wait(self.best(), _SYSTEM) <= _SYSTEM

    def knows_active_set(self) -> bool:
        is_warm = self._problem.is_warm and not self._linear
        return is_warm and not self.newton_is_costly() and not self.sqp_leads()

    def projections_lead(self) -> bool:
        functions = self._problem.functions  # with differences, SQP needs fewer gradients
        return self._linear and self.may_factorise and functions.exact and functions.has_gradient

    def projects_at_length(self) -> bool:
        return self._linear and self.newton_is_costly()

    def newton_is_costly(self) -> bool:
        return not self.may_factorise or self._newton[1] > 0.0

    def sqp_leads(self) -> bool:
        return not self.newton_is_costly() and self._newton[0] is self._sqp

    def affords_interior(self) -> bool:
        return self.may_factorise and is_affordable(self._problem, self._interior, self.best())

    def newton_has_run(self) -> bool:
        return not self.newton_is_costly() or self._problem.budget.newton_steps > 0

    def is_nearly_feasible(self) -> bool:
        has_run = self.may_factorise and self._interior.has_run
        return has_run and self._incumbent.best.violation <= NEARLY_FEASIBLE

    # Starts

    def given(self) -> Point:
        return self.start or self.best()

    def best(self) -> Point:
        return self._incumbent.best

    def ahead(self) -> Point:
        """Return the last first-order iterate if that is ahead, and else the given start."""
        reached, start = self.reached, self.given()
        return reached if reached and self._incumbent.is_ahead(reached, start) else start

    def near_solution(self) -> Point | None:
        """Return a point that an interior-point run should stay near, if there is one."""
        point, is_due = self.ahead(), self._interior.has_run or not self.newton_is_costly()
        if point is not self.start or (self._is_continued and is_due):
            return point
        if self._is_continued or self._newton[0] is not self._interior:
            return None
        return self._interior.warm_start(self.best() if self._incumbent.feasible else point)

    # Methods

    def descent(self, start: Point) -> Iterates:
        problem, self.start = self._problem, None  # a plain run is to keep no point but its last
        descent = Descent(problem, problem.objective(), self._metrics)
        newton = BoxNewton(problem, self._hessians) if self.may_factorise else None
        return self.turns(descent.iterates, newton, start)

    def square_system(self, start: Point) -> Iterates:
        def is_met() -> bool:
            return not self._aim.unmet(self.best(), self.best().violations).any()

        steps = Feasibility(self._problem, self._hessians.system).iterates(start)
        return (yield from until(steps, is_met)) or Stall.PASSED

    def last_active_set(self, start: Point) -> Iterates:
        return on_last_active_set(self._problem, self._hessians, start)

    def projections(self, start: Point) -> Iterates:
        stall = yield from projected_iterates(self._problem, self._metrics, start)
        self._linear = False
        self._metrics.forget()
        return Stall.PASSED if stall is Stall.INFEASIBLE else stall

    def sqp(self, start: Point) -> Iterates:
        return self._sqp.iterates(start)

    def interior(self, start: Point) -> Iterates:
        return finishing(self._problem, self._hessians, self._interior.iterates(start))

    def warm_interior(self, start: Point) -> Iterates:
        yield Iterate(start)  # which may have new multipliers
        steps = self._interior.iterates(start, warm=True)
        return (yield from finishing(self._problem, self._hessians, steps))

    def finisher(self, start: Point) -> Iterates:
        return active_set_iterates(self._problem, self._hessians, start)

    def lagrangian(self, start: Point) -> Iterates:
        return MultiplierMethod(self._problem, self._metrics, self._aim).with_restorations(start)

    def projections_in_turns(self, start: Point) -> Iterates:
        return self._in_turns(self.projections, start)

    def lagrangian_in_turns(self, start: Point) -> Iterates:
        return self._in_turns(self.lagrangian, start)

    def _in_turns(self, first_order: Callable[[Point], Iterates], start: Point) -> Iterates:
        steps = self.turns(first_order, self._newton[0] if self.may_factorise else None, start)
        return finishing(self._problem, self._hessians, steps)
