"""From a point near the end of the central path to one exactly on its active bounds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.vectors import Vector, max_norm
from .barrier import Barrier
from .direction import Direction, Directions
from .scaled import ScaledProgram, State

#: The barrier's curvature is multiplied by this for active bounds, and divided for the others.
#: Where the solution is not unique, what is left of it picks the one nearest to the path.
_SHARPENING = 1e4
#: Active constraints are often dependent. This regularisation keeps their multipliers in place.
_REGULARISATION = 1e-12
_MOST_STEPS = 8


def crossover_steps(
    program: ScaledProgram,
    barrier: Barrier,
    directions: Directions,
    direction: Direction,
    state: State,
    y: Vector,
) -> Iterator[tuple[State, Vector]]:
    """Yield points and multipliers, from Newton steps on a guess of the active bounds.

    `direction` is that of the barrier problem at `state`. A bound is guessed to be active if a step
    towards mu = 0 would close more than half of its gap (Tapia's indicator), whatever its units.
    """
    n, index, signs = program.n, barrier.index, barrier.signs
    gaps, slack_rows = barrier.gaps(state.w), program.inequalities
    move, change = direction(program.slopes(state, y), state.residuals)
    active, base = signs * move[index] < -0.5 * gaps, barrier.z / gaps
    regularisation = _REGULARISATION * np.minimum(program.sensitivities(state), 1.0) ** 2
    factorised, error, worse, slopes = None, np.inf, 0, None
    for _ in range(_MOST_STEPS):
        w, y = np.clip(state.w + move, program.lower, program.upper), y + change
        if slopes is not None:
            active |= signs * (w[index] - barrier.bounds) <= 0.0
        w[index[active]] = barrier.bounds[active]
        trial = program.evaluate(w)
        if trial is None or not program.differentiate(trial):
            return
        # A constraint's multiplier is that of its slack's bound, which has one sign or is zero.
        outside = barrier.gather(active)[n:] == 0.0
        y[slack_rows[outside]] = 0.0
        pressures = signs * program.slopes(trial, y)[index]
        released = active & (pressures < 0.0)
        shown = y.copy()
        shown[slack_rows[index[released & (index >= n)] - n]] = 0.0
        yield trial, shown

        active &= ~released
        slacks = np.clip(program.slack_values(trial), program.lower[n:], program.upper[n:])
        state = program.with_slacks(trial, np.where(outside, slacks, w[n:]))
        active |= (index >= n) & ~released & (state.w[index] == barrier.bounds)
        slopes = np.where(barrier.gather(active) > 0.0, 0.0, program.slopes(state, y))
        error, previous = max(max_norm(slopes), max_norm(state.residuals)), error
        worse += error > 0.5 * previous
        if worse >= 3:
            return
        if factorised is None or not np.array_equal(active, factorised):
            factorised = active.copy()
            stiff = np.maximum(base, np.median(base[active]) if active.any() else 0.0) * _SHARPENING
            loose = (
                np.minimum(base, barrier.mu / np.maximum(gaps, 1e-3 * program.units[index]) ** 2)
                / _SHARPENING
            )
            sharpened = directions.with_inertia_correction(
                barrier.gather(np.where(active, stiff, loose)), regularisation
            )
            if sharpened is None:
                return
            direction = sharpened
        move, change = direction(slopes, state.residuals)
