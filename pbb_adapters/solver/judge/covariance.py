"""The inverse of the Hessian on the active face, which is the covariance of a fit."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import linalg, sparse

from ...foundation.core.matrices import DENSE_LIMIT
from ...foundation.core.point import Point
from ...foundation.core.vectors import Mask, Vector
from ...foundation.derivatives.hessian import Hessian
from ...foundation.linalg.face_inverse import FaceInverse
from ...foundation.problem.problem import Problem
from .face import Face, face_at
from .local_model import FLAT, is_open, row_weights
from .valley import CLEAR_CHANGE

#: Differences of the gradient resolve curvature down to this, beside the rows that it involves.
_RESOLVED = 1e-5
#: The model is measured again until its curvatures change by less than this factor, so often.
_STEADY, _PASSES = 2.0, 6
#: A move is at most this fraction of the sizes, and lest it be rounded, at least this one of x.
_LONGEST, _SHORTEST = 3e-2, 1e-12
#: If a peak calls for a move below this, the steps of the first measurement were too long for it.
_NARROW = 3e-9
#: A variable takes part in a direction from this fraction of its largest entry.
_INVOLVED = 1e-3


def covariance(problem: Problem, point: Point) -> Vector:
    """Return ``Z (Z'HZ)^-1 Z'``. The variance is infinite where the data leave a variable open."""
    face, box = face_at(problem, problem.with_central_differences(point)), problem.box
    face.free &= (box.lower < point.x) & (point.x < box.upper)
    (basis, reduced), is_mapped = face.reduced(), bool(problem.options.region_name)
    if not basis.size:
        return np.zeros((point.x.size,) * 2)
    # The diagonal is right in any units, but only a basis of single variables has one.
    weights = np.abs(reduced.diagonal()) @ basis**2 + face.damping()
    weights = row_weights(basis, reduced) if face.active.any() or is_mapped else weights
    metric = (basis * weights) @ basis.T
    values, vectors = linalg.eigh(reduced, metric)
    first, is_narrow = values, CLEAR_CHANGE * face.noise < _NARROW**2 * reduced.diagonal().max()
    is_narrow |= point.noise is not None  # where those steps were far longer
    for _ in range(0 if face.has_hessian or is_mapped else _PASSES):
        again = _measured_again(face, vectors.T @ basis, values, is_narrow)
        old, (values, rotation) = values, linalg.eigh(again)
        vectors = vectors @ rotation
        if (np.abs(np.log(np.abs(values / old))) < np.log(_STEADY)).all():
            break
    directions = vectors.T @ basis
    errors = np.where(np.abs(values - first) > 0.5 * np.abs(values), 1e-2, FLAT)
    tests = zip(directions, values, errors, strict=True)
    opened = np.array([is_open(face, each, along, weights, error) for each, along, error in tests])
    used = ~opened & (values > 0.0)
    roots = directions[used] * face.sizes() / np.sqrt(values[used])[:, None]
    matrix: Vector = roots.T @ roots
    # A variable's part in a direction is measured by its own curvature, and so in no units.
    parts = directions * np.sqrt(weights)
    unknown, infinite = _involved(parts[~used]), np.flatnonzero(_involved(parts[opened]))
    matrix[unknown] = matrix[:, unknown] = np.nan
    matrix[infinite, infinite] = np.inf
    return matrix


def _involved(directions: Vector) -> Mask:
    entries = np.abs(directions)
    marks: Mask = np.any(entries > _INVOLVED * entries.max(axis=1, keepdims=True), axis=0)
    return marks


def _measured_again(face: Face, directions: Vector, values: Vector, is_narrow: bool) -> Vector:
    """Return the Hessian on its own eigenvectors, from central differences with a step for each.

    Each error is then relative to its own direction, however ill-conditioned the whole is.
    """
    functions, box, reach = face.problem.functions, face.problem.box, np.abs(directions).max(axis=1)
    ratios = face.noise * reach**2 / np.abs(values)
    lengths = np.minimum(np.sqrt(CLEAR_CHANGE * ratios), ratios**0.25)
    shortest = _SHORTEST * np.abs(directions * face.point.x / face.sizes()).max(axis=1)
    lengths = np.maximum(np.minimum(lengths, _LONGEST), shortest / reach) / reach
    moves = directions * face.sizes()
    lengths = np.fmin(lengths, 0.2 / np.nanmax(np.abs(moves) / (box.upper - box.lower), axis=1))
    moves *= lengths[:, None]
    matrix = np.diag(values * lengths**2)
    if functions.exact:
        for index in np.flatnonzero(is_narrow | (values < _RESOLVED))[::-1]:
            row = moves @ face.gradient_difference(moves[index])
            # Between two that are measured, the softer one's product has the smaller error.
            matrix[index] = matrix[:, index] = row
    else:
        matrix = np.diag([face.second_difference(move) for move in moves])
        for i, j in itertools.combinations(range(len(moves)), 2):
            both = face.second_difference(moves[i] + moves[j])
            matrix[i, j] = matrix[j, i] = 0.5 * (both - matrix[i, i] - matrix[j, j])
    return np.where(np.isfinite(matrix), matrix / lengths / lengths[:, None], np.diag(values))


def given_inverse(problem: Problem, point: Point) -> FaceInverse | None:
    """Return the inverse of the program's own Hessian, if it has one that is cheap to keep."""
    functions, n = problem.functions, point.x.size
    if not functions.has_hessian or functions.secant_hessian:
        return None
    if n > DENSE_LIMIT and not functions.has_users_hessian:
        return None
    face, hessian = face_at(problem, point), Hessian.best(problem, point)
    free = np.flatnonzero(face.free)
    if hessian.known is not None and hessian.known.explicit:
        block = hessian.known.condensed()[free][:, free]
    elif free.size <= DENSE_LIMIT:
        block = hessian.dense(free)
    else:
        return None
    normals = point.evaluation.jacobian().condensed()[face.active] if face.active.any() else None
    frame = sparse.csr_array((np.ones(free.size), free, np.arange(free.size + 1)), (free.size, n))
    return FaceInverse(frame, block, normals)
