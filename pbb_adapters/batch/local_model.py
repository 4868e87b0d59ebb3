"""The quadratic models of many members, from their measured Hessians."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..solver.judge.local_model import SMALLEST_ROW
from .derivatives import Measured, measure
from .members import Array, Columns, Members, where
from .objective import Objective

#: A Hessian is measured again if a length was this many times too long for the curvature found:
#: with a gradient, and without.
_TOO_LONG = {False: 300.0, True: 30.0}
#: Steps are longer in single precision, so less is allowed there, by this factor.
_IN_SINGLE_PRECISION = 15.0
#: A length shrinks by at most this factor each time, and at most so often.
_MOST_SHRINKAGE, _MOST_MEASUREMENTS = 1e3, 4
#: Curvatures that agree to this fraction show that the longer steps were short enough.
_AGREEMENT = 1e-2
#: Curvature says little unless it changes f by this many times its noise.
_CLEAR = 10.0


@dataclass
class LocalModel(Columns):
    free: Array
    #: Whether the Hessian is finite, and its steps have suited it.
    is_sound: Array
    #: Its inverse on the free variables, with eigenvalues that are made clearly positive.
    inverse: Array
    #: The free variables with hardly any curvature.
    level: Array
    #: A mix of the directions of negative curvature, and one of those that may have none.
    negative: Array
    flat: Array
    #: The direction of the most negative curvature, in units of the lengths.
    steepest_down: Array
    #: The lengths; or less, where curvature changes f by its own size sooner.
    reach: Array
    #: The steepest slope that curvature gives f at a distance of the sizes.
    slope_nearby: Array
    #: As in `Measured`.
    error: Array


def diagonal_of(matrices: Array) -> Array:
    return np.einsum("iib->ib", matrices)


def invert(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses by Gauss-Jordan sweeps, and which matrices are positive definite."""
    swept, is_definite = matrices.copy(), np.ones(matrices.shape[-1], bool)
    for k in range(len(swept)):
        row = swept[k].copy()
        is_definite &= row[k] > 0.0
        scaled = row / row[k]
        swept -= row[:, None] * scaled
        swept[k] = swept[:, k] = scaled
        swept[k, k] = -1.0 / row[k]
    return -swept, is_definite


def _measure_in_scale(objective: Objective, z: Members, free: Array) -> tuple[Measured, Array]:
    """Measure, with shorter lengths where f changes by its own size over far less than one.

    A start of 0, or an origin far away, says nothing of them. Also return where they then suit.
    """
    z.shorter = np.full(z.x.shape, np.inf)
    found, doubtful = measure(objective, z, free), np.arange(z.f.size)
    found = found._replace(gradient=found.gradient.copy())
    height, is_sound = np.abs(z.f) + z.decrease(), np.ones(z.f.size, bool)
    too_long = _TOO_LONG[objective.is_differenced]
    too_long = too_long if objective.precision < 1e-12 else too_long / _IN_SINGLE_PRECISION
    for count in range(1, _MOST_MEASUREMENTS + 1):
        old = diagonal_of(found.hessian)[:, doubtful]
        ideal, lengths = np.sqrt(height[doubtful] / np.abs(old)), z.lengths()[:, doubtful]
        is_off = (lengths > too_long * ideal).any(axis=0)
        if not (doubtful := doubtful[is_off]).size or count == _MOST_MEASUREMENTS:
            break
        part = z.take(doubtful)
        part.shorter = np.fmax(np.fmin(ideal, lengths), lengths / _MOST_SHRINKAGE)[:, is_off]
        new, old = measure(objective, part, free[:, doubtful]), old[:, is_off]
        agrees = np.abs(diagonal_of(new.hessian) - old) <= _AGREEMENT * np.abs(old)
        differs = ~(agrees | (part.shorter == lengths[:, is_off])).all(axis=0)
        if objective.is_differenced:  # the rounding of a stiff variable's values drowns the others
            changes = np.abs(old) * lengths[:, is_off] ** 2
            least = np.where(changes > 0.0, changes, np.inf).min(axis=0) + height[doubtful]
            differs |= changes.max(axis=0) * objective.precision**0.5 > least
        for whole, each in zip((z.shorter, *found), (part.shorter, *new), strict=True):
            whole[..., doubtful[differs]] = each[..., differs]
        doubtful = doubtful[differs]
    is_sound[doubtful] = False
    return found, is_sound


def local_model(objective: Objective, z: Members) -> LocalModel:
    """Measure the model. A differenced gradient is replaced by the better one that this gives."""
    n, free = len(z.x), ~z.held()
    found, is_sound = _measure_in_scale(objective, z, free)
    is_sound &= np.isfinite(found.hessian.sum(axis=(0, 1)) + found.gradient.sum(axis=0))
    z.g, lengths = np.where(is_sound, found.gradient, z.g), z.lengths()
    hessian = np.where(is_sound, found.hessian, 0.0)
    slope_nearby = np.abs(hessian * z.sizes()).sum(axis=1).max(axis=0)
    hessian *= lengths * lengths[:, None]
    # Each variable is measured beside its own curvature, so that a stiff one hides nothing.
    rows, noise = np.abs(hessian).max(axis=1), _CLEAR * z.noise(objective.precision)
    if objective.is_differenced:
        noise = noise * np.where(free, lengths / found.steps, 0.0) ** 2
    least = np.maximum(SMALLEST_ROW * rows.max(axis=0), noise)
    level = free & ~(rows > least)
    doubt = 100.0 * objective.precision**0.5  # the relative error of an entry
    weights = np.maximum(np.maximum(np.abs(diagonal_of(hessian)), doubt * rows), 1e-6 * least)
    weights = np.maximum(weights, 1e-3 * np.abs(z.g) * lengths)
    units = np.where(free & (weights > 0.0), weights, np.inf) ** -0.5
    height = np.abs(z.f) + z.decrease()
    reach = lengths * np.fmin(np.sqrt(height / np.abs(diagonal_of(hessian))), 1.0)
    in_lengths, hessian = hessian, hessian * (units * units[:, None])
    diagonal_of(hessian)[:] += (units == 0.0) | (rows == 0.0)
    inverse, is_definite = invert(hessian)
    negative, flat, down = np.zeros((3, *z.x.shape))
    if (unclear := where(~(is_definite & (diagonal_of(inverse).max(axis=0) * doubt < 1.0)))).size:
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian.transpose(2, 0, 1)[unclear]))
        positive = np.maximum(np.abs(values), 1e-2 * doubt)[:, None]
        inverse[..., unclear] = ((vectors / positive) @ vectors.swapaxes(1, 2)).transpose(1, 2, 0)
        mix = np.cos(np.arange(n))  # an uneven one, since a single direction is more often blocked
        for direction, parts in (
            (negative, values * (values < -doubt)),
            (flat, values < n * doubt),
        ):
            direction[:, unclear] = np.einsum("bij,bj->ib", vectors, parts * mix)
        # Beside its own curvature, a variable that has next to none may outweigh all others.
        concave = unclear[values[:, 0] < -doubt]
        values, vectors = np.linalg.eigh(np.nan_to_num(in_lengths.transpose(2, 0, 1)[concave]))
        down[:, concave] = vectors[:, :, 0].T * (values[:, 0] < -doubt * values[:, -1])
    units *= lengths
    inverse *= units * units[:, None]
    error = np.where(is_sound, found.error, 0.0)
    directions = negative * units, flat * units, down * lengths
    return LocalModel(free, is_sound, inverse, level, *directions, reach, slope_nearby, error)
