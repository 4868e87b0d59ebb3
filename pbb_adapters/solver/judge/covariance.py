"""The inverse of the Hessian on the active face, which is the covariance of a fit."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, cg

from ...foundation.core.matrices import DENSE_LIMIT
from ...foundation.core.point import Point
from ...foundation.core.vectors import Index, Mask, Vector, max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.derivatives.hessian import Hessian
from ...foundation.linalg.face_inverse import FaceInverse
from ...foundation.options.limits import COVARIANCE
from ...foundation.problem.problem import Problem
from .face import Face, face_at
from .kkt_inverse import KKTInverse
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
#: Up to so many variables, the dense matrix is cheap.
_ALWAYS_DENSE = 200
#: Curvature up to this many times the damping may be that of a bent valley, off its floor.
_FEIGNED = 100.0
#: A variance from an estimated Hessian must be confirmed to this fraction.
_CONFIRMED = 1e-2
_MOST_PRODUCTS = 5000


def covariance(problem: Problem, point: Point, chosen: Index) -> Vector:
    """Return ``Z (Z'HZ)^-1 Z'`` for the `chosen` variables.

    The variance is infinite where the data leave a variable open.
    """
    face, box = face_at(problem, problem.with_central_differences(point)), problem.box
    face.free &= (box.lower < point.x) & (point.x < box.upper)
    hessians, n = HessianEstimates(problem), point.x.size
    is_large = n > _ALWAYS_DENSE and not problem.options.region_name
    if is_large and (hessians.are_free or (chosen.size < n and problem.functions.exact)):
        hessian = hessians.at(face.point)
        if (
            hessian is not None
            and (kkt := KKTInverse(face, hessians, hessian, face.free)).is_convex
        ):
            matrix = sparse_covariance(face, kkt, chosen)
            if hessians.are_free or np.isfinite(matrix).all():
                return matrix
    if COVARIANCE.objection(n):
        return _by_products(face, chosen)
    return _dense(face, chosen)


def _checked(face: Face, chosen: Index, column: Callable[[Vector], Vector | None]) -> Vector:
    """Return the covariance from its `column` for each unit vector, which is None if singular."""
    matrix, damping, sizes = np.zeros((chosen.size,) * 2), face.damping(), face.sizes()
    for row in np.flatnonzero(face.free[chosen]):
        if (move := column(np.eye(1, sizes.size, chosen[row])[0])) is None:
            matrix[row, row] = np.inf
            continue
        matrix[row] = move[chosen]
        # The variance is also the curvature along that move, which a bent valley may feign.
        if 0.0 < matrix[row, row] <= _FEIGNED * float(damping @ (move / sizes) ** 2):
            matrix[row, row] = np.inf
    variances = matrix.diagonal().copy()
    matrix += matrix.T
    matrix *= 0.5
    unknown = ~np.isfinite(variances)
    matrix[unknown] = matrix[:, unknown] = np.nan
    np.fill_diagonal(matrix, np.maximum(variances, 0.0))  # that of a fixed variable rounds about 0
    return matrix


def _is_true(face: Face, unit: Vector, move: Vector) -> bool:
    """Return whether central differences confirm the curvature along a column."""
    if not move.any():
        return True
    short = move * (face.problem.functions.precision ** (1 / 3) / max_norm(move / face.sizes()))
    expected = float(unit @ short) * max_norm(short) / max_norm(move)
    return abs(float(short @ face.gradient_difference(short)) - expected) <= _CONFIRMED * expected


def sparse_covariance(face: Face, kkt: KKTInverse, chosen: Index) -> Vector:
    """Return it by one solve for each variable."""
    zeros, is_exact = np.zeros(kkt.active.size), HessianEstimates(face.problem).are_free

    def column(unit: Vector) -> Vector | None:
        move, _, is_met = kkt.solve(unit, zeros)
        return move if is_met and (is_exact or _is_true(face, unit, move)) else None

    return _checked(face, chosen, column)


def _by_products(face: Face, chosen: Index) -> Vector:
    """Return it by conjugate gradients, where neither the entries nor a dense matrix can be had."""
    sizes = face.sizes()

    def times(vector: Vector) -> Vector:
        return face.tangent(face.times(vector * sizes) * sizes)

    def column(unit: Vector) -> Vector:
        operator = LinearOperator((sizes.size,) * 2, times, dtype=float)
        move, failure = cg(operator, face.tangent(unit * sizes), rtol=1e-6, maxiter=_MOST_PRODUCTS)
        is_true = not failure and _is_true(face, unit, move * sizes)
        return move * sizes if is_true else np.full(sizes.size, np.nan)

    return _checked(face, chosen, column)


def _eigenvectors(face: Face) -> tuple[Vector, Vector, Vector, bool]:
    """Return the curvatures and their directions as rows, the weights, and if a peak is narrow.

    Each matrix takes the place of one that is done with, since they may be large.
    """
    basis, reduced = face.reduced()
    if not basis.size:
        return np.zeros(0), basis, np.zeros(0), False
    # The diagonal is right in any units, but only a basis of single variables has one.
    weights = np.abs(reduced.diagonal()) @ basis**2 + face.damping()
    if face.active.any() or face.problem.options.region_name:
        weights = row_weights(basis, reduced)
    is_narrow = CLEAR_CHANGE * face.noise < _NARROW**2 * reduced.diagonal().max()
    lower = linalg.cholesky(((basis * weights) @ basis.T).T, lower=True, overwrite_a=True)
    reduced = lapack.dsygst(reduced.T, lower, lower=1, overwrite_a=1)[0]
    basis = blas.dtrsm(1.0, lower, basis.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
    del lower
    values, vectors = linalg.eigh(reduced, overwrite_a=True)
    del reduced
    return values, vectors.T @ basis, weights, is_narrow


def _dense(face: Face, chosen: Index) -> Vector:
    values, directions, weights, is_narrow = _eigenvectors(face)
    if not values.size:
        return np.zeros((chosen.size,) * 2)
    first, is_narrow = values, is_narrow or face.point.noise is not None  # its steps were longer
    for _ in range(0 if face.has_hessian or face.problem.options.region_name else _PASSES):
        again = _measured_again(face, directions, values, is_narrow)
        old, (values, rotation) = values, linalg.eigh(again.T, overwrite_a=True)
        del again
        directions = rotation.T @ directions
        del rotation
        if (np.abs(np.log(np.abs(values / old))) < np.log(_STEADY)).all():
            break
    errors = np.where(np.abs(values - first) > 0.5 * np.abs(values), 1e-2, FLAT)
    tests = zip(directions, values, errors, strict=True)
    opened = np.array([is_open(face, each, along, weights, error) for each, along, error in tests])
    used = ~opened & (values > 0.0)
    # A variable's part in a direction is measured by its own curvature, and so in no units.
    unknown, is_infinite = (
        _involved(directions[k] * np.sqrt(weights))[chosen] for k in (~used, opened)
    )
    roots = directions.take(chosen, 1)
    del directions, tests
    roots *= face.sizes()[chosen]
    roots /= np.sqrt(np.where(used, values, np.inf))[:, None]
    matrix: Vector = roots.T @ roots
    matrix[unknown] = matrix[:, unknown] = np.nan
    matrix[is_infinite, is_infinite] = np.inf
    return matrix


def _involved(directions: Vector) -> Mask:
    entries = np.abs(directions)
    marks: Mask = np.any(entries > _INVOLVED * entries.max(axis=1, keepdims=True), axis=0)
    return marks


def _measured_again(face: Face, directions: Vector, values: Vector, is_narrow: bool) -> Vector:
    """Return the Hessian on its own eigenvectors, from central differences with a step for each.

    Each error is then relative to its own direction, however ill-conditioned the whole is.
    """
    functions, box, sizes = face.problem.functions, face.problem.box, face.sizes()
    scales = 1.0, face.point.x / sizes, np.nan_to_num(sizes / (box.upper - box.lower), posinf=0.0)
    reach, of_x, of_box = (
        np.array([max_norm(row * each) for row in directions]) for each in scales
    )
    ratios = face.noise * reach**2 / np.abs(values)
    lengths = np.minimum(np.sqrt(CLEAR_CHANGE * ratios), ratios**0.25)
    lengths = np.maximum(np.minimum(lengths, _LONGEST), _SHORTEST * of_x / reach) / reach
    lengths = np.fmin(lengths, 0.2 / of_box)

    def move(index: int) -> Vector:
        step: Vector = directions[index] * sizes * lengths[index]
        return step

    matrix = np.diag(values * lengths**2)
    if functions.exact:
        for index in np.flatnonzero(is_narrow | (values < _RESOLVED))[::-1].tolist():
            row = lengths * (directions @ (sizes * face.gradient_difference(move(index))))
            # Between two that are measured, the softer one's product has the smaller error.
            matrix[index] = matrix[:, index] = row
    else:
        np.fill_diagonal(matrix, [face.second_difference(move(k)) for k in range(values.size)])
        for i, j in itertools.combinations(range(values.size), 2):
            both = face.second_difference(move(i) + move(j))
            matrix[i, j] = matrix[j, i] = 0.5 * (both - matrix[i, i] - matrix[j, j])
    matrix /= lengths
    matrix /= lengths[:, None]
    np.fill_diagonal(matrix, np.where(np.isfinite(matrix.diagonal()), matrix.diagonal(), values))
    matrix[~np.isfinite(matrix)] = 0.0
    return matrix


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
