"""The quadratic model on the active face: factorised if its entries are known, else matrix-free."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..core.matrices import Curvature
from ..core.vectors import Mask, Vector, max_norm
from ..derivatives.estimates import HessianEstimates
from ..linalg.kkt import KKTMatrix, Solver
from .face import Face

#: Beside the rows that it involves, curvature is negative or none beyond these errors of a model.
_NEGATIVE, _FLAT = 1e-5, 1e-7
#: In the search for such directions, no row counts as less than this fraction of the largest.
_SMALLEST_ROW = 1e-8
#: Damping keeps a step within about this many times the size of x.
_RADIUS = 10.0
_INVERSE_ITERATIONS = 30
#: Random products estimate the row norms. A second and third are taken only to rule out chance.
_PROBES = 3
#: Conjugate gradients end when the residual has fallen to this fraction.
_RESIDUAL = 3e-2
#: A Jacobi step can underestimate the true one by the condition number. Below this, it is cleared.
_CLEARED = 1e-2
#: Values are equal, and a step is none, to this fraction of their size.
_EQUAL = 1e-10
#: A variable is still where it started if it has moved by at most this fraction.
_STILL = 1e-4
#: Ties are looked for among at most so many variables, with so many products, to keep that cheap.
_SORTED, _SYMMETRIC_PRODUCTS = 20_000, 4


class Prediction(NamedTuple):
    """What the model says of a point. Any part may be missing."""

    #: The damped Newton step, and whether it is the whole of that.
    step: Vector | None = None
    complete: bool = False
    #: A direction of negative curvature, about as large as x.
    negative_curvature: Vector | None = None
    #: The variables of a direction without curvature.
    flat: Mask | None = None


def _damping(face: Face, sizes: Vector, noise: float) -> Vector:
    """Return what keeps a step within the radius, and from moving far for no gain above noise."""
    damping = np.abs(face.gradient())
    damping *= sizes
    damping /= _RADIUS
    damping += noise + 1e-300
    return damping


def whole(
    face: Face, hessians: HessianEstimates, noise: float, gradients: float, algebra: float
) -> Prediction | None:
    """Solve the whole model, if its entries and its factorisation are worth at most so much."""
    if (reduced := face.reduced(gradients)) is not None:
        return _dense(face, *reduced, noise)
    with contextlib.suppress(MemoryError):  # the matrix-free model needs far less
        if (hessian := face.entries(hessians, gradients)) is not None:
            matrix = hessians.system.assemble(hessian, face.point.evaluation.jacobian())
            if matrix.cost(algebra) <= algebra:
                return _factorised(face, matrix, hessian, noise)
    return None


def _dense(face: Face, basis: Vector, reduced: Vector, noise: float) -> Prediction:
    """Solve by the eigenvalues of the `reduced` Hessian, on a `basis` in units of the sizes."""
    if not basis.size:
        return Prediction()
    sizes, reduced = face.sizes(), np.where(np.isfinite(reduced), 0.5 * reduced, 0.0)
    reduced += reduced.T.copy()
    # Each variable is measured beside its own row, so that a stiff term elsewhere hides nothing.
    norms = np.hypot.reduce(reduced.dot(basis))
    weights = np.maximum(norms, _SMALLEST_ROW * (max_norm(norms) or 1.0))
    damped = reduced + (basis * (_damping(face, sizes, noise) + 1e-12 * norms)).dot(basis.T)
    values, vectors, failure = lapack.dsygv(damped, (basis * weights).dot(basis.T))
    if failure:
        return Prediction()
    directions, least = vectors.T.dot(basis), float(values[0])
    shift = 0.0 if least > 0.0 else max(-2.0 * least, _NEGATIVE)
    step = (directions.dot(face.gradient() * sizes) / (-shift - values)).dot(directions) * sizes
    negative = flat = None
    if least < -_NEGATIVE:  # an uneven mix, since a single direction is more often blocked
        mix = (np.minimum(values, 0.0) * np.cos(np.arange(values.size))).dot(directions)
        negative = mix * (sizes / max_norm(mix))
    if (low := values < 1e-3).any():
        along, lows = (vectors * reduced.dot(vectors)).sum(axis=0)[low], np.abs(directions[low])
        lows = lows[np.abs(along) <= _FLAT * (weights * lows**2).max(axis=1)]
        flat = (lows > 1e-2 * lows.max(axis=1, keepdims=True)).any(axis=0) if lows.size else None
    return Prediction(step, True, negative, flat)


def _factorised(face: Face, matrix: KKTMatrix, hessian: Any, noise: float) -> Prediction:
    """Solve the KKT system, with the least shift that gives it the right inertia."""
    sizes, used, rows = face.sizes(), matrix.variables, matrix.rows
    curvature = Curvature(hessian, face.point.evaluation.jacobian().lifting)
    random = np.random.default_rng(0).standard_normal((3, sizes.size)) * sizes * face.free
    # Each variable is measured beside its own row, so that a stiff term elsewhere hides nothing.
    norms = np.hypot.reduce([curvature.times(vector) * sizes for vector in random]) / sizes**2
    norms = np.where(face.free & (norms < np.inf), norms, 0.0)
    weights = np.maximum(norms, _SMALLEST_ROW * (max_norm(norms * sizes**2) or 1.0) / sizes**2)
    damping = _damping(face, sizes, noise) / sizes**2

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
        factor = 4.0 * factor or _NEGATIVE
        if factor > 1.0 / _NEGATIVE:
            return Prediction()
        shift = factor * weights
    # The shift is just beyond the lowest eigenvalue, which inverse iteration therefore finds.
    lowest, growth = random[0], 0.0
    for _ in range(_INVERSE_ITERATIONS if factor > _NEGATIVE else 2):
        lowest = solve(solver, lowest * weights)
        growth = max_norm(lowest / sizes)
        lowest /= growth or 1.0
    along, rowwise = float(lowest @ curvature.times(lowest)), weights * lowest**2
    negative = factor > _NEGATIVE and along < -_NEGATIVE * rowwise.sum()
    flat = growth > 1e3 and abs(along) <= _FLAT * rowwise.max()
    step = solve(solver, -face.gradient())
    return Prediction(
        step, True, lowest if negative else None, np.abs(lowest) > 1e-2 * sizes if flat else None
    )


def matrix_free(
    face: Face, products: int, noise: float, severity: Callable[[Vector], float]
) -> Prediction:
    """Screen the point by a Jacobi step, and follow that up by at most so many `products`.

    A step with a `severity` of 1 is large enough to count against the point.
    """
    norms = None
    for seed in range(_PROBES):
        norms, concave = _probe(face, seed, norms)
        sizes = face.sizes()
        step = _damping(face, sizes, noise)
        step += norms
        np.divide(np.square(sizes, out=sizes), step, out=step)
        del sizes
        step *= face.gradient()
        step *= -1.0
        level = severity(step)
        if level < 1.0:
            break
    exact = not face.differenced
    products = products if exact else max(products - seed, 1)
    assert norms is not None
    symmetric = _symmetric(face, step, concave)
    del step
    prediction = Prediction()
    if level >= _CLEARED:
        right = face.gradient() * -face.sizes()
        prediction = _conjugate_gradients(face, right, norms, noise, products)
    for marked in symmetric:
        if marked.any() and prediction.negative_curvature is None:
            right = np.random.default_rng(0).standard_normal(norms.size) * marked * np.sqrt(norms)
            found = _conjugate_gradients(
                face, right, norms, noise, _SYMMETRIC_PRODUCTS if exact else 1
            )
            prediction = prediction._replace(negative_curvature=found.negative_curvature)
    flat = face.free & (norms <= _SMALLEST_ROW * max_norm(norms))
    if face.problem.functions.precision > _SMALLEST_ROW:  # rounding may have hidden the curvature
        flat &= face.gradient() == 0.0
    if flat.any():
        flat &= np.abs(face.gradient()) * face.sizes() <= np.maximum(noise, 1e-13 * max_norm(norms))
    return prediction._replace(flat=flat) if flat.any() else prediction


def _symmetric(face: Face, step: Vector, concave: Mask) -> tuple[Mask, Mask]:
    """Mark the variables that descent cannot take off a saddle.

    Those are the ones that have had no slope to speak of, and those that have stayed equal.
    """
    x, start, equal = face.point.x, face.problem.origin.x, np.zeros_like(concave)
    limits = face.sizes()
    limits *= _STILL
    still = face.free & (x - start <= limits) & (start - x <= limits)
    if still.any():
        still &= concave | (np.abs(step) * (_STILL / _EQUAL) <= limits)
    if x.size <= _SORTED:
        order = np.flatnonzero(face.free)[np.argsort(x[face.free])]
        ties = np.diff(x[order]) <= _EQUAL / _STILL * limits[order[1:]]
        equal[order[1:][ties]] = equal[order[:-1][ties]] = True
    return still, equal & ~still


def _probe(face: Face, seed: int, norms: Vector | None) -> tuple[Vector, Mask]:
    """Estimate the row norms of the Hessian, in units of the sizes, from one more product.

    Also mark the variables whose slope falls as they move.
    """
    vector = np.random.default_rng(seed).uniform(-0.5, 0.5, face.free.size)
    vector += np.copysign(0.5, vector)
    vector *= face.free
    vector *= face.sizes()
    product = face.times(vector)
    concave = np.multiply(vector, product, out=vector) < 0.0
    del vector
    product *= face.sizes()
    np.nan_to_num(np.abs(product, out=product), copy=False, posinf=0.0)
    return product if norms is None else np.maximum(norms, product, out=product), concave


def _conjugate_gradients(
    face: Face,
    residual: Vector,
    norms: Vector,
    noise: float,
    products: int,
) -> Prediction:
    """Solve in units of the sizes, until the residual is small or curvature is negative."""
    damping = _damping(face, face.sizes(), noise)
    step, direction, previous, first = np.zeros_like(residual), np.zeros(1), np.inf, None
    for _ in range(products):
        residual = face.tangent(residual)
        smoothed = face.tangent(residual / (norms + damping))
        size = float(residual @ smoothed)
        first = first or size
        if not size > _RESIDUAL**2 * first:
            break
        direction = smoothed + size / previous * direction
        del smoothed
        product = face.times(direction * face.sizes())
        product *= face.sizes()
        along = float(direction @ product)
        if along < -float((_NEGATIVE * norms + damping) @ direction**2):
            negative = direction * face.sizes() / max_norm(direction)
            return Prediction(step if step.any() else None, False, negative)
        length = size / (abs(along) + float(damping @ direction**2))
        if not length < np.inf:
            break
        step += length * direction * face.sizes()
        product += damping * direction
        residual, previous = residual - length * product, size
        del product
    return Prediction(step)
