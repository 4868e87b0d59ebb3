"""Which methods a problem meets, and in what order. A solve ends at its first verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..core.point import Point
from ..problem.iterates import Iterates
from .methods import Methods as M


class Stage(NamedTuple):
    name: str
    applies: Callable[[M], bool]
    method: Callable[[M, Point], Iterates]
    #: A stage without a start is passed over.
    start: Callable[[M], Point | None]
    #: The most steps in one solve.
    limit: float


#: A stage that leads is limited only by the option `maxiter`.
_MAXITER = math.inf

UNCONSTRAINED = (Stage("descent and Newton in turns", M.always, M.descent, M.given, _MAXITER),)

_FINISHER = Stage("active set", M.is_nearly_feasible, M.finisher, M.best, 200)
_WARM = Stage("warm interior point", M.affords_interior, M.warm_interior, M.near_solution, 1000)

CONSTRAINED = (
    Stage("square system", M.is_square, M.square_system, M.given, 500),
    Stage("last active set", M.knows_active_set, M.last_active_set, M.given, 50),
    Stage("projections", M.projections_lead, M.projections, M.given, 1000),
    Stage(
        "projections and Newton in turns",
        M.projects_at_length,
        M.projections_in_turns,
        M.ahead,
        _MAXITER,
    ),
    Stage("SQP", M.sqp_leads, M.sqp, M.ahead, 1000),
    _WARM,
    _FINISHER,
    Stage(
        "Lagrangian and Newton in turns",
        M.newton_is_costly,
        M.lagrangian_in_turns,
        M.ahead,
        _MAXITER,
    ),
    _FINISHER,
    Stage("interior point", M.affords_interior, M.interior, M.given, 1500),
    _FINISHER,
    Stage("interior point again", M.affords_interior, M.interior, M.best, 500),
    _FINISHER,
    Stage("Lagrangian", M.newton_has_run, M.lagrangian, M.best, 5000),
    _FINISHER,
)

#: When the judge sends a solve on from a point, the stages after this one begin again from here.
RESUMPTION = CONSTRAINED.index(_WARM)
