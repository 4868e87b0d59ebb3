"""Conjugate gradients on the quadratic model of a face, which watch for negative curvature."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, eigh

from ...foundation.core.vectors import Vector, max_norm
from ...methods.spectral.metric_choice import MetricChoice
from .face import Face
from .local_model import NEGATIVE, Prediction

#: Directions that are yet unseen may be this many times as soft as the softest that was met.
_UNSEEN = 1e3
#: Directions are kept conjugate to earlier ones, up to so many entries, since rounding undoes that.
KEPT = 200_000
#: Up to so many variables, the learned metric is worth its products.
_LEARNED = 2000
#: Beside it, the diagonal counts this much. It guards the variables that the run has not moved.
_GUARD = 0.1
#: So many products may improve negative curvature, until it is this fraction of the row norms.
_REFINEMENTS, _CLEARLY_NEGATIVE = 4, 0.1


class Progress(NamedTuple):
    """How far conjugate gradients have come, in units of the sizes."""

    products: int
    step: Vector
    gain: float
    #: What the last product has added to the gain.
    added: float
    #: The squared residual, over the first.
    residual: float
    #: The step and the gain that may be left, if it lies in a direction that is yet unseen.
    unseen: Vector
    left: float


class Guide:
    """The run's learned metric as a preconditioner, which in turn learns from the products.

    So the next check, and the next solve, need not repeat them.
    """

    def __init__(self, face: Face, metrics: MetricChoice) -> None:
        assert metrics.learned is not None
        self._face, self._learned, self._length = face, metrics.learned, metrics.length
        self._pairs: list[tuple[Vector, Vector]] = []

    @classmethod
    def of(cls, face: Face, metrics: MetricChoice | None) -> Guide | None:
        is_usable = metrics is not None and metrics.current.learned and face.free.size <= _LEARNED
        return cls(face, metrics) if metrics and is_usable else None

    def times(self, residual: Vector, by_diagonal: Vector) -> Vector:
        sizes = self._face.sizes()
        product = self._learned.inverse_hessian(residual / sizes, self._length)
        return product * self._face.free / sizes + _GUARD * by_diagonal

    def note(self, direction: Vector, product: Vector) -> None:
        if len(self._pairs) < self._learned.memory // 2:
            self._pairs.append((direction * self._face.sizes(), product / self._face.sizes()))

    def teach(self) -> None:
        """Hand the products to the metric, which must not change while it preconditions."""
        for pair in self._pairs:
            self._learned.absorb(*pair)


def conjugate_gradients(
    face: Face,
    residual: Vector,
    norms: Vector,
    most: int,
    is_done: Callable[[Progress], bool],
    guide: Guide | None = None,
) -> Prediction:
    """Solve in units of the sizes, until the gain has settled or curvature is negative."""
    damping, step, gain, softest = face.damping(), np.zeros_like(residual), 0.0, float(bool(guide))
    earlier: deque[tuple[Vector, Vector]] = deque(maxlen=max(KEPT // step.size, 1))
    dimension, added, first = np.count_nonzero(face.free), np.inf, 0.0
    for count in range(most + 1):
        residual = face.tangent(residual)
        direction = residual / (norms + damping)
        direction = face.tangent(guide.times(residual, direction) if guide else direction)
        size = float(residual @ direction)
        if not size > 0.0 or count == dimension <= (earlier.maxlen or 0):
            break
        unseen = _UNSEEN * softest  # the first product meets little but the stiffest directions
        first = first or size
        rest = unseen * direction, unseen * size / 2
        if count and is_done(Progress(count, step, gain, added, size / first, *rest)):
            break
        del rest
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
            negative = _most_negative(face, direction, product, norms + damping)
            return Prediction(step * face.sizes() if count else None, negative)
        curvature = abs(along) + float(damping @ direction**2)
        if not 0.0 < curvature < np.inf:
            break
        length = float(residual @ direction) / curvature
        product += damping * direction
        if guide:
            guide.note(direction, product)
        step += length * direction
        residual -= length * product
        added, softest = 0.5 * length * length * curvature, max(softest, size / curvature)
        gain += added
        earlier.append((direction, np.divide(product, curvature, out=product)))
        del product
    return Prediction(step * face.sizes())


def _most_negative(face: Face, direction: Vector, product: Vector, norms: Vector) -> Vector:
    """Improve a direction of negative curvature, by a few steps of Davidson's method.

    The first that conjugate gradients meet has so little that higher terms soon outweigh it.
    """
    basis, images = [direction], [product]
    for left in reversed(range(_REFINEMENTS + 1)):
        vectors = np.array(basis)
        projected = np.array(images) @ vectors.T
        try:
            values, mixes = eigh(projected + projected.T, 2.0 * (vectors * norms) @ vectors.T)
        except (LinAlgError, ValueError):  # the last vector adds nothing, or is not finite
            break
        direction = mixes[:, 0] @ vectors
        if not left or values[0] < -_CLEARLY_NEGATIVE or direction.size > KEPT:
            break
        residual = face.tangent(mixes[:, 0] @ np.array(images) - values[0] * norms * direction)
        basis.append(new := face.tangent(residual / norms))
        images.append(face.times(new * face.sizes()) * face.sizes())
    negative: Vector = direction * face.sizes() / max_norm(direction)
    return negative
