"""Looking for evidence against a point at which the default tolerances hold.

A gradient may be small only because of the units of f or of x. The step that curvature predicts
does not depend on them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.matrices import DENSE_LIMIT
from ..core.point import Point
from ..core.vectors import Mask, Vector, max_norm
from ..derivatives.estimates import HessianEstimates
from ..problem.problem import Problem
from .face import Face, MappedFace
from .local_model import Prediction, matrix_free, whole
from .scale import Scale

#: A step counts against a point if it changes a variable by `_SMALL_STEP` of its magnitude, and
#: gains `_REAL_GAIN` of the whole fall in f.
_SMALL_STEP, _REAL_GAIN = 1e-4, 1e-6
#: One that changes a variable by this fraction of its size need only gain more than noise.
_LARGE_STEP = 0.1
#: Until the gradient has fallen to this fraction of its first value, every gain is real.
_EARLY = 1e-3
#: Even where f tends to zero, a gain below this fraction of its fall is noise.
_LEAST_GAIN = 1e-22
#: A matrix-free step is worth taking, to refine a point, from this fraction of a variable's size.
_REFINEMENT = 1e-3
#: The model may cost this fraction of the work done, or `_FEW` gradients for the whole Hessian.
_EFFORT, _FEW = 0.05, 10
#: The products that it may take when there are grounds for suspicion, and if they are differenced.
_SUSPICIOUS_PRODUCTS, _DIFFERENCED_PRODUCTS = 20, 4
#: Where x has grown by this factor, rounding may hide a slope that leads further still.
_GROWN = 1e7
#: The multiples that are tried of a predicted step, and of a direction as large as x.
_STEP_LENGTHS = (1.0, 0.3, 0.03, 3e-3, 3e-4)
_ESCAPE_LENGTHS = (0.1, -0.1, 1.0, -1.0, 1e-2, -1e-2, 1e-3, -1e-3)


class Finding(NamedTuple):
    #: A point that curvature led to, which is lower beyond noise.
    lower: Point | None = None
    #: Whether that shows the examined point to be no solution, and if so whether it is a saddle.
    refutes: bool = False
    is_saddle: bool = False
    #: The variables that can move far with nothing to gain.
    flat: Mask | None = None
    #: The length and the gain of the last step that has refuted a point.
    last_step: tuple[float, float] | None = None


@dataclass
class Review:
    """A point that has passed. If it is rejected, it is a success unless a better one is found."""

    point: Point
    criterion: str
    #: Until the point is verified, this is the finding at the one before.
    finding: Finding = field(default_factory=Finding)
    #: Whether the model has predicted a gain that no evaluation has yet disproved.
    is_suspect: bool = False

    @property
    def is_rejected(self) -> bool:
        return self.finding.refutes


def verify(problem: Problem, review: Review, hessians: HessianEstimates, scale: Scale) -> Finding:
    """Build the local model at a point, and try what it predicts."""
    point = review.point
    face = (MappedFace if problem.options.region_name else Face)(problem, point, 2.0 * point.norm)
    return _Trial(face, review, scale).run(hessians) if face.free.any() else Finding()


class _Trial:
    def __init__(self, face: Face, review: Review, scale: Scale) -> None:
        self._problem, self._face, self._review = face.problem, face, review
        self._last = review.finding.last_step
        self._measure(face.point, scale)

    def run(self, hessians: HessianEstimates) -> Finding:
        prediction = self._predict(hessians)
        finding, x = self._follow_step(prediction), self._face.point.x
        for direction, lengths in [] if finding.refutes else self._escapes(prediction):
            self._review.is_suspect = True
            lower = self._search(direction, lengths)
            if lower is not None and self._severity(lower.x - x, self._gain(lower)) >= 1.0:
                finding = Finding(lower, True, True)
                break
        self._review.is_suspect = False
        return finding._replace(last_step=self._last)

    def _measure(self, point: Point, scale: Scale) -> None:
        """Find what counts as noise, and as a real gain."""
        problem, fall, first_norm = self._problem, scale.fall, scale.first_norm
        self._objective = problem.objective(point.multipliers)
        self._value, hidden = point.f, 0.0
        if problem.rows is not None:
            self._value, evaluation = self._objective.value(point.evaluation), point.evaluation
            terms = evaluation.jacobian().largest_terms(np.abs(point.x))
            hidden = float(np.abs(point.multipliers) @ terms)
            first_norm = max(first_norm, max_norm(evaluation.gradient()))
        self._noise = self._objective.noise(abs(point.fun) + hidden) + _LEAST_GAIN * fall + 1e-300
        self._early = point.norm > _EARLY * first_norm or not fall
        self._real_gain = self._noise + (0.0 if self._early else _REAL_GAIN * max(fall, hidden))

    def _predict(self, hessians: HessianEstimates) -> Prediction:
        problem, face, budget = self._problem, self._face, self._problem.budget
        exact, effort = not face.differenced, _EFFORT * budget.work
        suspicious = self._early or self._last is not None
        thorough = exact and (self._early or problem.options.thorough)
        left = budget.evaluations_left / (1 if exact else 2 * face.free.size)
        allowance = min(max(5.0 * effort, DENSE_LIMIT if thorough else _FEW), left - 1)
        if prediction := whole(face, hessians, self._noise, allowance, max(4.0 * effort, _FEW)):
            return prediction
        least = (_SUSPICIOUS_PRODUCTS if exact else _DIFFERENCED_PRODUCTS) if suspicious else 1
        effort *= 5.0 if suspicious else 1.0
        return matrix_free(face, max(int(effort), least), self._noise, self._predicted_severity)

    def _predicted_gain(self, step: Vector) -> float:
        point = self._face.point
        noise = 0.0 if point.noise is None else float(point.noise @ np.abs(step))
        return -0.5 * float(self._face.gradient() @ step) - noise

    def _gain(self, lower: Point) -> float:
        return self._value - lower.f

    def _relative_lengths(self, step: Vector) -> tuple[float, float]:
        """Return the largest change in a variable: beside its magnitude, and beside its size."""
        x, scale = self._face.point.x, self._face.sizes()
        sample = slice(None, None, 1 + x.size // 1000)
        # Among many variables, some always pass through zero.
        shares = np.abs(x[sample]) / scale[sample]
        shares.sort()
        least = shares.item((shares.size - 1) // 4)
        beside_size = max_norm(step / scale)
        scale *= least + 1e-12
        np.maximum(scale, x, out=scale)
        np.maximum(scale, -x, out=scale)
        return max_norm(np.divide(step, scale, out=scale)), beside_size

    def _severity(self, step: Vector, gain: float) -> float:
        """Return how many times too long a step is, for the point to be a solution."""
        if not gain > 0.0:
            return 0.0
        beside_magnitude, beside_size = self._relative_lengths(step)
        return max(
            min(beside_magnitude / _SMALL_STEP, math.sqrt(gain / self._real_gain)),
            min(beside_size / _LARGE_STEP, math.sqrt(gain / self._noise)),
        )

    def _predicted_severity(self, step: Vector) -> float:
        box, x = self._problem.box, self._face.point.x
        if box.bounded:
            step = np.minimum(np.maximum(step, box.lower - x), box.upper - x)
        severity = self._severity(step, self._predicted_gain(step))
        self._review.is_suspect = severity >= 1.0
        return severity

    def _follow_step(self, prediction: Prediction) -> Finding:
        face, point, nothing = self._face, self._face.point, Finding(flat=prediction.flat)
        if prediction.step is None:
            return nothing
        step = prediction.step * min(face.room(prediction.step), 1.0)
        if not (gain := self._predicted_gain(step)) > self._noise:
            return nothing
        severity = self._predicted_severity(step)
        beside_magnitude, beside_size = self._relative_lengths(step)
        refines = (
            beside_magnitude > _SMALL_STEP if prediction.complete else beside_size > _REFINEMENT
        )
        if severity < 1.0 and not (self._problem.options.may_step and refines):
            return nothing
        far = np.abs(step) > 0.1 * _LARGE_STEP * face.sizes()
        lower = self._search(step, _STEP_LENGTHS)
        if lower is None:
            return nothing
        growing = far & (np.abs(point.x) >= face.sizes())
        # Towards an optimum at infinity the steps do not shrink, although their gains do.
        length, last = max_norm(step / self._problem.sizes.typical()), self._last
        receding = (
            last is not None
            and length > 0.5 * last[0]
            and gain < min(0.3 * last[1], self._real_gain)
        )
        if (
            min(severity, self._severity(lower.x - point.x, self._gain(lower))) >= 1.0
            and not receding
        ):
            self._last = length, gain
            return Finding(lower, True, flat=growing)
        flattening = receding or self._gain(lower) > 1.1 * gain + self._noise
        return Finding(lower, flat=growing if flattening and far.any() else prediction.flat)

    def _escapes(self, prediction: Prediction) -> list[tuple[Vector, tuple[float, ...]]]:
        """Return the directions in which f may fall although no slope shows, with their lengths."""
        face, negative = self._face, prediction.negative_curvature
        directions = [] if negative is None else [negative]
        if prediction.flat is not None and face.differenced:
            # Differences see nothing on a plateau, or on a stair.
            level, sizes = np.flatnonzero(prediction.flat & (face.point.g == 0.0)), face.sizes()
            directions += [
                sizes * np.eye(1, sizes.size, index)[0] for index in level[:_FEW].tolist()
            ]
        escapes: list[tuple[Vector, tuple[float, ...]]] = [(d, _ESCAPE_LENGTHS) for d in directions]
        x, start = face.point.x, self._problem.origin.x
        if max_norm(x) > _GROWN * max(1.0, max_norm(start)) and face.point.noise is not None:
            escapes.append((x - start, (1.0,)))
        return escapes

    def _search(self, direction: Vector, lengths: tuple[float, ...]) -> Point | None:
        """Return the first of some multiples of `direction` that is lower, by values alone."""
        face, point, objective = self._face, self._face.point, self._objective
        # If weakly active constraints block a direction both ways, a method must find the way.
        blocked = max(face.room(direction), face.room(-direction)) < 1e-4
        for length in lengths:
            step = length * direction
            room, best, gain = 1.0 if blocked else face.room(step), None, self._noise
            if room < 1e-3:
                continue
            multiple = min(room, 1.0)
            while multiple <= min(room, 1e3):
                evaluation = objective.functions.at(point.beside(multiple * step))
                f = objective.value(evaluation)
                if not gain < self._value - f < math.inf:
                    break
                if not (end := objective.point(evaluation, f)).finite:
                    break
                best, gain = end, self._value - f
                # Go further while f falls about as fast as its first slope.
                if (
                    length != 1.0
                    or not 0.0 < -0.75 * multiple * float(face.gradient() @ step) < gain
                ):
                    break
                multiple *= 4.0
            if best is not None:
                return best
        return None
