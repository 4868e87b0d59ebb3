"""The whole quadratic model on the active face: by eigenvalues, or by a sparse factorisation."""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...foundation.core.matrices import Curvature
from ...foundation.core.vectors import Mask, Vector, max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.linalg.kkt import KKTMatrix, Solver
from .face import Face
from .valley import CLEAR_CHANGE, follow_valley

#: Beside the rows that it involves, curvature is negative, or may be none, beyond these errors.
NEGATIVE, FLAT = 1e-5, 1e-7
#: In the search for such directions, no row counts as less than this fraction of the largest.
SMALLEST_ROW = 1e-8
#: A row of the Hessian says little unless it changes f by this many times its noise.
_CLEAR_ROW = 10.0
#: Beside a row of the Hessian, curvature below this is rounding.
_LOST = 1e-13
_INVERSE_ITERATIONS = 30
#: A valley is measured again if its directions, times all directions, are at most so many.
_VALLEY_ENTRIES = 50


class Prediction(NamedTuple):
    """What the model says of a point. Any part may be missing."""

    #: The damped Newton step.
    step: Vector | None = None
    #: A direction of negative curvature, about as large as x.
    negative_curvature: Vector | None = None
    #: The variables of a direction without curvature.
    flat: Mask | None = None
    #: False if the products ran out first.
    is_settled: bool = True
    #: True if those for a saddle did.
    may_be_saddle: bool = False
    #: A basis of the face as rows, and the Hessian in it, if that is positive definite.
    reduced: tuple[Vector, Vector] | None = None
    #: The variables whose rows of the Hessian are too small for it to tell anything of them.
    level: Mask | None = None
    #: The Newton step along a valley, whose curvature only a second measurement has shown.
    valley_step: Vector | None = None


def whole(
    face: Face, hessians: HessianEstimates, gradients: float, algebra: float
) -> Prediction | None:
    """Solve the model, if its entries and its factorisation are worth at most so many gradients."""
    if face.reduction_cost() <= gradients:
        return _dense(face, *face.reduced())
    with contextlib.suppress(MemoryError):  # products need far less
        if (hessian := face.entries(hessians, gradients)) is not None:
            matrix = hessians.system.assemble(hessian, face.point.evaluation.jacobian())
            if matrix.cost(algebra) <= algebra:
                return _factorised(face, matrix, hessian)
    return None


def row_weights(basis: Vector, reduced: Vector) -> Vector:
    """Measure each variable beside its own row, so that a stiff term elsewhere hides nothing."""
    norms = np.hypot.reduce(reduced.dot(basis))
    weights: Vector = np.maximum(norms, SMALLEST_ROW * (max_norm(norms) or 1.0))
    return weights


def is_open(
    face: Face, direction: Vector, along: float, weights: Vector, error: float = FLAT
) -> bool:
    """Return whether f leaves x open in a direction, and is not merely ill-conditioned there.

    `along` is the model's curvature. Where that may be its own `error`, the values decide: they
    rise like a parabola if it is real, and faster along a level valley that bends.
    """
    squares = direction * direction
    if abs(along) > error * (row := max_norm(weights * squares)):
        return False
    # Off the floor of a bent valley there is curvature of about the slope over the size.
    if along <= _LOST * row + 100.0 * float(face.damping() @ squares):
        return True
    if face.has_hessian:
        return False
    length = min(math.sqrt(CLEAR_CHANGE * face.noise / along), 1e-2 / max_norm(direction))
    near, far = (face.second_difference(k * length * direction * face.sizes()) for k in (1, 2))
    return not (near > 10.0 * face.noise and 3.0 * near < far < 5.5 * near)


def _dense(face: Face, basis: Vector, reduced: Vector) -> Prediction:
    """Solve by the eigenvalues of the `reduced` Hessian, on a `basis` in units of the sizes."""
    if not basis.size:
        return Prediction(reduced=(basis, reduced))
    weights = row_weights(basis, reduced)
    moves_alone = np.add.reduce(basis * basis) > 0.99
    level = level_variables(face, np.hypot.reduce(reduced.dot(basis))) & moves_alone
    return _by_eigenvalues(face, basis, reduced, weights)._replace(level=_if_any(level))


def level_variables(face: Face, norms: Vector) -> Mask:
    """Mark the free variables whose rows, with these `norms`, are lost beside others or noise."""
    noise = face.noise * (CLEAR_CHANGE if face.differenced else _CLEAR_ROW)
    return face.free & (norms <= max(SMALLEST_ROW * max_norm(norms), noise))


def _involved(directions: Vector) -> Mask:
    entries = np.abs(directions)
    marks: Mask = entries > 1e-2 * entries.max(axis=1, keepdims=True)
    return marks


def _if_any(marks: Mask) -> Mask | None:
    return marks if marks.any() else None


def _by_eigenvalues(face: Face, basis: Vector, reduced: Vector, weights: Vector) -> Prediction:
    sizes = face.sizes()
    shifts = face.damping() + _LOST * weights * (weights > SMALLEST_ROW * max_norm(weights))
    damped = reduced + (basis * shifts).dot(basis.T)
    values, vectors, failure = lapack.dsygv(damped, (basis * weights).dot(basis.T))
    if failure:
        return Prediction()
    directions, least = vectors.T.dot(basis), float(values[0])
    shift = 0.0 if least > 0.0 else max(-2.0 * least, NEGATIVE)
    step = (directions.dot(face.gradient() * sizes) / (-shift - values)).dot(directions) * sizes
    if least < -NEGATIVE:  # an uneven mix, since a single direction is more often blocked
        mix = (np.minimum(values, 0.0) * np.cos(np.arange(values.size))).dot(directions)
        return Prediction(step, mix * (sizes / max_norm(mix)))
    along = np.add.reduce(vectors * reduced.dot(vectors))
    if least < 1e-3 and is_open(face, directions[0], float(along[0]), weights):
        is_low = np.abs(along) <= max(FLAT, abs(along[0]))
        lows, onward = directions[is_low], None
        is_valley = (_involved(lows).sum(axis=1) > 1).any() and (along[~is_low] > 0.0).all()
        if is_valley and len(lows) * len(basis) <= _VALLEY_ENTRIES and face.is_plain:
            onward, lows = follow_valley(face, directions * sizes, along, is_low)
            lows /= sizes
        return Prediction(step, flat=_if_any(_involved(lows).sum(axis=0) > 0), valley_step=onward)
    return Prediction(step, reduced=(basis * sizes, reduced) if along.min() > 0.0 else None)


def _factorised(face: Face, matrix: KKTMatrix, hessian: Any) -> Prediction:
    """Solve the KKT system, with the least shift that gives it the right inertia."""
    sizes, used, rows = face.sizes(), matrix.variables, matrix.rows
    curvature = Curvature(hessian, face.point.evaluation.jacobian().lifting)
    random = np.random.default_rng(0).standard_normal((3, sizes.size)) * sizes * face.free
    norms = np.hypot.reduce([curvature.times(vector) * sizes for vector in random]) / sizes**2
    norms = np.where(face.free & (norms < np.inf), norms, 0.0)
    weights = np.maximum(norms, SMALLEST_ROW * (max_norm(norms * sizes**2) or 1.0) / sizes**2)
    damping = face.damping() / sizes**2

    def factorise(shift: Vector) -> Solver | None:
        primal = np.where(face.free, shift + damping, np.inf)
        dual = np.where(face.active, 0, np.inf)
        solver = matrix.factorise(primal[used], dual[rows], sizes[used])
        return solver if solver is not None and solver.convex else None

    def solve(solver: Solver, right: Vector) -> Vector:
        solution = np.zeros_like(right)
        solution[used] = solver(np.where(face.free, right, 0.0)[used], np.zeros(rows.size))[0]
        return solution

    shift, factor = 1e-12 * norms, 0.0
    while (solver := factorise(shift)) is None:
        factor = 4.0 * factor or NEGATIVE
        if factor > 1.0 / NEGATIVE:
            return Prediction()
        shift = factor * weights
    # The shift is just beyond the lowest eigenvalue, which inverse iteration therefore finds.
    lowest, growth = random[0], 0.0
    for _ in range(_INVERSE_ITERATIONS if factor > NEGATIVE else 2):
        lowest = solve(solver, lowest * weights)
        growth = max_norm(lowest / sizes)
        lowest /= growth or 1.0
    along, step = float(lowest @ curvature.times(lowest)), solve(solver, -face.gradient())
    if factor > NEGATIVE and along < -NEGATIVE * float(weights @ lowest**2):
        return Prediction(step, lowest)
    is_flat = growth > 1e3 and is_open(face, lowest / sizes, along, weights * sizes**2)
    flat = np.abs(lowest) > 1e-2 * sizes if is_flat else None
    level = None if flat is None else _if_any(flat & level_variables(face, norms * sizes**2))
    return Prediction(step, flat=flat, level=level)
