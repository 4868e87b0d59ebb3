"""Gradients and Hessians of many members, by differences that stay within the bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .members import Array, Members, where
from .objective import Objective

#: The points of a stencil are made in parts of about so many entries.
_ENTRIES = 200_000
#: f is not smooth if the shorter steps show this many times the curvature of the longer ones.
_SHARP = 1.3
#: Unless that is below this fraction of f and its decrease, as the noise of cancellation may be.
_CANCELLED = 1e-9


class Measured(NamedTuple):
    #: The Hessian, with zeros for the variables that are not free.
    hessian: Array
    #: The steps that were taken.
    steps: Array
    gradient: Array
    #: What the values say that a supplied gradient lacks; else the error of the differenced one.
    error: Array


def _steps(z: Members, share: float) -> tuple[Array, Array]:
    """Return two steps for each variable: opposite ones, or beside a bound both inwards."""
    first = np.minimum(abs(share) * z.lengths(), 0.25 * (z.upper - z.lower)) * np.sign(share)
    first = np.where(z.project(z.x + 2.0 * first) == z.x + 2.0 * first, first, -first)
    second = np.where(z.project(z.x - first) == z.x - first, -first, 2.0 * first)
    return z.project(z.x + first) - z.x, z.project(z.x + second) - z.x


def _moved(z: Members, steps: Array, owners: Array, *variables: Array) -> Array:
    """Return the points of the `owners`, each with a step in its own of the `variables`."""
    x, columns = z.x.take(owners, 1), np.arange(owners.size)
    for each in variables:
        entries = each * z.f.size + owners
        ends = z.x.take(entries) + steps.take(entries)
        x[each, columns] = np.minimum(
            np.maximum(ends, z.lower.take(entries)), z.upper.take(entries)
        )
    return x


def _changes(objective: Objective, z: Members, steps: Array, *entries: Array) -> Array:
    """Return the change in f for each of the `entries`: some variables, and then their member."""
    changes, count = np.empty(entries[0].size), max(_ENTRIES // len(z.x), 1)
    for start in range(0, changes.size, count):
        *variables, owners = (each[start : start + count] for each in entries)
        values = objective.values(_moved(z, steps, owners, *variables), z.index[owners])[0]
        changes[start : start + count] = values - z.f[owners]
    return changes


def _along_axes(objective: Objective, z: Members, steps: Array) -> Array:
    """Return the slope of a chord in each variable, or 0 for a fixed one."""
    slopes, moves = np.zeros(z.x.shape), steps != 0.0
    slopes[moves] = _changes(objective, z, steps, *moves.nonzero()) / steps[moves]
    return slopes


def _parabolas(steps: tuple[Array, Array], chords: list[Array]) -> tuple[Array, Array]:
    """Return the slope and the curvature that two chords give."""
    gap = steps[1] - steps[0]
    half = np.where(gap != 0.0, (chords[1] - chords[0]) / gap, 0.0)
    return chords[0] - half * steps[0], 2.0 * half


def forward_share(objective: Objective) -> float:
    """Return the step of a forward difference, as a fraction of the lengths."""
    return float(2.0 * objective.precision**0.5)


def gradients(objective: Objective, z: Members, is_central: bool) -> Array:
    """Return the gradients at points whose values are known."""
    if not objective.is_differenced:
        return objective.supplied_gradients(z.x, z.index)
    objective.njev[z.index] += 1
    if not is_central:
        return _along_axes(objective, z, _steps(z, forward_share(objective))[0])
    return _central(objective, z)[0]


def _central(objective: Objective, z: Members) -> tuple[Array, Array, Array]:
    """Return the slopes, the curvatures and the steps."""
    steps = _steps(z, objective.precision ** (1 / 3))
    return *_parabolas(steps, [_along_axes(objective, z, each) for each in steps]), steps[0]


def evaluate(objective: Objective, z: Members, is_central: bool) -> None:
    """Set f and g at the members' x."""
    z.f, g = objective.values(z.x, z.index)
    if g is None:
        g, finite = np.full(z.x.shape, np.nan), where(np.isfinite(z.f))
        g[:, finite] = gradients(objective, z.take(finite), is_central)
    z.g = g


def measure(objective: Objective, z: Members, free: Array, factor: float = 1.0) -> Measured:
    """Return the Hessian of the `free` variables, with steps of `factor` times the usual ones."""
    if objective.is_differenced:
        return _from_values(objective, z, free, factor * objective.precision**0.25)
    steps = _steps(z, factor * 10.0 * objective.precision**0.5)[0]
    variables, owners = (free & (steps != 0.0)).nonzero()
    f, g = objective.pairs(_moved(z, steps, owners, variables), z.index[owners])
    step, slope = steps[variables, owners], z.g[variables, owners]
    hessian, error = np.zeros((len(z.x), *z.x.shape)), np.zeros(z.x.shape)
    # The same evaluations test the gradient, by the trapezoid rule. That itself errs by up to half
    # the change in slope.
    end_slope = g[variables, np.arange(owners.size)]
    miss = (f - z.f[owners]) / step - 0.5 * (slope + end_slope)
    excused = 0.5 * np.abs(end_slope - slope) + z.noise(objective.precision)[owners] / np.abs(step)
    error[variables, owners] = np.where(np.abs(miss) > excused, miss, 0.0)
    g -= z.g.take(owners, 1)
    hessian[:, variables, owners] = np.where(free.take(owners, 1), g / step, 0.0)
    return Measured(0.5 * (hessian + hessian.swapaxes(0, 1)), steps, z.g, error)


def _from_values(objective: Objective, z: Members, free: Array, share: float) -> Measured:
    n, steps = len(z.x), _steps(z, share)
    chords = [_along_axes(objective, z, each) for each in steps]
    (coarse, diagonal), hessian = _parabolas(steps, chords), np.zeros((n, *z.x.shape))
    moves = free & (steps[0] != 0.0)
    i, j, owners = (moves[:, None] & moves & np.tri(n, k=-1, dtype=bool)[:, :, None]).nonzero()
    for step, chord in zip(steps, chords, strict=True):  # their errors of first order cancel
        both, alone = _changes(objective, z, step, i, j, owners), step * chord
        both -= alone[i, owners] + alone[j, owners]
        hessian[i, j, owners] += 0.5 * both / (step[i, owners] * step[j, owners])
    hessian[j, i, owners] = hessian[i, j, owners]
    hessian[np.arange(n), np.arange(n)] = np.where(free, diagonal, 0.0)
    # The gradient needs shorter steps, and the longer ones show the error that is left.
    (gradient, closer, short), noise = _central(objective, z), z.noise(objective.precision)
    objective.njev[z.index] += 1
    error = 0.1 * noise / np.abs(short) + (short / steps[0]) ** 2 * np.abs(coarse - gradient)
    # At a kink, curvature grows as the step shrinks.
    least = 2.0 * noise + _CANCELLED * (np.abs(z.f) + z.decrease())
    is_kink = np.abs(closer) > _SHARP * np.abs(diagonal) + least / short**2
    hessian[..., (is_kink & moves).any(axis=0)] = np.nan
    return Measured(hessian, steps[0], gradient, np.where(moves, error, 0.0))
