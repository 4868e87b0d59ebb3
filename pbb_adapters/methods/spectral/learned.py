"""The learned metric: a diagonal fitted to the run, with secant pairs on top."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.state import Arrays
from ...foundation.core.vectors import SHORT, Mask, Vector, max_norm, two_norm
from ...foundation.regions.cut_box import CutBox
from .diagonal import DiagonalFit
from .face_step import face_step
from .metrics import Metric, Preconditioned, Scaling
from .pairs import AllPairs, FaceSolver, First, SecantPairs, conjugate
from .step import PathStep, Products, Step, in_range

#: Above this many variables the metric is kept in single precision. It only steers, and its
#: cost is that of its passes over memory.
_SINGLE_FROM = 2000
#: But not with an `x_scale` further from 1 than this many powers of ten, for lack of range.
_SINGLE_DECADES = 6
#: From this many pairs for each variable, dense matrices that hold all pairs are cheaper.
_DENSE_FROM = 2
#: With more variables than this, most runs end before they have that many pairs.
_DENSE_UP_TO = 300
#: The pairs are stale once the typical curvature has changed by this factor since there
#: were `_SETTLING` of them.
_STALE, _SETTLING = 1e3, 5
#: Unless pairs agree on their cross term to this, as on a quadratic, where none is ever stale.
_QUADRATIC = 1e-3
#: With many variables and fewer pairs than this, the exact step on a face saves less than it costs.
#: Then, as with a preconditioner, the pairs and their product are masked instead.
_FACE_MEMORY = 10
#: So they are, above `_SINGLE_FROM` variables, once the held ones take less than the first share of
#: the changes in the gradient, as where they touch the free ones along an edge; until the second.
_WEAK, _STRONG = 0.03, 0.1
_NO_PAIRS = SecantPairs(0, 0, float)


class LearnedMetric(Metric):
    """The BFGS update, by the last `memory` pairs, of the rule's step length times a diagonal.

    The diagonal starts as the `fixed` metric. If that is the user's preconditioner, it stays.
    Gradients are held in a unit that makes the first pair's s and y equally long, so what is
    stored does not depend on the units of f and is in the range of single precision.

    The rule does not rescale what the pairs add, as self-scaled BFGS would: that harms most jobs.
    """

    learned = True
    _coupling = _STRONG

    def __init__(self, fixed: Metric, memory: int, n: int) -> None:
        self.fixed, self._n = fixed, n
        extreme = isinstance(fixed, Scaling) and max_norm(np.log10(fixed.scale)) > _SINGLE_DECADES
        single = n > _SINGLE_FROM and not extreme and not isinstance(fixed, Preconditioned)
        self._dtype: type = np.float32 if single else float
        self.memory = memory
        self._solves_faces = not isinstance(fixed, Preconditioned) and (
            n <= SHORT or memory >= _FACE_MEMORY
        )
        self._follows_coupling = self._solves_faces and n > _SINGLE_FROM
        self._pairs: AllPairs | SecantPairs = _NO_PAIRS  # until the first pair is seen
        self._diagonal: DiagonalFit | None = None
        self._unit = self._first_scale = math.nan
        self._quadratic = self.ready = False

    def forget_pairs(self) -> None:
        self._pairs.forget()

    def arrays(self) -> Arrays:
        diagonal = {} if self._diagonal is None else self._diagonal.arrays()
        scale = self._first_scale if self._first_scale > 0.0 else 0.0
        return {**self._pairs.arrays(), **diagonal, "unit": self._unit, "first_scale": scale}

    def restore(self, saved: Arrays) -> None:
        """Take up a saved metric, if it is of this kind."""
        self._diagonal = DiagonalFit.restored(saved, self._n, self._dtype, shrinks=True)
        same_kind = (self._diagonal is None) == isinstance(self.fixed, Preconditioned)
        if not (same_kind and saved["unit"] > 0.0):
            self._diagonal = None
            return
        self._unit, self._first_scale = float(saved["unit"]), float(saved["first_scale"])
        self._make_pairs()
        self._pairs.restore(saved)

    @classmethod
    def restored(cls, fixed: Metric, saved: Arrays, n: int) -> Metric:
        """Return a saved metric, with room for all of its pairs."""
        is_dense = "v" in saved
        metric = cls(fixed, _DENSE_FROM * n if is_dense else max(len(saved["s"]), 1), n)
        metric.restore(saved)
        return metric if metric.ready else fixed

    def _begin(self, s: Vector, y: Vector) -> None:
        self._unit = two_norm(s) / two_norm(y)
        if not isinstance(self.fixed, Preconditioned):
            entries = self.fixed.times(np.ones(self._n))
            work = y * self._unit
            y_size = two_norm(np.multiply(np.square(work, out=work), entries, out=work))
            s_size = two_norm(np.divide(np.square(s, out=work), entries, out=work))
            del work
            entries *= math.sqrt(s_size / y_size)
            self._diagonal = DiagonalFit(entries.astype(self._dtype), shrinks=True)
        self._make_pairs()

    def _make_pairs(self) -> None:
        self.ready = True
        dense = self.memory >= _DENSE_FROM * self._n and self._n <= _DENSE_UP_TO
        self._pairs = AllPairs(self._n) if dense else SecantPairs(self.memory, self._n, self._dtype)

    def _follow_coupling(self, step: Step, end: Point) -> None:
        assert self._diagonal is not None
        squares = np.square(end.g - step.origin.g)
        squares *= self._diagonal.entries
        share = float(squares.dot(step.s == 0.0)) / (float(squares.sum()) or math.inf)
        self._coupling += 0.2 * (share - self._coupling)  # a mean over recent steps
        self._solves_faces = self._coupling > (_WEAK if self._solves_faces else _STRONG)

    def update(self, step: Step, end: Point) -> Products:
        """Learn from a step, and return its products in the first matrix as it then is."""
        if self._follows_coupling and step.bounded and self._diagonal is not None:
            self._follow_coupling(step, end)
        unmasked = step.bounded and self._solves_faces
        masked = step.bounded and not unmasked
        slopes = step.gradient_change(end) if masked else end.g - step.origin.g
        curvature = step.end_slope - step.slope
        if not abs(curvature) > 1e-3 * abs(step.slope):  # it is unknown, or has lost its digits
            curvature = float(step.s.dot(slopes))
        if not 0.0 < curvature < math.inf:
            return math.nan, curvature, math.nan
        if not self.ready:
            self._begin(step.s, slopes * (step.s != 0.0) if unmasked else slopes)
        pairs, factor = self._pairs, 1.0 / (math.sqrt(curvature * self._unit) or math.nan)
        (s, y), last = pairs.vacancy(), pairs.last()
        np.multiply(step.s, factor, s)
        np.multiply(slopes, factor * self._unit, y)
        del slopes
        self._quadratic = last is not None and conjugate(s, y, *last) < _QUADRATIC
        if self._diagonal is None:
            # The preconditioner has no inverse to measure s with, so both fits are the short one.
            yy = float(y.dot(self.fixed.times(y)))
            ss = 1.0 / yy if yy else math.nan
        else:  # a variable that did not move shows no curvature, and y's sign is of no account
            ss, yy = self._diagonal.update(s, np.sign(s) * y if unmasked else y)
        if not 0.0 < ss * yy < math.inf:  # the curvature has left the range: begin again
            self.ready = False
            return math.nan, math.nan, math.nan
        pairs.add()
        return ss, 1.0, yy

    def absorb(self, s: Vector, y: Vector) -> None:
        """Take in a pair that is no step's, but a product with the Hessian."""
        if 0.0 < (curvature := float(s.dot(y)) * self._unit) < math.inf:
            new_s, new_y = self._pairs.vacancy()
            new_s[:], new_y[:] = s / math.sqrt(curvature), y * (self._unit / math.sqrt(curvature))
            self._pairs.add()

    def _first_matrix(self, length: float) -> First:
        if self._diagonal is None:
            return lambda vector: length * self.fixed.times(vector)
        return self._diagonal.entries * length

    def _stored_form(self, vector: Vector, square: float = 0.0) -> tuple[Any, float]:
        """Return `vector` in the range and type of the pairs, and the factor that its step lacks.

        `square` is its squared norm, if that is at hand.
        """
        if self._dtype is float and 1e-200 < square < 1e200:
            return vector, self._unit
        size = math.sqrt(square) if in_range(square) else two_norm(vector) or 1.0
        return np.multiply(vector, 1.0 / size, np.empty(self._n, self._dtype)), size * self._unit

    def inverse_hessian(self, vector: Vector, length: float) -> Vector:
        stored, factor = self._stored_form(vector)
        product = self._pairs.times(stored, self._first_matrix(length))
        return np.asarray(np.multiply(product, factor, dtype=float))

    def step(self, origin: Point, length: float) -> Step:
        """Return a step whose own length is 1: that of the rule is inside the metric."""
        pairs, diagonal, region = self._pairs, self._diagonal, origin.box
        scale = length if diagonal is None else length * diagonal.typical
        if pairs.stored < _SETTLING or self._quadratic:
            self._first_scale = scale
        elif not self._first_scale / _STALE < scale < self._first_scale * _STALE:
            pairs.forget()
        gradient, square = origin.g, origin.gg
        is_on_face: Any = False
        if region.bounded:
            is_on_face = region.normal is not None or np.count_nonzero(origin.free) < self._n
            if is_on_face:
                square = float((gradient := gradient * origin.free).dot(gradient))
            if isinstance(region, CutBox):  # a variable that its bound holds is to stay there
                weights = 1.0 if diagonal is None else diagonal.entries
                region = region.in_metric(np.multiply(origin.free, weights, dtype=float))
        (gradient, factor), first = self._stored_form(gradient, square), self._first_matrix(length)
        if not is_on_face:
            step = PathStep(origin, 1.0, pairs.times(gradient, first), region, factor)
            is_on_face = region.bounded and np.count_nonzero(step.on_bounds()) > 0
        try:
            if is_on_face:
                step = face_step(self._face_solver(first), origin, gradient, factor, region)
            if -math.inf < step.slope < 0.0:
                return step
        except np.linalg.LinAlgError:
            pass
        pairs.forget()
        if diagonal is None:
            return self.fixed.step(origin, length * self._unit)
        if -math.inf < (step := PathStep(origin, 1.0, first * gradient, region, factor)).slope < 0:
            return step
        return self.fixed.step(origin, self.fixed.first_length(origin))  # out of range

    projected_step = step

    def _face_solver(self, first: First) -> FaceSolver:
        def masked(free: Mask, gradient: Any, moves: Any) -> Any:
            move = self._pairs.times(gradient * free, first)
            move *= np.negative(free, dtype=gradient.dtype)
            return move if moves is None else move + moves

        return self._pairs.on_faces(first) if self._solves_faces else masked
