"""Looking for evidence against a point at which the tolerances hold.

A gradient may be small only because of the units of f or of x. The step that curvature predicts
does not depend on them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.matrices import DENSE_LIMIT
from ..core.outcome import Verdict
from ..core.point import Point
from ..core.sizes import nudged
from ..core.vectors import Mask, Vector, max_norm
from ..derivatives.estimates import HessianEstimates
from ..problem.problem import Problem
from .derivative_check import wrong_derivative
from .face import Face, face_at
from .local_model import Prediction, whole
from .probe import probed
from .scale import Scale

#: A step counts against a point if it changes a variable by `_SMALL_STEP` of its magnitude, and
#: gains `_REAL_GAIN` of the whole fall in f.
_SMALL_STEP, _REAL_GAIN = 1e-4, 1e-6
#: One that changes a variable by this fraction of its size need only gain more than noise.
_LARGE_STEP = 0.1
#: Even where f tends to zero, a gain below this fraction of its fall is noise.
_LEAST_GAIN = 1e-22
#: Newton's method squares the error, so a step below this is followed by a small one.
_MINOR_STEP = 2e-3
#: Longer ones are followed up only so often, as towards a singular minimum they never become small.
#: One that takes away much of f counts three times, since it probably leads to such a one at 0.
_MOST_REPEATS = 8
#: Products may cost this fraction of the work done, or so many entries if that is more.
_EFFORT, _FREE_ENTRIES = 0.07, 10_000
#: The whole Hessian is quicker up to this fraction of the work, or up to so many gradients.
_WHOLE, _FEW = 0.25, 10
#: Without a gradient it is also far more accurate, so it follows so many unsettled products.
_DIFFERENCED_PRODUCTS = 3
#: Where x has grown by this factor, rounding may hide a slope that leads further still.
_GROWN = 1e7
#: The multiples that are tried of a predicted step, of a move off the bounds, and of a direction
#: as large as x.
_STEP_LENGTHS = (1.0, 0.3, 0.03, 3e-3, 3e-4)
_INWARD = 1e-5
_ESCAPE_LENGTHS = (0.1, -0.1, 1.0, -1.0, 1e-2, -1e-2, 1e-3, -1e-3)


class Finding(NamedTuple):
    #: A point that curvature led to, which is lower beyond noise.
    lower: Point | None = None
    #: Whether that shows the examined point to be no solution, and if so whether it is a saddle.
    refutes: bool = False
    is_saddle: bool = False
    #: The variables that can move far with nothing to gain.
    flat: Mask | None = None
    #: How many steps in a row were so long that their ends need a check of their own.
    repeats: int = 0
    #: What the model has said, without its vectors.
    model: Prediction = Prediction()
    #: The verdict on a supplied derivative that the values refute.
    fault: Verdict | None = None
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
    face = face_at(problem, point, _LEAST_GAIN * scale.fall)
    return _Trial(face, review, scale).run(hessians) if point.x.size else Finding()


class _Trial:
    def __init__(self, face: Face, review: Review, scale: Scale) -> None:
        self._problem, self._face, self._review = face.problem, face, review
        self._last, self._noise = review.finding.last_step, face.noise
        self._real_gain = face.noise + _REAL_GAIN * max(scale.fall, face.terms * bool(scale.fall))
        x, sample = face.point.x, slice(None, None, 1 + face.free.size // 1000)
        # Among many variables, some always pass through zero.
        shares = np.sort(np.abs(x[sample]) / face.sizes()[sample])
        self._least_magnitude = shares.item((shares.size - 1) // 4) + 1e-12

    def run(self, hessians: HessianEstimates) -> Finding:
        point = self._face.point
        prediction = self._predict(hessians) if self._face.free.any() else Prediction()
        finding = self._follow_step(prediction)
        for direction, lengths in [] if finding.refutes else self._escapes(prediction):
            self._review.is_suspect = lengths != (_INWARD,)
            lower = self._search(direction, lengths)
            if lower is not None and self._severity(lower.x - point.x, self._gain(lower)) >= 1.0:
                finding = Finding(lower, True, True)
                break
        self._review.is_suspect = False
        # At a start of 0, terms of the third order leave no trace: a run from nearby must tell.
        unseen = False if prediction.flat is None else (prediction.flat & (point.x == 0.0)).any()
        if unseen and finding.lower is None and not self._problem.budget.nit:
            x = point.beside(nudged(point.x, self._face.sizes()) - point.x)
            if (beside := self._problem.evaluate(x)).finite:
                finding = Finding(beside, True, True, prediction.flat)
        model = prediction._replace(step=None, negative_curvature=None)
        fault = None if finding.refutes else wrong_derivative(self._face)
        return finding._replace(last_step=self._last, model=model, fault=fault)

    def _predict(self, hessians: HessianEstimates) -> Prediction:
        face, budget, n = self._face, self._problem.budget, self._face.free.size
        left = budget.evaluations_left / (2 * n if face.differenced else 1) - 1
        algebra = max(_WHOLE * budget.work, _FEW)
        few = DENSE_LIMIT if self._problem.options.thorough and not face.differenced else _FEW
        if prediction := whole(face, hessians, min(max(algebra, few), left), algebra):
            return prediction
        least = _DIFFERENCED_PRODUCTS if face.differenced else _FREE_ENTRIES / n
        most = max((_EFFORT if self._last is None else _WHOLE) * budget.work, least)
        found = probed(face, max(int(min(most, left)), 2), self._predicted_severity, self._doubt)
        if face.differenced and not found.is_settled:
            return whole(face, hessians, min(2.0 * budget.work, left), algebra) or found
        return found

    def _predicted_gain(self, step: Vector) -> float:
        point = self._face.point
        noise = 0.0 if point.noise is None else float(point.noise @ np.abs(step))
        return -0.5 * float(self._face.gradient() @ step) - noise

    def _gain(self, lower: Point) -> float:
        return self._face.value - lower.f

    def _relative_lengths(self, step: Vector) -> tuple[float, float]:
        """Return the largest change in a variable: beside its magnitude, and beside its size."""
        x, scale = self._face.point.x, self._face.sizes()
        beside_size = max_norm(step / scale)
        scale *= self._least_magnitude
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

    def _doubt(self, step: Vector, gain: float) -> float:
        """Return the severity, but beside f too, since a distant start overstates the fall."""
        least = self._noise + 1e-8 * (self._real_gain + 0.1 * abs(self._face.point.fun))
        beside_f = min(self._relative_lengths(step)[0] / _MINOR_STEP, math.sqrt(abs(gain) / least))
        return max(self._severity(step, gain), beside_f)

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
        relative = self._relative_lengths(step)[0]
        refines = relative > _SMALL_STEP and prediction.is_settled
        if severity < 1.0 and not (self._problem.options.may_step and refines):
            return nothing
        far = np.abs(step) > 0.1 * _LARGE_STEP * face.sizes()
        lower = self._search(step, _STEP_LENGTHS)
        if lower is None:
            return nothing
        growing = far & (np.abs(point.x) >= face.sizes()) & (step * point.x > 0.0)
        # Towards an optimum at infinity the steps do not shrink, although their gains do.
        lengths, last = np.abs(step) / self._problem.sizes.typical(), self._last or (math.inf, 0.0)
        length = max_norm(lengths)
        is_outward = length > 0.5 * last[0] and growing[(np.abs(step) / face.sizes()).argmax()]
        receding = is_outward and gain < min(0.3 * last[1], self._real_gain)
        if (
            min(severity, self._severity(lower.x - point.x, self._gain(lower))) >= 1.0
            and not receding
        ):
            self._last = length, gain
            return Finding(lower, True, flat=growing)
        flattening = receding or self._gain(lower) > 1.1 * gain + self._noise
        flat = growing if flattening and growing.any() else prediction.flat
        repeats = self._review.finding.repeats + (1 if gain < 0.3 * abs(point.fun) else 3)
        is_minor = relative <= _MINOR_STEP or gain < 0.1 * _REAL_GAIN * abs(point.fun)
        is_final = receding or is_minor or repeats > _MOST_REPEATS
        return Finding(lower, flat=flat, repeats=0 if is_final else repeats)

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
        problem, x, start = self._problem, face.point.x, self._problem.origin.x
        is_fallible = face.differenced or problem.functions.supplied()[0]
        if is_fallible and problem.rows is None and not face.free.all():
            # Only its slope holds a variable on a bound, so the values are asked too.
            escapes.append((np.sign(face.point.g) * ~face.free * face.sizes(), (_INWARD,)))
        if max_norm(x) > _GROWN * max(1.0, max_norm(start)) and face.point.noise is not None:
            escapes.append((x - start, (1.0,)))
        return escapes

    def _search(self, direction: Vector, lengths: tuple[float, ...]) -> Point | None:
        """Return the first of some multiples of `direction` that is lower, by values alone."""
        face, point, objective = self._face, self._face.point, self._face.objective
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
                if not gain < self._face.value - f < math.inf:
                    break
                if not (end := objective.point(evaluation, f)).finite:
                    break
                best, gain = end, self._face.value - f
                # Go further while f falls faster than a parabola: a quartic is lowest at 3 steps.
                if (
                    length != 1.0
                    or not 0.0 < -0.55 * multiple * float(face.gradient() @ step) < gain
                ):
                    break
                multiple *= 3.0
            if best is not None:
                return best
        return None
