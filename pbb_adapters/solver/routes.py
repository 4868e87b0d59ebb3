"""Which methods a problem meets, and in what order. A solve ends at its first verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from ..foundation.core.point import Point
from ..foundation.problem.iterates import Iterates
from ..foundation.problem.problem import Problem
from ..methods.newton.feasibility import is_a_system_of_equations
from ..methods.spectral.projection import can_project
from .stages import Stages


class Stage(NamedTuple):
    #: Stages are met in the order of their numbers, which checkpoints hold.
    number: int
    name: str
    run: Callable[[Stages, Point], Iterates]
    #: A stage without a start is passed over.
    start: Callable[[Stages], Point | None]
    #: The most steps in one solve. A stage that leads is limited by the option `maxiter` alone.
    limit: float = math.inf


DESCENT = Stage(0, "descent and Newton in turns", Stages.descent, Stages.start)
SYSTEM = Stage(0, "square system", Stages.system, Stages.start_of_system, 500)
ACTIVE_SET = Stage(1, "last active set", Stages.active_set, Stages.start_of_active_set, 50)
PROJECTIONS = Stage(2, "projections", Stages.projections, Stages.start_of_projections, 1000)
PROJECTION_TURNS = Stage(
    3, "projections and Newton in turns", Stages.projection_turns, Stages.start_of_projections
)
SQP = Stage(4, "SQP", Stages.sqp, Stages.furthest, 1000)
#: The solve comes back to this stage, when the check sends it on from a later one.
WARM_INTERIOR = Stage(5, "warm interior point", Stages.warm_interior, Stages.near_solution, 1000)
LAGRANGIAN = Stage(7, "Lagrangian and Newton in turns", Stages.lagrangian, Stages.furthest)
INTERIOR = Stage(8, "interior point", Stages.interior, Stages.start_of_interior, 1000)
LAST_RESORT = Stage(10, "last resort", Stages.last_resort, Stages.best, 25_000)


class Newton(Enum):
    """What Newton steps are to a problem with constraints."""

    #: They are cheap, with a secant model or with the Hessian.
    BY_SQP, BY_INTERIOR = auto(), auto()
    COSTLY, RULED_OUT = auto(), auto()


ROUTES = {
    Newton.BY_SQP: (SQP, WARM_INTERIOR, INTERIOR, LAST_RESORT),
    Newton.BY_INTERIOR: (WARM_INTERIOR, INTERIOR, LAST_RESORT),
    Newton.COSTLY: (PROJECTION_TURNS, WARM_INTERIOR, LAGRANGIAN),
    Newton.RULED_OUT: (PROJECTION_TURNS, LAGRANGIAN),
}


def _opening(problem: Problem) -> tuple[Stage, ...]:
    """Return the tries for a quick end, which the form of a problem calls for."""
    functions, has_one_row = problem.functions, can_project(problem)
    tries = {
        SYSTEM: is_a_system_of_equations(problem),
        ACTIVE_SET: problem.is_warm and not has_one_row,
        # With differences, SQP needs fewer gradients.
        PROJECTIONS: has_one_row and functions.exact and functions.has_gradient,
    }
    return tuple(stage for stage, applies in tries.items() if applies)


def route(problem: Problem, stages: Stages) -> Iterator[Stage]:
    """Yield the stages. Newton is priced only after the opening, as that may cost an ordering."""
    if problem.rows is None:
        yield DESCENT
    elif not stages.may_factorise:
        yield from ROUTES[Newton.RULED_OUT]
    else:
        yield from _opening(problem)
        kind = Newton.BY_INTERIOR if stages.interior_leads else Newton.BY_SQP
        yield from ROUTES[Newton.COSTLY if stages.newton_is_costly else kind]
