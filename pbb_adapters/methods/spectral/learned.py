"""The learned metric: a diagonal fitted to the run, with secant pairs on top."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.state import Arrays
from ...foundation.core.vectors import SHORT, Mask, Vector, max_norm, two_norm
from .diagonal import DiagonalFit
from .face_step import face_step
from .metrics import Metric, Preconditioned, Scaling
from .pairs import AllPairs, SecantPairs, conjugate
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
    #: Whether a pair has been seen, without which there is no step.
    ready = False
    _coupling = _STRONG

    def __init__(self, fixed: Metric, memory: int, n: int) -> None:
        self._fixed, self._n = fixed, n
        extreme = isinstance(fixed, Scaling) and max_norm(np.log10(fixed.scale)) > _SINGLE_DECADES
        single = n > _SINGLE_FROM and not extreme and not isinstance(fixed, Preconditioned)
        self._dtype = np.float32 if single else np.float64
        self.memory = memory
        self._solves_faces = not isinstance(fixed, Preconditioned) and (
            n <= SHORT or memory >= _FACE_MEMORY
        )
        self._follows_coupling = self._solves_faces and n > _SINGLE_FROM
        self._pairs: AllPairs | SecantPairs = _NO_PAIRS  # until the first pair is seen
        self._diagonal: DiagonalFit | None = None
        self._unit = self._first_scale = math.nan
        self._quadratic = False

    def forget_pairs(self) -> None:
        self._pairs.forget()

    def arrays(self) -> Arrays:
        diagonal = {} if self._diagonal is None else self._diagonal.arrays()
        scale = self._first_scale if self._first_scale > 0.0 else 0.0
        return {**self._pairs.arrays(), **diagonal, "unit": self._unit, "first_scale": scale}

    def restore(self, saved: Arrays) -> None:
        """Take up a saved metric, if it is of this kind."""
        self._diagonal = DiagonalFit.restored(saved, self._n, self._dtype)
        same_kind = (self._diagonal is None) == isinstance(self._fixed, Preconditioned)
        if not (same_kind and saved["unit"] > 0.0):
            self._diagonal = None
            return
        self._unit, self._first_scale = float(saved["unit"]), float(saved["first_scale"])
        self._make_pairs()
        self._pairs.restore(saved)

    def _begin(self, s: Vector, y: Vector) -> None:
        self._unit = two_norm(s) / two_norm(y)
        if not isinstance(self._fixed, Preconditioned):
            entries = self._fixed.times(np.ones(self._n))
            work = y * self._unit
            y_size = two_norm(np.multiply(np.square(work, out=work), entries, out=work))
            s_size = two_norm(np.divide(np.square(s, out=work), entries, out=work))
            del work
            entries *= math.sqrt(s_size / y_size)
            self._diagonal = DiagonalFit(entries.astype(self._dtype))
        self._make_pairs()

    def _make_pairs(self) -> None:
        self.ready = True
        dense = self.memory >= _DENSE_FROM * self._n and self._n <= _DENSE_UP_TO
        self._pairs = AllPairs(self._n) if dense else SecantPairs(self.memory, self._n, self._dtype)

    def _follow_coupling(self, step: Step, end: Point) -> None:
        squares = (self._diagonal or self._fixed).times(np.square(end.g - step.origin.g))
        share = float(squares.dot(step.move() == 0.0)) / (float(squares.sum()) or math.inf)
        self._coupling += 0.2 * (share - self._coupling)  # a mean over recent steps
        self._solves_faces = self._coupling > (_WEAK if self._solves_faces else _STRONG)

    def measure(self, step: Step, end: Point) -> Products:
        """Learn from a step, and return its products in the first matrix as it then is."""
        if self._follows_coupling and step.bounded:
            self._follow_coupling(step, end)
        unmasked = step.bounded and self._solves_faces
        slopes = end.g - step.origin.g if unmasked else step.gradient_change(end)
        curvature = step.end_slope(end) - step.slope
        if not abs(curvature) > 1e-3 * abs(step.slope):  # that difference has lost its digits
            curvature = float(step.move().dot(slopes))
        if not 0.0 < curvature < math.inf:
            return math.nan, curvature, math.nan
        if not self.ready:
            self._begin(step.move(), slopes * (step.move() != 0.0) if unmasked else slopes)
        factor = 1.0 / (math.sqrt(curvature * self._unit) or math.nan)
        s, y = self._pairs.vacancy()
        np.multiply(step.move(), factor, s)
        np.multiply(slopes, factor * self._unit, y)
        del slopes
        last = self._pairs.last()
        self._quadratic = last is not None and conjugate(s, y, *last) < _QUADRATIC
        if self._diagonal is None:
            # The preconditioner has no inverse to measure s with, so both fits are the short one.
            yy = float(y.dot(self._fixed.times(y)))
            ss = 1.0 / yy if yy else math.nan
        else:
            if unmasked:  # one that did not move shows no curvature
                y = y * (s != 0.0)
            if self._diagonal.learn(s, y):
                self._diagonal.shrink()
            ss, yy = self._diagonal.sizes(s, y)
        if not 0.0 < ss * yy < math.inf:  # the curvature has left the range: begin again
            self.ready = False
            return math.nan, math.nan, math.nan
        self._pairs.add()
        return ss, 1.0, yy

    def absorb(self, s: Vector, y: Vector) -> None:
        """Take in a pair that is no step's, but a product with the Hessian."""
        if 0.0 < (curvature := float(s.dot(y)) * self._unit) < math.inf:
            new_s, new_y = self._pairs.vacancy()
            new_s[:], new_y[:] = s / math.sqrt(curvature), y * (self._unit / math.sqrt(curvature))
            self._pairs.add()

    def _product(self, vector: Vector, length: float, square: float = 0.0) -> tuple[Any, float]:
        """Return the metric times `vector` as a stored array, and the factor that it lacks.

        `square` is the squared norm of the vector, if that is at hand.
        """
        size = math.sqrt(square) if in_range(square) else two_norm(vector) or 1.0
        scaled = np.multiply(vector, 1.0 / size, np.empty(self._n, self._dtype))
        return self._times(scaled, length), size * self._unit

    def _times(self, scaled: Any, length: float) -> Any:
        def first(residual: Any) -> Any:
            product = (self._diagonal or self._fixed).times(residual)
            product *= length
            return product

        return self._pairs.times(scaled, first)

    def inverse_hessian(self, vector: Vector, length: float) -> Vector:
        product, factor = self._product(vector, length)
        result: Vector = np.multiply(product, factor, dtype=float)
        return result

    def step(self, origin: Point, length: float) -> Step:
        """Return a step whose own length is 1: that of the rule is inside the metric."""
        gradient = origin.projected_gradient()
        scale = length * (1.0 if self._diagonal is None else float(self._diagonal.typical))
        if self._pairs.stored < _SETTLING or self._quadratic:
            self._first_scale = scale
        elif not self._first_scale / _STALE < scale < self._first_scale * _STALE:
            self._pairs.forget()
        step = self._step(origin, gradient, length)
        if -math.inf < step.slope < 0.0:
            return step
        self.forget_pairs()
        if self._diagonal is None:
            return self._fixed.step(origin, length * self._unit)
        step = self._along(origin, *self._product(gradient, length))
        if -math.inf < step.slope < 0.0:
            return step
        return self._fixed.step(origin, self._fixed.first_length(origin))  # out of range

    def _step(self, origin: Point, gradient: Vector, length: float) -> Step:
        box = origin.box
        if not box.bounded or (box.normal is None and np.count_nonzero(origin.free) == self._n):
            step = self._along(origin, *self._product(gradient, length, origin.gg))
            if not (box.bounded and step.is_cut()):
                return step
        size = two_norm(gradient) or 1.0
        scaled = np.multiply(gradient, 1.0 / size, np.empty(self._n, self._dtype))

        def masked(free: Mask, gradients: list[Any], moves: Any) -> list[Any]:
            found = [
                self._times(each * free, length) * np.negative(free, dtype=each.dtype)
                for each in gradients
            ]
            return found if moves is None else [found[0] + moves, *found[1:]]

        try:
            diagonal = self._diagonal if self._solves_faces else None
            solve = masked if diagonal is None else self._pairs.on_faces(diagonal.entries * length)
            return face_step(solve, origin, scaled, size * self._unit, partial(self._along, origin))
        except np.linalg.LinAlgError:
            return self._along(origin, 0.0 * gradient)

    projected_step = step

    def _along(self, origin: Point, direction: Any, factor: float = -1.0) -> PathStep:
        def weights() -> Vector:  # a variable that its bound holds is to stay there
            free = origin.free
            return np.array(free if self._diagonal is None else self._diagonal.times(free), float)

        def displacement(length: float) -> Vector:
            move: Vector = np.multiply(direction, -length * factor, dtype=float)
            return move

        return PathStep(origin, 1.0, displacement, origin.box.in_metric(weights))
