"""A program as the primal-dual method sees it: scaled, and with a slack for each inequality."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.matrices import Jacobian
from ...foundation.core.point import ConstrainedPoint, Point
from ...foundation.core.sizes import nudged
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.problem.problem import Problem
from .pairs import OppositeRows

#: A function is scaled so that its largest slope is at most this, as IPOPT does.
_STEEPEST = 100.0
#: If that slope is below this, it is scaled up to 1.
_FLATTEST = 1e-2
_LARGEST_FACTOR = 1e10
#: Bounds that are further apart than this many sizes say nothing of where a solution lies.
_NEAR_BOUNDS = 1e4


@dataclass
class ScaledPoint:
    """The functions at a point. All but the `evaluation` is scaled.

    w holds the variables that are not fixed, and then the slacks.
    """

    w: Vector
    evaluation: Evaluation
    f: float
    residuals: Vector
    #: The sum of the magnitudes of the residuals.
    infeasibility: float

    @property
    def jacobian(self) -> Jacobian:
        return self.evaluation.jacobian()


def _factors(slopes: Vector) -> Vector:
    wanted = np.where(slopes < _FLATTEST, 1.0, np.minimum(slopes, _STEEPEST))
    factors = np.clip(wanted / slopes, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    return np.where(slopes > 0.0, factors, 1.0)


class ScaledProgram:
    """Minimise f(w) subject to residuals(w) = 0 and ``lower <= w <= upper``."""

    def __init__(self, problem: Problem, pairs: OppositeRows) -> None:
        box, rows = problem.box, problem.rows
        assert rows is not None
        self.functions, self.box, self.limits = problem.functions, box, rows
        self.variables, self.rows = np.flatnonzero(box.lower < box.upper), rows.limited
        self.pairs, self._sides = pairs, pairs.as_equalities(rows)
        self.inequalities = np.flatnonzero(np.less(*self._sides)[self.rows])
        self.n = self.variables.size
        self._units = problem.sizes.units()
        #: The typical size of each entry of w.
        self.units = np.append(self._units[self.variables], np.ones(self.inequalities.size))
        ipopt = problem.options.ipopt
        by_user = ipopt is not None and ipopt.scaling_method == "user-scaling"
        self._stated = problem.program.factors if by_user else None
        self._last: ScaledPoint | None = None
        self.unscale()

    def unscale(self) -> None:
        self._rescale(1.0, np.ones(self.limits.lower.size))

    def _rescale(self, weight: float, factors: Vector) -> None:
        self.weight, self.all_factors, self.factors = weight, factors, factors[self.rows]
        low, high = (side[self.rows] * self.factors for side in self._sides)
        self._targets = low
        self.lower = np.append(self.box.lower[self.variables], low[self.inequalities])
        self.upper = np.append(self.box.upper[self.variables], high[self.inequalities])

    def _slopes(self, state: ScaledPoint) -> Vector:
        sizes = self._units * (self.box.lower < self.box.upper)
        steepest = max_norm(
            state.evaluation.gradient()[self.variables] * self._units[self.variables]
        )
        return np.append(steepest, state.jacobian.largest_terms(sizes))

    def start(self, point: Evaluation, push: float) -> ScaledPoint | None:
        """Choose the scaling, and return a point near `point` that is `push` inside the bounds."""
        w = np.append(point.x[self.variables], np.zeros(self.inequalities.size))
        w = self._pushed(w, push)
        if (state := self._differentiated(w, point)) is None:
            return None
        slopes = self._slopes(state)
        # A function may be flat at the start by accident, so a point nearby is asked too.
        flat = slopes < _FLATTEST
        if flat[np.append(0, 1 + self.rows)].any() and (near := self.nudged(state, push, 0.1)):
            slopes = np.where(flat, np.clip(self._slopes(near), slopes, _FLATTEST), slopes)
        factors = _factors(slopes)
        if self._stated is not None:
            factors = np.where(self._stated == 1.0, factors, self._stated)
        self._rescale(float(factors[0]), factors[1:])
        w[self.n :] = self.slack_values(state)
        return self.with_slacks(state, self._pushed(w, push)[self.n :])

    def resume(
        self, w: Vector, weight: float, factors: Vector, near: Evaluation
    ) -> ScaledPoint | None:
        """Return the state at `w` in an earlier run's scaling."""
        self._rescale(weight, factors)
        return self._differentiated(w, near)

    def _differentiated(self, w: Vector, near: Evaluation) -> ScaledPoint | None:
        """Return the state at `w`, if all is finite there. `near` serves if it is at the same x."""
        unmoved = np.array_equal(w[: self.n], near.x[self.variables])
        state = self.state(w, near) if unmoved else self.evaluate(w)
        return state if state is not None and self.differentiate(state) else None

    def nudged(
        self, state: ScaledPoint, push: float = 1e-2, share: float = 1e-2
    ) -> ScaledPoint | None:
        """Return a point near `state` and inside the bounds, if all is finite there."""
        w = nudged(state.w, np.maximum(np.abs(state.w), self.units), share)
        near = self.evaluate(self._pushed(w, push))
        return near if near is not None and self.differentiate(near) else None

    def central(self, state: ScaledPoint) -> ScaledPoint | None:
        """Return `state` with each variable that has two near bounds half way between them."""
        width, sizes = self.upper - self.lower, np.maximum(np.abs(state.w), self.units)
        is_boxed = (width < _NEAR_BOUNDS * sizes) & (np.arange(width.size) < self.n)
        w = np.where(is_boxed, self.lower + 0.5 * width, state.w)
        if (np.abs(w - state.w) <= 0.1 * sizes).all() or (near := self.evaluate(w)) is None:
            return None
        return near if self.differentiate(near) else None

    def _pushed(self, w: Vector, push: float) -> Vector:
        width = self.upper - self.lower
        low, high = (
            np.where(
                np.isfinite(side),
                side + sign * push * np.minimum(np.maximum(np.abs(side), self.units), width),
                side,
            )
            for side, sign in ((self.lower, 1.0), (self.upper, -1.0))
        )
        return np.clip(w, low, high)

    def sensitivities(self, state: ScaledPoint) -> Vector:
        """Return how much each residual can change when one variable changes by its size."""
        sizes = np.maximum(np.abs(state.evaluation.x), self._units)
        return state.jacobian.largest_terms(sizes)[self.rows] * self.factors

    def natural_sizes(self, state: ScaledPoint) -> Vector:
        """Return the units of the variables, and for each slack its constraint's sensitivity."""
        sensitivities = np.minimum(self.sensitivities(state)[self.inequalities], 1.0)
        return np.append(self.units[: self.n], sensitivities)

    def slack_values(self, state: ScaledPoint) -> Vector:
        """Return the slacks that would leave the inequalities without residuals."""
        return (state.evaluation.rows()[self.rows] * self.factors)[self.inequalities]

    def state(self, w: Vector, evaluation: Evaluation) -> ScaledPoint:
        x, value, values = evaluation.x, evaluation.f, evaluation.rows()
        targets, beyond = self._targets.copy(), w[: self.n] - x[self.variables]
        targets[self.inequalities] = w[self.n :]
        if beyond.any() and self._last is not None:
            # The functions are never evaluated outside the box, but continued by their slopes.
            move = np.zeros_like(x)
            move[self.variables] = beyond
            value += float(self._last.evaluation.gradient()[self.variables] @ beyond)
            values = values + np.nan_to_num(self._last.jacobian.times(move), posinf=0.0, neginf=0.0)
        residuals = values[self.rows] * self.factors - targets
        total = float(np.abs(residuals).sum())
        return ScaledPoint(w, evaluation, self.weight * value, residuals, total)

    def with_slacks(self, state: ScaledPoint, slacks: Vector) -> ScaledPoint:
        return self.state(np.append(state.w[: self.n], slacks), state.evaluation)

    def evaluate(self, w: Vector) -> ScaledPoint | None:
        """Return the values at `w`, or None if they are not finite."""
        if not math.isfinite(w.sum()):
            return None
        x = self.box.lower.copy()
        x[self.variables] = w[: self.n]
        state = self.state(w, self.functions.at(self.box.project(x)))
        return state if math.isfinite(state.f + state.infeasibility) else None

    def differentiate(self, state: ScaledPoint) -> bool:
        """Take the derivatives at `state`, and return whether they are finite."""
        finite = math.isfinite(self.slopes(state, np.ones(self.rows.size)).sum())
        self._last = state if finite else self._last
        return finite

    def multipliers(self, y: Vector) -> Vector:
        """Return scaled multipliers as those of the program."""
        whole = np.zeros(self.all_factors.size)
        whole[self.rows] = y * self.factors / self.weight
        if self.pairs.first.size:
            self.pairs.assign(self.limits, whole)
        return whole

    def slopes(self, state: ScaledPoint, y: Vector, objective: float = 1.0) -> Vector:
        """Return the gradient by w of ``objective * f + y . residuals``."""
        total = objective * state.evaluation.gradient() + state.jacobian.transposed_times(
            self.multipliers(y)
        )
        return np.append(self.weight * total[self.variables], -y[self.inequalities])

    def point(self, state: ScaledPoint, y: Vector) -> Point:
        """Return `state` as a point of the program."""
        evaluation, multipliers = state.evaluation, self.multipliers(y)
        gradient = evaluation.gradient() + state.jacobian.transposed_times(multipliers)
        return ConstrainedPoint(
            evaluation, evaluation.f, gradient, self.box, self.limits, multipliers
        )
