"""The filter line search of Waechter and Biegler (2006), with second-order corrections."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...foundation.core.vectors import Vector
from .barrier import Barrier
from .direction import Direction
from .scaled import ScaledPoint, ScaledProgram

# The constants of that paper, under its symbols.
_GAMMA_THETA, _GAMMA_PHI, _ETA_PHI = 1e-5, 1e-8, 1e-8
_S_PHI, _S_THETA = 2.3, 1.1
_P_MAX = 4
#: theta_max and theta_min are this many times above and below the first infeasibility.
_RANGE = 1e4
#: A filter that cuts short so many steps in a row is cleared, but only so often, lest they cycle.
_BLOCKED, _RESETS = 5, 5


class FilterStep(NamedTuple):
    state: ScaledPoint
    #: The direction that was followed, and the step length.
    move: Vector
    change: Vector
    alpha: float


class FilterSearch:
    """Accepts a point that gains, in infeasibility or in value, on each of those in the filter."""

    def __init__(self, program: ScaledProgram, barrier: Barrier, start: ScaledPoint) -> None:
        self._program, self._barrier = program, barrier
        theta = max(1.0, start.infeasibility)
        self._nearly_feasible, self._most = theta / _RANGE, theta * _RANGE
        self._corners: list[tuple[float, float]] = []
        self._blocked = self._resets = 0

    def clear(self) -> None:
        self._corners.clear()

    def value(self, state: ScaledPoint) -> float:
        return state.f + self._barrier.value(state.w)

    def exclude(self, state: ScaledPoint) -> None:
        """Add to the filter all that is not clearly better than `state`."""
        theta = state.infeasibility
        self._corners.append(((1.0 - _GAMMA_THETA) * theta, self.value(state) - _GAMMA_PHI * theta))

    def allows(self, state: ScaledPoint) -> bool:
        theta, value = state.infeasibility, self.value(state)
        return theta <= self._most and all(theta < a or value < b for a, b in self._corners)

    def search(
        self, origin: ScaledPoint, slopes: Vector, direction: Direction, step: tuple[Vector, Vector]
    ) -> FilterStep | None:
        """Follow `step`, which `direction` made from `slopes`. None calls for restoration."""
        program, barrier, (move, change) = self._program, self._barrier, step
        gradient = program.weight * origin.evaluation.gradient()[program.variables]
        slope = float(gradient @ move[: program.n] + barrier.gradient(origin.w) @ move)
        theta, value = origin.infeasibility, self.value(origin)
        noise = program.weight * program.functions.noise(origin.evaluation.f) + 1e-15 * abs(value)
        # From this length on, the step promises more in value than in feasibility.
        descent = min(-slope, 1e100) ** _S_PHI if slope < 0.0 else 0.0
        switch = min(theta, 1e100) ** _S_THETA / descent if descent else math.inf
        least = min(_GAMMA_THETA, _GAMMA_PHI * theta / -slope if slope < 0.0 else math.inf, switch)
        alpha, blocked = barrier.longest_step(origin.w, move), False

        def acceptable(trial: ScaledPoint) -> bool:
            nonlocal blocked
            gain = value - self.value(trial) + noise
            armijo = alpha > switch and gain >= -_ETA_PHI * alpha * slope
            if alpha > switch and theta <= self._nearly_feasible:
                good = armijo
            else:
                good = (
                    trial.infeasibility <= (1 - _GAMMA_THETA) * theta or gain >= _GAMMA_PHI * theta
                )
            if not good or -gain > 1e5 * max(abs(value), 10.0):
                blocked = False
            elif not self.allows(trial):
                blocked = True
            elif program.differentiate(trial):
                if not armijo:
                    self.exclude(origin)
                self._count(blocked)
                return True
            return False

        first = True
        while first or alpha > max(0.05 * least, 1e-14):
            trial = program.evaluate(origin.w + alpha * move)
            if trial is not None and acceptable(trial):
                return FilterStep(trial, move, change, alpha)
            residuals, taken, before = origin.residuals, alpha, theta / 0.99
            for attempt in range(_P_MAX if first else 0):
                if trial is None or (trial.infeasibility > 0.99 * before) == (attempt > 0):
                    break
                residuals, before = taken * residuals + trial.residuals, trial.infeasibility
                corrected = direction(slopes, residuals)
                taken = barrier.longest_step(origin.w, corrected[0])
                trial = program.evaluate(origin.w + taken * corrected[0])
                if trial is not None and acceptable(trial):
                    return FilterStep(trial, *corrected, taken)
            alpha, first = 0.5 * alpha, False
        return None

    def _count(self, blocked: bool) -> None:
        self._blocked = self._blocked + 1 if blocked else 0
        if self._blocked >= _BLOCKED and self._resets < _RESETS:
            self._blocked, self._resets = 0, self._resets + 1
            self.clear()
