"""Looking for evidence against a point at which the tolerances hold.

A gradient may be small only because of the units of f or of x. The step that curvature predicts
does not depend on them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...foundation.core.matrices import DENSE_LIMIT
from ...foundation.core.outcome import Verdict
from ...foundation.core.point import Point
from ...foundation.core.sizes import nudged
from ...foundation.core.vectors import Mask, Vector, max_norm, two_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.problem.problem import Problem
from ...methods.spectral.metric_choice import MetricChoice
from .derivative_check import wrong_derivative
from .escape import ways_out
from .face import Face, face_at
from .local_model import Prediction, whole
from .probe import probed
from .roughness import is_noise
from .scale import Scale

#: A step counts against a point if it changes a variable by `_SMALL_STEP` of its magnitude, and
#: gains `_REAL_GAIN` of the whole fall in f.
_SMALL_STEP, _REAL_GAIN = 1e-4, 1e-6
#: One that changes a variable by this fraction of its size need only gain more than noise.
_LARGE_STEP = 0.1
#: A real gain of this fraction of f counts however short its step, since x may be far from 0.
_LARGE_GAIN = 1e-4
#: Gains that do not shrink are given up below the first fraction of the fall, and this one of f.
_IDLE = 1e-3
#: A step leads outwards if the cosine of its angle with x is above this.
_ALIGNED = 0.5
#: Even where f tends to zero, a gain below this fraction of its fall is noise.
_LEAST_GAIN = 1e-26
#: Newton's method squares the error, so a step below this is followed by a small one.
_MINOR_STEP = 2e-3
#: Nor is one followed up that gains less than this fraction of f.
_MINOR_GAIN = 1e-8
#: Longer ones are followed up only so often, as towards a singular minimum they never become small.
#: One that takes away much of f counts twice, since it probably leads to such a one at 0.
_MOST_REPEATS = 8
#: Products may cost this fraction of the work done, or so many entries if that is more.
_EFFORT, _FREE_ENTRIES = 0.07, 10_000
#: The whole Hessian is quicker up to this fraction of the work, or up to so many gradients.
_WHOLE, _FEW = 0.25, 10
#: Without a gradient it is also far more accurate, so it follows so many unsettled products.
_DIFFERENCED_PRODUCTS = 3
#: A gain is due to curvature if it is this many times what noise and the slopes could give.
_CLEAR = 10.0
#: The multiples of a predicted step that are tried.
_STEP_LENGTHS = (1.0, 0.3, 0.03, 3e-3, 3e-4)


class Finding(NamedTuple):
    #: A point that curvature led to, which is lower beyond noise.
    lower: Point | None = None
    gain: float = 0.0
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
    #: The length and the gain of the last step that a check has taken.
    last_step: tuple[float, float] | None = None


@dataclass
class Review:
    """A point that has passed, and what the check has found there."""

    point: Point
    criterion: str
    #: Until the point is verified, this is the finding at the one before.
    finding: Finding = field(default_factory=Finding)
    #: Whether the model has predicted a gain that no evaluation has yet disproved.
    is_suspect: bool = False

    @classmethod
    def after(cls, earlier: Review | None, point: Point, criterion: str) -> Review:
        """Begin a review. Until it is complete, it counts as cut short."""
        finding = Finding() if earlier is None else earlier.finding
        return cls(
            point, criterion, finding._replace(model=finding.model._replace(is_settled=False))
        )

    @property
    def is_rejected(self) -> bool:
        return self.finding.refutes


def verify(
    problem: Problem,
    review: Review,
    hessians: HessianEstimates,
    scale: Scale,
    metrics: MetricChoice | None = None,
) -> Finding:
    """Build the local model at a point, and try what it predicts."""
    point = review.point
    face = face_at(problem, point, _LEAST_GAIN * scale.fall)
    is_metric_of_f = problem.rows is None and not problem.options.region_name
    return (
        _Trial(face, review, scale, metrics if is_metric_of_f else None).run(hessians)
        if point.x.size
        else Finding()
    )


class _Trial:
    def __init__(
        self, face: Face, review: Review, scale: Scale, metrics: MetricChoice | None
    ) -> None:
        self._metrics, self._decrease = metrics, scale.fall
        self._problem, self._face, self._review = face.problem, face, review
        whole = scale.fall + abs(face.point.fun) + face.terms
        self._large_gain = _CLEAR * face.noise + _LARGE_GAIN * whole if scale.fall else math.inf
        self._last, self._noise = review.finding.last_step, face.noise
        self._real_gain = face.noise + _REAL_GAIN * max(scale.fall, face.terms * bool(scale.fall))
        much = _CLEAR * face.noise + _LARGE_GAIN * (abs(face.point.fun) + face.terms)
        self._decisive_gain = self._real_gain + much if scale.fall else math.inf
        x, sample = face.point.x, slice(None, None, 1 + face.free.size // 1000)
        # Among many variables, some always pass through zero.
        shares = np.sort(np.abs(x[sample]) / face.sizes()[sample])
        self._least_magnitude = shares.item((shares.size - 1) // 4) + 1e-12

    def run(self, hessians: HessianEstimates) -> Finding:
        point = self._face.point
        prediction = self._predict(hessians) if self._face.free.any() else Prediction()
        finding = self._follow_step(prediction)
        self._review.is_suspect = prediction.negative_curvature is not None
        for lower in () if finding.refutes else ways_out(self._face, prediction, self._real_gain):
            if self._leads_away(lower):
                finding = Finding(lower, self._gain(lower), True, True)
                break
        self._review.is_suspect = False
        # At a start of 0, terms of the third order leave no trace: a run from nearby must tell.
        unseen = False if prediction.flat is None else (prediction.flat & (point.x == 0.0)).any()
        if unseen and finding.lower is None and not self._problem.budget.nit:
            x = point.beside(nudged(point.x, self._face.sizes()) - point.x)
            if (beside := self._problem.evaluate(x)).finite:
                finding = Finding(beside, 0.0, True, True, prediction.flat)
        model = prediction._replace(
            step=None, negative_curvature=None, level=None, valley_step=None
        )
        fault = None if finding.refutes else wrong_derivative(self._face, self._decrease)
        return finding._replace(last_step=self._last, model=model, fault=fault)

    def _leads_away(self, lower: Point) -> bool:
        """Return whether an escape refutes the point. It does unless slope or noise explains it."""
        move, gain = lower.x - self._face.point.x, self._gain(lower)
        slopes = self._face.gradient()  # which also give curvature, off the floor of a bent valley
        explained = float(abs(slopes @ move) + np.abs(slopes) @ (move * move / self._face.sizes()))
        least = min(self._real_gain, _CLEAR * (self._noise + explained))
        if not (gain > least or self._severity(move, gain) >= 1.0):
            return False
        # Far out, f may have lost its digits. Its slopes there are then too steep for the gain.
        is_rough = float(np.abs(lower.projected_gradient()) @ np.abs(move)) > _CLEAR * gain
        if is_rough and is_noise(self._problem, lower, gain):
            return False
        # Noise in the gradient looks like negative curvature, and noise in f then like a way down.
        return gain > self._large_gain or not is_noise(self._problem, self._face.point, gain)

    def _predict(self, hessians: HessianEstimates) -> Prediction:
        face, budget, n = self._face, self._problem.budget, self._face.free.size
        left = budget.evaluations_left / (2 * n if face.differenced else 1) - 1
        algebra = max(_WHOLE * budget.work, _FEW)
        few = DENSE_LIMIT if self._problem.options.thorough and not face.differenced else _FEW
        if prediction := whole(face, hessians, min(max(algebra, few), left), algebra):
            return prediction
        least = _DIFFERENCED_PRODUCTS if face.differenced else _FREE_ENTRIES / n
        most = max((_EFFORT if self._last is None else _WHOLE) * budget.work, least)
        most, earlier = max(int(min(most, left)), 2), self._review.finding
        # A step that only refines a point leaves its symmetries as the last check has found them.
        is_new = earlier.lower is None or earlier.refutes
        found = probed(face, most, self._predicted_severity, self._doubt, self._metrics, is_new)
        if not is_new:
            found = found._replace(may_be_saddle=earlier.model.may_be_saddle)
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
            math.sqrt(gain / self._decisive_gain),
        )

    def _doubt(self, step: Vector, gain: float) -> float:
        """Return the severity, but beside f too, since a distant start overstates the fall."""
        least = self._noise + 1e-9 * abs(self._face.point.fun)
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
        """Try the predicted step, if it would count against the point or refine it."""
        face, nothing = self._face, Finding(flat=prediction.flat)
        if prediction.step is None:
            return nothing
        step = prediction.step * min(face.room(prediction.step), 1.0)
        if not (gain := self._predicted_gain(step)) > self._noise:
            return nothing
        severity = self._predicted_severity(step)
        refines = self._relative_lengths(step)[0] > _SMALL_STEP and prediction.is_settled
        if severity < 1.0 and not (self._problem.options.may_step and refines):
            return nothing
        if (lower := self._search(step)) is None:
            return nothing
        return self._weigh(step, gain, severity, lower, prediction.flat)

    def _weigh(
        self, step: Vector, predicted: float, severity: float, lower: Point, flat: Mask | None
    ) -> Finding:
        """Return what it means that a step has led to a `lower` point."""
        face, point, gain = self._face, self._face.point, self._gain(lower)
        level, relative = abs(point.fun), self._relative_lengths(step)[0]
        shares, (last_length, last_gain) = (
            np.abs(step) / face.sizes(),
            self._last or (math.inf, 0.0),
        )
        growing = (shares > 0.1 * _LARGE_STEP) & (np.abs(point.x) >= face.sizes())
        growing &= step * point.x > 0.0
        self._last = (length := max_norm(step / self._problem.sizes.typical())), predicted
        # Towards an optimum at infinity the steps do not shrink, although their gains do.
        u, v = step / face.sizes(), point.x / face.sizes()
        swells = growing.any() and u @ v > _ALIGNED * two_norm(u) * two_norm(v)
        is_outward = length > 0.5 * last_length and (growing[shares.argmax()] or swells)
        del u, v
        recedes = is_outward and predicted < min(0.3 * last_gain, self._real_gain)
        # Along a valley that is level but for a trace, neither do.
        idles = 0.5 * last_gain < predicted < min(2.0 * last_gain, self._real_gain, _IDLE * level)
        # Where bounds are in the way, the model is far off, and a method must do the rest.
        is_blocked = relative > _MINOR_STEP and _IDLE * level < gain < 0.3 * predicted
        is_blocked = is_blocked and (point.beside(step) != point.x + step).any()
        is_severe = min(severity, self._severity(lower.x - point.x, gain)) >= 1.0 or is_blocked
        if is_severe and not (recedes or idles):
            return Finding(lower, gain, True, flat=growing)
        if (recedes or gain > 1.1 * predicted + self._noise) and growing.any():
            flat = growing
        repeats = self._review.finding.repeats + (1 if predicted < 0.3 * level else 2)
        is_minor = relative <= _MINOR_STEP or predicted < _MINOR_GAIN * level
        is_final = recedes or idles or is_minor or repeats > _MOST_REPEATS
        return Finding(lower, flat=flat, repeats=0 if is_final else repeats)

    def _search(self, direction: Vector) -> Point | None:
        """Return the first of some multiples of `direction` that is lower, by values alone."""
        face, point, objective = self._face, self._face.point, self._face.objective
        for length in _STEP_LENGTHS:
            step, best, gain, multiple = length * direction, None, self._noise, 1.0
            while multiple <= min(max(face.room(step), 1.0), 1e3):
                evaluation = objective.functions.at(point.beside(multiple * step))
                f = objective.value(evaluation)
                if not gain < self._face.value - f < math.inf:
                    break
                if not (end := objective.point(evaluation, f)).finite:
                    break
                best, gain = end, self._face.value - f
                # Go further while f falls faster than a parabola: a quartic is lowest at 3 steps.
                slope = multiple * float(face.gradient() @ step)
                if length != 1.0 or not 0.0 < -0.55 * slope < gain:
                    break
                multiple *= 3.0
            if best is not None:
                return best
        return None
