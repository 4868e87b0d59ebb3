"""The quadratic model from products alone: conjugate gradients, until the gain has settled."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from ..core.vectors import Mask, Vector, max_norm
from .face import Face
from .local_model import NEGATIVE, SMALLEST_ROW, Prediction

#: Random products estimate the row norms. A second and third are taken only to rule out chance.
_PROBES = 3
#: Where only a few products or vectors can be afforded, they go to a Jacobi step this severe.
_SUSPECT = 1e-2
#: Directions that are yet unseen may be this many times as soft as the softest that was met.
_UNSEEN = 1e3
#: A step that is worth taking is good enough once a product adds this fraction to its gain.
_SETTLED = 3e-3
#: Directions are kept conjugate to earlier ones, up to so many entries, since rounding undoes that.
_KEPT = 200_000
#: A step is none, and values are equal, to the first fraction of their size. A variable is still
#: where it started to the second.
_EQUAL, _STILL = 1e-10, 1e-4
#: Ties are looked for among at most so many variables, with so many products, to keep that cheap.
_SORTED, _SYMMETRIC_PRODUCTS = 20_000, 4


def probed(
    face: Face,
    most: int,
    severity: Callable[[Vector], float],
    doubt: Callable[[Vector, float], float],
) -> Prediction:
    """Solve the model as far as the verdict needs, but with at `most` so many products.

    A step counts against the point from a `severity` of 1. One that might yet be found, with its
    gain, is worth looking for from a `doubt` of 1.
    """

    def is_settled(step: Vector, gain: float, unseen: Vector, left: float, added: float) -> bool:
        if max(severity(step * face.sizes()), doubt(step * face.sizes(), gain)) >= 1.0:
            return added < _SETTLED * gain
        return doubt((step + unseen) * face.sizes(), gain + left) < 1.0

    norms = None
    for seed in range(min(_PROBES, most)):
        norms, concave = _probe(face, seed, norms)
        step = face.damping()
        step += norms
        np.divide(face.gradient(), step, out=step)
        step *= face.sizes()
        step *= face.sizes()
        step *= -1.0
        if (level := severity(step)) < 1.0:
            break
    assert norms is not None
    symmetric = _symmetric(face, step, concave)
    del step
    found = Prediction(is_settled=level == 0.0)
    if level >= _SUSPECT or (most > _PROBES and norms.size < _KEPT):
        found = _conjugate_gradients(face, face.gradient() * -face.sizes(), norms, most, is_settled)
    for marked in symmetric:
        if marked.any() and found.negative_curvature is None:
            right = np.random.default_rng(0).standard_normal(norms.size) * marked * np.sqrt(norms)
            saddle = _conjugate_gradients(face, right, norms, min(most, _SYMMETRIC_PRODUCTS), None)
            found = found._replace(negative_curvature=saddle.negative_curvature)
    flat = face.free & (norms <= SMALLEST_ROW * max_norm(norms))
    if face.problem.functions.precision > SMALLEST_ROW:  # rounding may have hidden the curvature
        flat &= face.gradient() == 0.0
    if flat.any():
        flat &= np.abs(face.gradient()) * face.sizes() <= max(face.noise, 1e-13 * max_norm(norms))
    return found._replace(flat=flat) if flat.any() else found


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
    face: Face, residual: Vector, norms: Vector, most: int, is_settled: Callable[..., bool] | None
) -> Prediction:
    """Solve in units of the sizes, until the gain has settled or curvature is negative."""
    damping, step, gain, softest = face.damping(), np.zeros_like(residual), 0.0, 0.0
    earlier: deque[tuple[Vector, Vector]] = deque(maxlen=max(_KEPT // step.size, 1))
    dimension, added = np.count_nonzero(face.free), np.inf
    for count in range(most + 1):
        residual = face.tangent(residual)
        direction = face.tangent(residual / (norms + damping))
        size = float(residual @ direction)
        if not size > 0.0 or count == dimension <= (earlier.maxlen or 0):
            break
        unseen = _UNSEEN * softest  # the first product meets little but the stiffest directions
        if (
            count > 1
            and is_settled
            and is_settled(step, gain, unseen * direction, unseen * size / 2, added)
        ):
            break
        if count == most:
            return Prediction(step * face.sizes(), is_settled=False)
        for old, image in earlier:
            direction -= float(direction @ image) * old
        if len(earlier) == earlier.maxlen:  # memory peaks while the product is taken
            del earlier[0], old, image
        del damping
        product = face.times(direction * face.sizes())
        product *= face.sizes()
        along, damping = float(direction @ product), face.damping()
        if along < -float((NEGATIVE * norms + damping) @ direction**2):
            negative = direction * face.sizes() / max_norm(direction)
            return Prediction(step * face.sizes() if count else None, negative)
        curvature = abs(along) + float(damping @ direction**2)
        if not 0.0 < curvature < np.inf:
            break
        length = float(residual @ direction) / curvature
        product += damping * direction
        step += length * direction
        residual -= length * product
        added, softest = 0.5 * length * length * curvature, max(softest, size / curvature)
        gain += added
        earlier.append((direction, np.divide(product, curvature, out=product)))
        del product
    return Prediction(step * face.sizes())
