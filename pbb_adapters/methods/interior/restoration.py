"""Reducing the infeasibility alone, when the line search can find no acceptable point."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from ...foundation.core.vectors import max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.problem.patience import Patience
from .barrier import Barrier
from .direction import Directions
from .scaled import ScaledPoint, ScaledProgram

#: The largest residual pulls this hard, beside multipliers of the bounds that start at about 1.
_PULL = 1e3
MOST_STEPS, _MOST_HALVINGS = 200, 30
#: The merit's slope counts up to this many times what removing all residuals would gain.
_STEEPEST = 1e3
#: From this step on, so many of the trial points get a second-order correction.
_LONG, _MOST_CORRECTIONS = 5, 4
#: The search ends when so many steps in a row have gained less than this fraction.
_IDLE_STEPS, _LEAST_GAIN = 8, 1e-3


def restoration_steps(
    program: ScaledProgram,
    directions: Directions,
    state: ScaledPoint,
    outer: Barrier,
    hessians: HessianEstimates | None = None,
) -> Iterator[ScaledPoint]:
    """Yield damped Gauss-Newton steps on the squared residuals, kept inside by a barrier.

    With `hessians` they aim at a minimum where residuals are left: they become Newton steps, and
    mu falls only as far as the gains do, lest they jam at the bounds.
    """
    regularisation = max_norm(state.residuals) / _PULL
    barrier = copy.copy(outer)
    barrier.mu = max(outer.mu, min(max_norm(state.residuals), _PULL))
    barrier.z = np.minimum(barrier.mu / barrier.gaps(state.w), _PULL)
    damping, patience = np.sqrt(barrier.mu), Patience(_IDLE_STEPS)

    def merit(point: ScaledPoint) -> float:
        return 0.5 * float(point.residuals @ point.residuals) / regularisation + barrier.value(
            point.w
        )

    multipliers, is_idle = np.zeros(state.residuals.size), False
    for count in range(MOST_STEPS if regularisation else 0):
        sizes = np.maximum(np.abs(state.w), program.units)
        curvature = barrier.curvature(state.w) + damping / sizes**2
        direction = None
        if hessians is not None and count >= _LONG and hessians.are_free:
            hessian = hessians.at(program.point(state, multipliers), weight=0.0)
            directions.load(state, hessian, program.weight)
            direction = directions.shifted(curvature, 0.0, regularisation)
        if direction is None:
            directions.load(state, None)
            direction = directions.shifted(curvature, 0.0, regularisation)
        if direction is None:
            damping *= 100.0
            continue
        pull = barrier.gradient(state.w)
        move, multipliers = direction(pull, state.residuals)
        slope = float((program.slopes(state, state.residuals / regularisation, 0.0) + pull) @ move)
        # Against a bound the barrier is so steep that no step could gain a share of its slope.
        slope = max(slope, -_STEEPEST * float(state.residuals @ state.residuals) / regularisation)
        alpha, value = barrier.longest_step(state.w, move), merit(state)
        for halvings in range(_MOST_HALVINGS):
            step, enough = alpha * move, value + 1e-4 * alpha * slope
            trial = program.evaluate(state.w + step)
            if trial and merit(trial) > enough and count >= _LONG and halvings < _MOST_CORRECTIONS:
                # A second-order correction, without which the steps crawl along a curved valley.
                linear = (1.0 - alpha) * state.residuals + alpha * regularisation * multipliers
                step = step + direction(0.0 * pull, trial.residuals - linear)[0]
                trial = program.evaluate(state.w + barrier.longest_step(state.w, step) * step)
            if trial and merit(trial) <= enough and program.differentiate(trial):
                damping *= 4.0 ** min(halvings, 3) if halvings else 0.25
                break
            alpha *= 0.5
        else:
            return
        barrier.follow(state.w, move, trial.w)
        left = np.linalg.norm(trial.residuals) / np.linalg.norm(state.residuals)
        if left > 0.9 and not halvings:  # the barrier may be what holds the residuals up
            gain = (
                max(1.0 - float(left), 0.1 * _LEAST_GAIN)
                * 0.5
                * (state.residuals @ state.residuals)
            )
            if hessians is None or barrier.mu * barrier.z.size > gain / regularisation:
                barrier.mu *= 0.2
        was_idle, is_idle = is_idle, bool(left > 1.0 - _LEAST_GAIN)
        patience.note(gained=not is_idle)
        if is_idle and was_idle and alpha == 1.0 and count >= _LONG:
            # Only mu and the damping can hold up a full step, so this one stands for two.
            barrier.mu, damping = 0.2 * barrier.mu, 0.25 * damping
            patience.note(gained=False)
        yield (state := trial)
        if patience.is_spent:
            return
