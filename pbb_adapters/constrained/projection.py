"""Bounds with one linear constraint, solved by exact projections rather than by a penalty."""

from __future__ import annotations

import math

import numpy as np

from ..core.box import Box
from ..core.budget import Budget, polish_allowance
from ..core.cut_box import CutBox
from ..core.derivatives import DENSE_LIMIT
from ..core.options import Options
from ..core.outcome import Status, Stop
from ..core.point import Observer, Point
from ..core.program import Functions, Objective, Rows
from ..core.sizes import Sizes
from ..core.vectors import Vector, max_norm
from ..newton.face import FaceModel
from ..own_scale import SMALL_STEP, TIGHTENING
from ..spectral.descent import Descent
from ..spectral.metric_choice import MetricChoice
from .incumbent import Incumbent
from .lagrangian import Iterate, Values, plain_iterate
from .newton_turns import NewtonTurns, OutOfReach

#: A constraint is linear while it agrees with its first tangent to this share of its terms.
_LINEAR = 1e-8
#: Newton waits for this many steps. Few problems that need more are well conditioned.
_FIRST_TURN = 1000
#: A tighter tolerance is tried at most this often, as the solution shows its scale.
_TIGHTENINGS = 8


class _Curved(Exception):
    """The constraint has turned out not to be linear."""


class _OnCutBox(Objective):
    """The objective, with the gradient of the Lagrangian at the best multiplier for each point."""

    def __init__(
        self, functions: Functions, box: Box, rows: Rows, row: int, start: Iterate
    ) -> None:
        self._functions, self._rows, self._row = functions, rows, row
        self.exact, self.precision = functions.exact, functions.precision
        self._unit = np.eye(1, rows.lower.size, row)[0]
        functions.revisit(start.x)
        self._normal = functions.jacobian().transposed_times(self._unit)
        self._constant = start.rows[row] - self._normal @ start.x
        limits = rows.lower[row] - self._constant, rows.upper[row] - self._constant
        self._first_terms = abs(start.rows[row]) + np.abs(self._normal) @ np.abs(start.x)
        self.region = CutBox(box, self._normal, *limits)

    @property
    def usable(self) -> bool:
        return 0.0 < max_norm(self._normal) < math.inf and not self.region.empty

    def value(self, x: Vector) -> float:
        value, self._c = self._functions.value(x), self._functions.rows()
        error = abs(self._c[self._row] - self._constant - self._normal @ x)
        if not error <= _LINEAR * (self._first_terms + np.abs(self._normal) @ np.abs(x)):
            raise _Curved
        return value

    def gradient(self) -> Vector:
        return self._functions.gradient()

    def point(self, x: Vector, f: float, box: Box) -> Iterate:
        gradient = self.gradient() if math.isfinite(f) else np.full_like(x, np.nan)
        usable = math.isfinite(gradient.sum()) or Point(x, f, gradient, self.region).finite
        multiplier, face = self.region.face(x, gradient) if usable else (0.0, self.region)
        values, forces = Values(x, f, gradient, self._c), multiplier * self._normal
        return plain_iterate(
            self._functions, self._rows, face, values, multiplier * self._unit, forces
        )

    def noise(self, f: float) -> float:
        return self._functions.noise(f)


def only_constraint(rows: Rows, options: Options) -> int | None:
    """Return the index of the one constraint, if there is just one and no option is in the way."""
    limited = np.flatnonzero((rows.lower > -np.inf) | (rows.upper < np.inf))
    euclidean = options.x_scale is None and options.preconditioner is None
    return int(limited[0]) if limited.size == 1 and euclidean else None


def projected_start(functions: Functions, box: Box, rows: Rows, row: int, start: Iterate) -> Vector:
    """Return the nearest point to `start` that meets the constraint's tangent."""
    if not np.isfinite(start.rows).all():
        return start.x
    objective = _OnCutBox(functions, box, rows, row, start)
    return objective.region.project(start.x.copy()) if objective.usable else start.x


class ProjectionMethod:
    """The descent loop on the cut box. Every iterate is feasible.

    Linearity is not taken on trust, so any kind of constraint may be tried: each evaluation is
    compared with the tangent, and the test is made with the true Jacobian.
    """

    def __init__(
        self,
        functions: Functions,
        box: Box,
        rows: Rows,
        sizes: Sizes,
        incumbent: Incumbent,
        newton: NewtonTurns,
        options: Options,
        budget: Budget,
    ) -> None:
        self._functions, self._box, self._rows, self._sizes = functions, box, rows, sizes
        self._incumbent, self._newton = incumbent, newton
        self._options, self._budget = options, budget
        self.metrics = MetricChoice(options, box.lower.size)

    def solve(self, start: Iterate, row: int, observe: Observer | None) -> bool:
        """Return whether the work is done. If not, the general method should take over."""
        try:
            self._solve(start, row, observe)
        except _Curved:
            return False
        except Stop as stop:
            if stop.status in (Status.BUDGET_SPENT, Status.STOPPED) or isinstance(stop, OutOfReach):
                raise
        return self._incumbent.passed

    def _solve(self, start: Iterate, row: int, observe: Observer | None) -> None:
        functions, incumbent, budget = self._functions, self._incumbent, self._budget
        if functions.coarse:
            if start.x.size <= DENSE_LIMIT and not functions.supplied()[0]:
                self._newton.offer_turn(start)  # it needs fewer of those dear gradients
            functions.sharpen()
        objective = _OnCutBox(functions, self._box, self._rows, row, start)
        region = objective.region
        if not objective.usable:
            return
        first = objective.evaluate(region.project(start.x.copy()), region)
        if not first.finite:  # on a bound, as a logarithm is
            first = objective.evaluate(region.approach(start.x), region)
        if not first.finite:
            return
        descent, steps = Descent(objective, region, first, self.metrics, self._options, budget), 0

        def note(point: Point, length: float, m: float) -> None:
            nonlocal steps
            assert isinstance(point, Iterate)
            incumbent.keep(point)
            if observe is not None:
                observe(point, length, m)
            if (steps := steps + 1) > _FIRST_TURN and not incumbent.passed:
                self._newton.offer_turn(point)

        assert isinstance(first, Iterate)
        incumbent.keep(first)
        descent.run(incumbent.test.scaled(1.0 if functions.exact else 0.5), note)
        self._examine(descent.best)
        most = steps + polish_allowance(budget) - budget.nfev
        for _ in range(_TIGHTENINGS):
            if not incumbent.passed or steps >= most:
                return
            if incumbent.perfect:
                if not self._doubtful(objective, descent.best):
                    return
                incumbent.gtol_aim, incumbent.perfect = TIGHTENING * descent.best.norm, False
            try:
                descent.run(incumbent.test.aiming_at(incumbent.gtol_aim), note, most)
            finally:
                if descent.best.norm < incumbent.point.norm:
                    self._examine(descent.best)

    def _doubtful(self, objective: Objective, point: Point) -> bool:
        """Return whether the gradient of a small problem is small only because of its units."""
        options, small = self._options, point.x.size <= DENSE_LIMIT
        if not (small and options.default_gtol and options.newton and objective.exact):
            return False
        sizes = self._sizes.at(point.x)
        step = FaceModel(objective, point, sizes, self._budget).step()
        return bool((np.abs(step) > SMALL_STEP * sizes).any())

    def _examine(self, point: Point) -> None:
        assert isinstance(point, Iterate)
        functions = self._functions
        functions.revisit(point.x)
        values = Values(point.x, point.objective, point.objective_gradient(), point.rows)
        forces = functions.jacobian().transposed_times(point.multipliers)
        self._incumbent.examine(
            plain_iterate(functions, self._rows, self._box, values, point.multipliers, forces)
        )
