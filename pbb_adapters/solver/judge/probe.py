"""The quadratic model from products alone: conjugate gradients, until the gain has settled."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...foundation.core.vectors import Mask, Vector, max_norm
from ...methods.spectral.metric_choice import MetricChoice
from .conjugate_gradients import KEPT, Guide, Progress, conjugate_gradients
from .face import Face
from .local_model import SMALLEST_ROW, Prediction, level_variables
from .symmetry import unexplored

#: Random products estimate the row norms. A second and third are taken only to rule out chance.
_PROBES = 3
#: Where only a few products or vectors can be afforded, they go to a Jacobi step this severe.
_SUSPECT = 1e-2
#: A step that is worth taking is good enough once a product adds this fraction to its gain.
_SETTLED = 3e-3
#: A saddle is looked for with so many products, or this fraction of the work done if that is more.
_SADDLE_PRODUCTS, _SADDLE_EFFORT = 10, 0.2
#: A random vector's squared part along a direction is hardly ever below this fraction of its mean.
_UNLUCKY = 1e-4


def probed(
    face: Face,
    most: int,
    severity: Callable[[Vector], float],
    doubt: Callable[[Vector, float], float],
    metrics: MetricChoice | None,
    may_be_saddle: bool,
) -> Prediction:
    """Solve the model as far as the verdict needs, but with at `most` so many products.

    A step counts against the point from a `severity` of 1. One that might yet be found, with its
    gain, is worth looking for from a `doubt` of 1.
    """

    def is_settled(progress: Progress) -> bool:
        step, gain = progress.step * face.sizes(), progress.gain
        if progress.products < 2:
            return False
        if max(severity(step), doubt(step, gain)) >= 1.0:
            return progress.added < _SETTLED * gain
        return doubt(progress.unseen * face.sizes(), progress.left) < 1.0

    norms = None
    for seed in range(min(_PROBES, most)):
        norms, concave = _probe(face, seed, norms)
        step = face.damping()
        step += norms
        np.divide(face.gradient(), step, out=step)
        step *= face.sizes()
        step *= face.sizes()
        step *= -1.0
        if (grade := severity(step)) < 1.0:
            break
    assert norms is not None
    # Where an earlier solve has moved them, variables need not move again to be known.
    concave &= not (metrics and metrics.is_inherited)
    hidden = unexplored(face, step, concave, norms) if may_be_saddle else None
    del step
    found = Prediction(is_settled=grade == 0.0)
    if grade >= _SUSPECT or (most > _PROBES and norms.size < KEPT):
        guide = Guide.of(face, metrics)
        found = conjugate_gradients(
            face, face.gradient() * -face.sizes(), norms, most, is_settled, guide
        )
        if guide:
            guide.teach()
    if hidden is not None and found.negative_curvature is None:
        saddle = _saddle(face, *hidden, most)
        found = found._replace(
            negative_curvature=saddle.negative_curvature, may_be_saddle=not saddle.is_settled
        )
    level = level_variables(face, norms)
    flat = face.free & (norms <= SMALLEST_ROW * max_norm(norms))
    if face.problem.functions.precision > SMALLEST_ROW:  # rounding may have hidden the curvature
        level &= face.gradient() == 0.0
        flat &= face.gradient() == 0.0
    if level.any():
        found = found._replace(level=level)
    if flat.any():
        flat &= np.abs(face.gradient()) * face.sizes() <= max(face.noise, 1e-13 * max_norm(norms))
    return found._replace(flat=flat) if flat.any() else found


def _saddle(face: Face, right: Vector, norms: Vector, most: int) -> Prediction:
    """Look for negative curvature, by conjugate gradients on a random right-hand side.

    They cannot reduce its part along such a direction, so there is none once the residual is less.
    """
    if not right.any():  # the face leaves no such direction
        return Prediction()
    least = _UNLUCKY / np.count_nonzero(right)

    def is_solved(progress: Progress) -> bool:
        return bool(progress.residual < least)

    most = min(most, max(_SADDLE_PRODUCTS, int(_SADDLE_EFFORT * face.problem.budget.work)))
    return conjugate_gradients(face, right, norms, most, is_solved)


def _probe(face: Face, seed: int, norms: Vector | None) -> tuple[Vector, Mask]:
    """Estimate the row norms of the Hessian, in units of the sizes, from one more product.

    Also mark the variables whose slope falls as they move.
    """
    if seed or (known := face.product_at_a_glance()) is None:
        vector = np.random.default_rng(seed).uniform(-0.5, 0.5, face.free.size)
        vector += np.copysign(0.5, vector)
        vector *= face.free
        vector *= face.sizes()
        product = face.times(vector)
    else:
        vector, product = known
    concave = np.multiply(vector, product, out=vector) < 0.0
    del vector
    product *= face.sizes()
    product[~(np.abs(product, out=product) < np.inf)] = 0.0
    return product if norms is None else np.maximum(norms, product, out=product), concave
