"""Testing the derivatives that the user wrote against the values, at an answer."""

from __future__ import annotations

import math

import numpy as np

from ..core.outcome import Verdict
from ..core.vectors import Vector, max_norm
from . import verdicts
from .face import Face

#: A derivative is at fault if its error displaces the answer by this fraction of its size.
_DISPLACED = 1e-3
#: It must persist over a move of this fraction. That of noise or a ripple in the values does not.
_LONGER = 1e-2


def wrong_derivative(face: Face) -> Verdict | None:
    """Compare them along an uneven direction of the face.

    Only the Lagrangian counts there, so an error that leaves the answer in place is no objection.
    """
    problem, point = face.problem, face.point
    supplied = problem.functions.supplied()
    weights = np.append(1.0, point.multipliers) * supplied[: 1 + point.multipliers.size]
    if not weights.any() or problem.budget.evaluations_left < 2:
        return None
    direction = np.cos(np.arange(1.0, point.x.size + 1) ** 2)
    direction += np.sign(direction)
    direction = face.tangent(direction * face.free)
    if not max_norm(direction) > 1e-6:
        return None
    length = problem.functions.precision ** (1 / 3)
    direction *= length / max_norm(direction)
    direction *= face.sizes()
    errors, curvature = _errors(face, direction, weights)
    error, count = float(errors.sum()), np.count_nonzero(face.free)
    if not abs(error) > max(10.0 * face.noise, _DISPLACED / length / math.sqrt(count) * curvature):
        return None
    if (
        not _errors(face, _LONGER / length * direction, weights)[0].sum() / error
        > 0.5 * _LONGER / length
    ):
        return None
    return verdicts.wrong_at_the_answer(problem, int(np.abs(errors).argmax()) - 1)


def _errors(face: Face, move: Vector, weights: Vector) -> tuple[Vector, float]:
    """Return the weighted change of each function beyond the trapezoid rule, and the curvature."""
    here, multipliers = face.point.evaluation, face.point.multipliers
    there = face.problem.functions.at(face.point.beside(move))
    move = there.x - here.x
    if not math.isfinite(there.f):
        return np.zeros(1), 0.0
    errors = np.array([there.f - here.f - 0.5 * (here.gradient() @ move + there.gradient() @ move)])
    if multipliers.size:
        linear = 0.5 * (here.jacobian().times(move) + there.jacobian().times(move))
        errors = np.append(errors, there.rows() - here.rows() - linear)
    curvature = float(there.lagrangian_gradient(multipliers) @ move - face.point.g @ move)
    return np.where(weights != 0.0, weights * errors, 0.0), abs(curvature)
