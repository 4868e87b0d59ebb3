"""Testing the derivatives that the user wrote against the values, at an answer."""

from __future__ import annotations

import math

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.outcome import Verdict
from ...foundation.core.vectors import Vector
from . import verdicts
from .face import Face
from .roughness import is_noise

#: A derivative is at fault if its error displaces the answer by this fraction of its size.
_DISPLACED = 1e-3
#: It must persist over a move of this fraction. That of noise or a ripple in the values does not.
_LONGER = 1e-2
#: And over this fraction of the first move, as the error of the trapezoid rule does not.
_SHORTER = 0.3
#: Below this fraction of its `decrease`, f may have lost whole terms to cancellation.
_VANISHED = 1e-12


def wrong_derivative(face: Face, decrease: float) -> Verdict | None:
    """Compare them along an uneven direction of the face.

    Only the Lagrangian counts there, so an error that leaves the answer in place is no objection.
    """
    problem, point = face.problem, face.point
    supplied = problem.functions.supplied()
    weights = np.append(1.0, point.multipliers) * supplied[: 1 + point.multipliers.size]
    if not weights.any() or problem.budget.evaluations_left < 2:
        return None
    if face.glance is None:
        return None
    (direction, there), length = face.glance, problem.functions.precision ** (1 / 3)

    def error_over(multiple: float) -> float:
        end = problem.functions.at(point.beside(multiple * direction))
        return float(_errors(face, end, weights)[0].sum()) / multiple

    errors, curvature = _errors(face, there, weights)
    error, count = float(errors.sum()), np.count_nonzero(face.free)
    # If the slope changes monotonically, the trapezoid rule itself errs by up to half that change.
    excused = max(_DISPLACED / length / math.sqrt(count), 0.5) * curvature
    if not abs(error) > max(10.0 * face.noise, excused):
        return None
    # A wrong slope's error is in proportion to the move. That of the rule, or of noise, is not.
    if not all(error_over(multiple) / error > 0.5 for multiple in (_LONGER / length, _SHORTER)):
        return None
    if abs(point.fun) + abs(error) * _LONGER / length < _VANISHED * decrease:
        return None
    if is_noise(problem, point, _SHORTER * abs(error)):
        return None
    return verdicts.wrong_at_the_answer(problem, int(np.abs(errors).argmax()) - 1)


def _errors(face: Face, there: Evaluation, weights: Vector) -> tuple[Vector, float]:
    """Return the weighted change of each function beyond the trapezoid rule, and the curvature."""
    here, multipliers = face.point.evaluation, face.point.multipliers
    if not math.isfinite(there.f):
        return np.zeros(1), 0.0
    gradient = there.gradient()  # first, as memory peaks while it is taken
    move = there.x - here.x
    errors = np.array([there.f - here.f - 0.5 * (here.gradient() @ move + gradient @ move)])
    if multipliers.size:
        linear = 0.5 * (here.jacobian().times(move) + there.jacobian().times(move))
        errors = np.append(errors, there.rows() - here.rows() - linear)
    curvature = float(there.lagrangian_gradient(multipliers) @ move - face.point.g @ move)
    return np.where(weights != 0.0, weights * errors, 0.0), abs(curvature)
