"""When the primal-dual method takes a turn, and the check for saddle points."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import DENSE_LIMIT
from ..core.options import Options
from ..core.point import Observer
from ..core.program import Functions, Rows
from ..core.sizes import Sizes
from ..core.vectors import Vector
from ..newton.estimates import HessianEstimates
from ..newton.kkt import KKTSystem
from ..newton.primal_dual import COLD, PrimalDual, Visit
from ..newton.saddle import SaddleSearch
from ..newton.scaled import ScaledProgram
from .incumbent import Incumbent
from .lagrangian import Iterate, plain_iterate

#: The spectral method's first turn, in gradients: at least this many, and this many for each
#: evaluation that one factorisation is worth. Newton needs some tens of those.
_FIRST_TURN, _FACTORISATIONS = 10, 10.0
#: Newton's first turn, in steps. Each later one is twice as long.
_FIRST_STEPS = 300
#: The turn that it gets before a failure is declared.
_LAST_STEPS = 3000
#: Between turns, the spectral method gets this many gradients for each step that Newton took.
_GRADIENTS_PER_STEP = 3.0
#: How often the method is begun anew, from wherever the spectral method has got to.
_MOST_RUNS = 4
#: After this many points that pass, the tighter tolerances are taken to be out of reach.
_PASSES = 6
#: Newton is ahead if it has lowered f by this share, or the violation to this share.
_CLEARLY = 1e-4
#: A saddle is left by this share of the size of x.
_ESCAPE = 0.1


class NewtonTurns:
    """Gives the primal-dual method its turns, each once the spectral method has had as much work.

    So whichever method suits the problem, the other wastes a bounded share.
    """

    def __init__(
        self,
        functions: Functions,
        box: Box,
        rows: Rows,
        sizes: Sizes,
        incumbent: Incumbent,
        options: Options,
        budget: Budget,
    ) -> None:
        self._functions, self._box, self._rows, self._sizes = functions, box, rows, sizes
        self._incumbent, self._budget = incumbent, budget
        self._program = ScaledProgram(functions, box, rows, options.scale_for(box.lower.size))
        self._hessians = HessianEstimates(functions, box, sizes, budget)
        self.system = KKTSystem(self._program.variables, self._program.rows, budget)
        self._start, self._steps, self._runs = incumbent.point, _FIRST_STEPS, 0
        self._visits: Iterator[Visit] | None = None
        self._cost = 0.0
        #: Differences make every spectral step as dear as one of Newton's.
        self._due: float = (_FIRST_TURN if functions.exact else 0) if options.newton else math.inf
        self._convex_at: Iterate | None = None
        self.observe: Observer | None = None

    @property
    def due(self) -> bool:
        return self._budget.njev >= self._due

    def _affordable(self, point: Iterate, spent: float) -> bool:
        """Return whether the factorisations of a run are worth no more than `spent` gradients."""
        if point.x.size + point.rows.size <= DENSE_LIMIT:
            return True
        self._functions.revisit(point.x)
        jacobian, hessians = self._functions.jacobian(), self._hessians
        hessian = (
            None if hessians.by_secant else hessians.at(point.x, point.multipliers, point.gradient)
        )
        if hessian is None and not hessians.by_secant:
            self._cost = math.inf
        else:
            self.system.load(np.ones((point.x.size,) * 2) if hessian is None else hessian, jacobian)
            # The ordering is dear too, so it looks ahead rather than being repeated often.
            self._cost = self.system.cost(10.0 * spent / _FACTORISATIONS)
        return _FACTORISATIONS * self._cost <= spent

    def take_turn(self, point: Iterate, last_resort: bool = False) -> bool:
        """Take a turn if one can be afforded. Return whether its run ended, clearly ahead.

        `point` is where the spectral method is. As a `last_resort`, the turn runs to its end.
        """
        budget = self._budget
        if self._due == math.inf or (last_resort and self._visits is None and self._runs > 1):
            return False
        if self._visits is None:
            spent = max(budget.njev, _FIRST_TURN) * (1e3 if last_resort else 1.0)
            if point.weight != 1.0 or not point.finite:
                point = self._incumbent.point
            if not self._runs and not self._affordable(
                point if point.weight else self._start, spent
            ):
                self._due = _FACTORISATIONS * self._cost
                return False
            self._visits = self._begin(point.x if self._runs else self._start.x, COLD)
            self._runs += 1
        before = self._incumbent.point
        steps, ended = self._follow(self._visits, _LAST_STEPS if last_resort else self._steps)
        self._steps *= 2
        self._due = budget.njev + max(steps, _FIRST_STEPS / 3) * self._runs * (
            _GRADIENTS_PER_STEP + self._cost
        )
        if ended:
            self._visits = None
            if self._runs >= _MOST_RUNS:
                self._due = math.inf
        best = self._incumbent.point
        lower = best.fun < before.fun - _CLEARLY * abs(before.fun)
        return ended and (lower or best.violation < _CLEARLY * before.violation)

    def _begin(self, x: Vector, settings: tuple[float, float]) -> Iterator[Visit]:
        self._method = PrimalDual(self._program, self._hessians, self.system)
        return self._method.visits(x, settings)

    def _follow(self, visits: Iterator[Visit], most: int) -> tuple[int, bool]:
        """Take steps. Return how many, and whether the run has ended."""
        budget, incumbent, passes = self._budget, self._incumbent, 0
        for steps in range(most):
            budget.allow_iteration()
            if (visit := next(visits, None)) is None:
                return steps, True
            point = plain_iterate(self._functions, self._rows, self._box, visit)
            budget.nit += 1
            budget.newton_steps += 1
            incumbent.keep(point)
            if visit.candidate:
                incumbent.examine(point)
            if incumbent.passed and incumbent.point is point:
                passes += 1
                self._convex_at = point if self._method.convex else None
            if self.observe is not None:
                self.observe(point, math.nan, math.nan)
            if incumbent.perfect or passes >= _PASSES:
                return steps, True
        return most, False

    def run_from(self, x: Vector, settings: tuple[float, float]) -> None:
        self._follow(self._begin(x, settings), _FIRST_STEPS)

    def off_saddle(self, point: Iterate) -> Vector | None:
        """Return a point that negative curvature leads to, if it can be found at a fair cost."""
        if point is self._convex_at or self._cost == math.inf or not self._program.n:
            return None
        most = math.inf if self._runs else max(self._budget.njev / _FACTORISATIONS, 1.0)
        search = SaddleSearch(
            self._functions, self._box, self._rows, self._sizes, self._hessians, self.system
        )
        tolerance = max(2.0 * point.norm, self._incumbent.gtol_aim)
        bend = search.direction(point.x, point.g, point.multipliers, tolerance, most)
        return None if bend is None else self._box.project(point.x + _ESCAPE * bend)
