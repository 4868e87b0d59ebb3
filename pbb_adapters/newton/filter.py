"""The filter line search of Waechter and Biegler (2006), with second-order corrections."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..core.vectors import Vector
from .barrier import Barrier
from .direction import Direction
from .scaled import ScaledProgram, State

# The constants of that paper.
_LESS_INFEASIBLE, _LOWER, _ARMIJO = 1e-5, 1e-8, 1e-8
_SLOPE_POWER, _INFEASIBILITY_POWER = 2.3, 1.1
_CORRECTIONS, _RANGE = 4, 1e4
#: The filter is cleared, at most so many times, when it has cut short so many steps in a row.
_RESETS = _BLOCKED = 5


class Accepted(NamedTuple):
    state: State
    #: The direction that was followed, and the share of it that was taken.
    move: Vector
    change: Vector
    share: float


class FilterSearch:
    """Accepts a point that gains, in infeasibility or in value, on each of those in the filter."""

    def __init__(self, program: ScaledProgram, barrier: Barrier, start: State) -> None:
        self._program, self._barrier = program, barrier
        size = max(1.0, start.infeasibility)
        self._nearly_feasible, self._most = size / _RANGE, size * _RANGE
        self._corners: list[tuple[float, float]] = []
        self._blocked = self._resets = 0

    def clear(self) -> None:
        self._corners.clear()

    def value(self, state: State) -> float:
        return state.f + self._barrier.value(state.w)

    def exclude(self, state: State) -> None:
        """Add to the filter all that is not clearly better than `state`."""
        size = state.infeasibility
        self._corners.append(((1.0 - _LESS_INFEASIBLE) * size, self.value(state) - _LOWER * size))

    def allows(self, state: State) -> bool:
        size, value = state.infeasibility, self.value(state)
        return size <= self._most and all(size < a or value < b for a, b in self._corners)

    def search(
        self, origin: State, slopes: Vector, direction: Direction, step: tuple[Vector, Vector]
    ) -> Accepted | None:
        """Follow `step`, which `direction` made from `slopes`. None calls for restoration."""
        program, barrier, (move, change) = self._program, self._barrier, step
        gradient = program.weight * origin.gradient[program.variables]
        slope = float(gradient @ move[: program.n] + barrier.gradient(origin.w) @ move)
        size, value = origin.infeasibility, self.value(origin)
        noise = program.weight * program.functions.noise(origin.objective) + 1e-15 * abs(value)
        # From this share on, the step promises more in value than in feasibility.
        descent = min(-slope, 1e100) ** _SLOPE_POWER if slope < 0.0 else 0.0
        switch = min(size, 1e100) ** _INFEASIBILITY_POWER / descent if descent else math.inf
        least = min(_LESS_INFEASIBLE, _LOWER * size / -slope if slope < 0.0 else math.inf, switch)
        share, blocked = barrier.longest_step(origin.w, move), False

        def acceptable(trial: State) -> bool:
            nonlocal blocked
            gain = value - self.value(trial) + noise
            armijo = share > switch and gain >= -_ARMIJO * share * slope
            if share > switch and size <= self._nearly_feasible:
                good = armijo
            else:
                good = trial.infeasibility <= (1 - _LESS_INFEASIBLE) * size or gain >= _LOWER * size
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
        while first or share > max(0.05 * least, 1e-14):
            trial = program.evaluate(origin.w + share * move)
            if trial is not None and acceptable(trial):
                return Accepted(trial, move, change, share)
            residuals, taken, before = origin.residuals, share, size / 0.99
            for attempt in range(_CORRECTIONS if first else 0):
                if trial is None or (trial.infeasibility > 0.99 * before) == (attempt > 0):
                    break
                residuals, before = taken * residuals + trial.residuals, trial.infeasibility
                corrected = direction(slopes, residuals)
                taken = barrier.longest_step(origin.w, corrected[0])
                trial = program.evaluate(origin.w + taken * corrected[0])
                if trial is not None and acceptable(trial):
                    return Accepted(trial, *corrected, taken)
            share, first = 0.5 * share, False
        return None

    def _count(self, blocked: bool) -> None:
        self._blocked = self._blocked + 1 if blocked else 0
        if self._blocked >= _BLOCKED and self._resets < _RESETS:
            self._blocked, self._resets = 0, self._resets + 1
            self.clear()
