"""When the primal-dual method takes a turn, and the check for saddle points."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator

import numpy as np

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import DENSE_LIMIT
from ..core.options import Options
from ..core.outcome import Status, Stop
from ..core.point import Observer
from ..core.program import Functions, Rows
from ..core.sizes import Sizes
from ..core.vectors import Vector, max_norm
from ..newton.estimates import HessianEstimates
from ..newton.kkt import KKTSystem
from ..newton.primal_dual import COLD, WARM, PrimalDual, Visit
from ..newton.saddle import SaddleSearch
from ..newton.scaled import ScaledProgram
from .incumbent import Incumbent
from .lagrangian import Iterate, Values, plain_iterate
from .warm_start import fitted_multipliers

#: The spectral method's first turn, in evaluations: at least this many, and this many for each
#: evaluation that one factorisation is worth. Newton needs some tens of those.
_FIRST_TURN, _FACTORISATIONS = 10, 10.0
#: Pricing a factorisation costs about one, so it goes on up to this many times what is affordable.
_LOOK_AHEAD = 3.0
#: With secant updates, Newton needs as many again for each so many variables.
_SECANT_SLOWNESS = 50.0
#: Newton's first turn, in steps. Each later one is twice as long.
_FIRST_STEPS = 300
#: The turn that it gets before a failure is declared, which may cost this many times the work done.
_LAST_STEPS, _LAST_EFFORT = 1000, 1e3
#: Between turns, the spectral method gets this many gradients for each step that Newton took.
_GRADIENTS_PER_STEP = 3.0
#: How often the method is begun anew, from wherever the spectral method has got to.
_MOST_RUNS = 4
#: After this many points that pass, the tighter tolerances are taken to be out of reach.
_PASSES = 6
#: Newton is ahead if it has lowered f by this share, or the violation to this share.
_CLEARLY = 1e-4
#: A start is warm if it is this nearly feasible, and multipliers cancel all but this share of its
#: gradient. That is not looked into if the variables and constraints are more than the third.
_NEARLY, _NEARLY_FLAT, _WARM_LIMIT = 1e-4, 1e-3, 30_000
#: A saddle is left by this share of the size of x.
_ESCAPE = 0.1
_ROUNDING = 4.0 * sys.float_info.epsilon
_ROUNDING_MESSAGE = (
    "The point is feasible, and stationary to within rounding. But the terms of the gradient are "
    "so large that rounding leaves {:.2g}. Raise gtol above that, or scale the objective down."
)


class Solved(Exception):
    """Newton's turn has finished the work."""


class OutOfReach(Stop):
    """No method could meet the tolerance, so none is to go on."""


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
        self._settings, self._from_start = COLD, True
        self.observe: Observer | None = None

    @property
    def _work(self) -> int:
        return max(self._budget.nfev, self._budget.njev)

    def _affordable(self, point: Iterate, spent: float) -> bool:
        """Return whether the factorisations of a run are worth no more than `spent` evaluations."""
        if point.x.size + point.rows.size <= DENSE_LIMIT:
            return True
        self._functions.revisit(point.x)
        jacobian, hessians = self._functions.jacobian(), self._hessians
        hessian = (
            None if hessians.by_secant else hessians.at(point.x, point.multipliers, point.gradient)
        )
        n, limit = point.x.size, _LOOK_AHEAD * spent / _FACTORISATIONS
        if hessian is not None:
            self.system.load(hessian, jacobian)
            self._cost = self.system.cost(limit)
        elif hessians.by_secant:
            self.system.load(np.ones((n, n)), jacobian)
            self._cost = self.system.cost(limit, n * n) * (1.0 + n / _SECANT_SLOWNESS)
        else:
            self._cost = math.inf
        return _FACTORISATIONS * self._cost <= spent

    def offer_turn(self, point: Iterate) -> bool:
        """Take a turn if it is due. Return whether it ended clearly ahead; or raise `Solved`."""
        if self._work < self._due:
            return False
        incumbent = self._incumbent
        before = incumbent.point if incumbent.passed else None
        ahead = self.take_turn(point)
        if incumbent.passed and incumbent.point is not before:
            raise Solved
        return ahead

    def fit_start(self) -> Vector | None:
        """Return multipliers for a start that is nearly a solution, so that no work is redone."""
        start, program = self._start, self._program
        if self._due == math.inf or not program.n or start.violation > _NEARLY:
            return None
        if start.x.size + start.rows.size > _WARM_LIMIT:
            return None
        self._functions.revisit(start.x)
        jacobian, sizes = self._functions.jacobian(), self._sizes.at(start.x)
        self.system.load(None, jacobian)
        if self.system.cost(_FIRST_TURN) > _FIRST_TURN:
            return None
        multipliers = fitted_multipliers(self.system, self._box, self._rows, start, jacobian, sizes)
        left = self._box.projected_gradient(
            start.x, start.g + jacobian.transposed_times(multipliers)
        )
        if not max_norm(left * sizes) <= _NEARLY_FLAT * max_norm(start.g * sizes):
            return None
        gradient_cost = 1 if self._functions.exact else 1 + 2 * start.x.size
        self._settings, self._due = WARM, max(self._due, self._work + 2 * gradient_cost)
        return multipliers

    def take_turn(self, point: Iterate, last_resort: bool = False) -> bool:
        """Take a turn if one can be afforded. Return whether its run ended, clearly ahead.

        `point` is where the spectral method is. As a `last_resort`, the turn runs to its end.
        """
        if self._due == math.inf or (last_resort and self._visits is None and self._runs > 1):
            return False
        self._visits = self._visits or self._new_run(point, last_resort)
        if self._visits is None:
            self._due = _FACTORISATIONS * self._cost
            return False
        before = self._incumbent.point
        steps, ended = self._follow(self._visits, _LAST_STEPS if last_resort else self._steps)
        self._steps *= 2
        owed = max(steps, _FIRST_STEPS / 3) * (_GRADIENTS_PER_STEP + self._cost)
        self._due = self._work + self._runs * owed
        if ended:
            self._visits = None
            if self._runs >= _MOST_RUNS:
                self._due = math.inf
        best = self._incumbent.point
        lower = best.fun < before.fun - _CLEARLY * abs(before.fun)
        return ended and (lower or best.violation < _CLEARLY * before.violation)

    def _new_run(self, point: Iterate, last_resort: bool) -> Iterator[Visit] | None:
        """Begin a run, if it can be afforded: the first from the start, others from `point`."""
        if point.weight != 1.0 or not point.finite:
            point = self._incumbent.point
        spent = max(self._work, _FIRST_TURN) * (_LAST_EFFORT if last_resort else 1.0)
        priced = self._runs and not self._hessians.by_secant
        if not (priced or self._affordable(point if point.weight else self._start, spent)):
            return None
        visits = self._begin(self._start.x if self._from_start else point.x, self._settings)
        self._from_start &= self._settings is WARM  # which may yet be tried cold
        self._settings = COLD
        self._runs += 1
        return visits

    def _begin(self, x: Vector, settings: tuple[float, float]) -> Iterator[Visit]:
        return PrimalDual(self._program, self._hessians, self.system).visits(x, settings)

    def _follow(self, visits: Iterator[Visit], most: int) -> tuple[int, bool]:
        """Take steps. Return how many, and whether the run has ended."""
        budget, incumbent, passes = self._budget, self._incumbent, 0
        at_rounding: Iterate | None = None
        for steps in range(most):
            budget.allow_iteration()
            if (visit := next(visits, None)) is None:
                if at_rounding is not None and not incumbent.passed:
                    incumbent.reopen(at_rounding)
                    raise OutOfReach(Status.NO_PROGRESS, _ROUNDING_MESSAGE.format(at_rounding.norm))
                return steps, True
            point = self._iterate(visit)
            budget.nit += 1
            budget.newton_steps += 1
            incumbent.keep(point)
            if visit.candidate:
                incumbent.examine(point)
                at_rounding = point if self._at_rounding(point, visit) else at_rounding
            if incumbent.passed and incumbent.point is point:
                passes += 1
            if self.observe is not None:
                self.observe(point, math.nan, math.nan)
            if incumbent.perfect or passes >= _PASSES:
                return steps, True
        return most, False

    def _iterate(self, visit: Visit) -> Iterate:
        state, multipliers = visit.state, visit.multipliers
        values = Values(state.x, state.objective, state.gradient, state.rows)
        forces = state.jacobian.transposed_times(multipliers)
        return plain_iterate(self._functions, self._rows, self._box, values, multipliers, forces)

    def _at_rounding(self, point: Iterate, visit: Visit) -> bool:
        """Return whether only the rounding of large terms keeps a point from passing."""
        if point.row_error > self._incumbent.ctol_aim or self._incumbent.test.passed(point):
            return False
        terms = visit.state.jacobian.largest_terms(np.ones(point.x.size)) * point.multipliers
        return point.norm <= _ROUNDING * max_norm(terms)

    def run_from(self, x: Vector, settings: tuple[float, float]) -> None:
        self._from_start = False
        self._follow(self._begin(x, settings), _FIRST_STEPS)

    def off_saddle(self, point: Iterate) -> Vector | None:
        """Return a point that negative curvature leads to, if it can be found at a fair cost."""
        if self._cost == math.inf or not self._program.n:
            return None
        most = math.inf if self._runs else max(self._work / _FACTORISATIONS, 1.0)
        search = SaddleSearch(
            self._functions, self._box, self._rows, self._sizes, self._hessians, self.system
        )
        tolerance = max(2.0 * point.norm, self._incumbent.gtol_aim)
        bend = search.direction(point.x, point.g, point.multipliers, tolerance, most)
        return None if bend is None else self._box.project(point.x + _ESCAPE * bend)
