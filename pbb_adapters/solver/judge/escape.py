"""Leaving a saddle or a plateau by values alone, with a step whose length is not known."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.point import Point
from ...foundation.core.sizes import nudged
from ...foundation.core.vectors import max_norm
from ...foundation.problem.tolerances import NOISE_MARGIN
from .face import UNPRICED, Face
from .local_model import Prediction

#: The first multiple of a direction that is as large as x; the least; and the least where the
#: Hessian has shown no negative curvature along it.
_FIRST, _SHORTEST, _SHORTEST_TOGETHER = 0.1, 1e-9, 1e-2
#: The most; and the most for variables that started at 0, of whose size nothing is known. Only
#: negative curvature, or an f that is level in every variable, is reason to call it so far away.
_LONGEST, _LONGEST_FROM_ZERO = 10.0, 1e9
#: A length that changes nothing is multiplied by this.
_GROWTH = 100.0
#: A length that raises f is divided by the first factor. The search ends when it is within the
#: second of one that changes nothing.
_SHRINKAGE, _NARROW = 10.0, 4.0
#: It also ends when two rises fit one parabola to this fraction, and so does a last one, of
#: only this many times the noise.
_PARABOLA, _CLEAR_RISE = 0.2, 1e3
#: A length that lowers f is multiplied by this for as long as that lowers it further.
_STRETCH = 3.0
#: At most so many variables without slope or curvature are tried one by one.
_MOST_LEVEL = 10
#: A variable is near its bound within this fraction of its size.
_NEAR_BOUND = 1e-3
#: A slope that holds a variable on its bound is tested over this fraction of its size.
_INWARD = 1e-5
#: Where x has grown by this factor, rounding may hide a slope that leads further still.
_GROWN = 1e7


def ways_out(face: Face, prediction: Prediction, negligible: float) -> Iterator[Point]:
    """Yield lower points. A slope is none if it changes f by a `negligible` amount over a size."""
    problem, point, sizes = face.problem, face.point, face.sizes()
    x, start, negative = point.x, problem.origin.x, prediction.negative_curvature
    if prediction.valley_step is not None and prediction.valley_step.any():
        yield from _Line(face, prediction.valley_step / sizes).search(1.0, 1e-2, 1.0)
    level = np.zeros(x.size, dtype=bool) if prediction.level is None else prediction.level
    if level.any():
        noise = 0.0 if point.noise is None else NOISE_MARGIN * point.noise
        level = level & ((np.abs(point.g) - noise) * sizes <= negligible)
    is_level, may_go_far = True, negative is not None or bool(level.all())
    if negative is not None or prediction.flat is not None or level.any():
        # A product of variables that are all 0 changes only when they move together.
        signs = _inward(face)
        if level.any() or np.count_nonzero(signs) > 1:
            inner = level & (signs == 0)
            is_upward = (x - problem.box.lower < sizes) | (nudged(0.0 * x, sizes) > 0.0)
            signs[inner] = np.where(is_upward[inner], 1, -1)
            together = _Line(face, signs)
            yield from together.explore(_SHORTEST_TOGETHER, may_go_far, bool(inner.any()))
            is_level = together.is_level
            if not is_level and np.count_nonzero(inner) > 1:
                signs[inner.argmax()] *= -1  # an even product has one sign along a whole line
                yield from together.explore(_SHORTEST_TOGETHER, may_go_far, both_ways=False)
    if negative is not None:
        yield from _Line(face, negative / sizes, is_concave=True).explore(_SHORTEST, may_go_far)
    # Under constraints, such variables are mostly those of a degenerate linear part.
    if not is_level and not face.active.any():
        suspects = np.flatnonzero(level)[:_MOST_LEVEL]
        unused = level & (x == start) & (point.g == 0.0)
        if np.count_nonzero(unused[suspects]) > 1:  # one line may show that f ignores them all
            ignored = _Line(face, unused * nudged(0.0 * x, 1.0 + 0.0 * x, 1.0))
            yield from ignored.explore(_SHORTEST_TOGETHER, may_go_far)
            suspects = suspects[~(unused[suspects] & ignored.is_level)]
            del ignored
        for index in suspects.tolist():
            alone = _Line(face, np.eye(1, x.size, index, bool)[0])
            yield from alone.explore(_SHORTEST, may_go_far)
    is_fallible = face.differenced or problem.functions.supplied()[0]
    if is_fallible and problem.rows is None and not face.free.all():
        # Only its slope holds a variable on a bound, so the values are asked too.
        signs = np.sign(point.g).astype(np.int8) * ~face.free
        yield from _Line(face, signs).search(*[_INWARD] * 3)
    if max_norm(x) > _GROWN * max(1.0, max_norm(start)) and point.noise is not None:
        yield from _Line(face, (x - start) / sizes).search(1.0, 1.0, 1.0)


def _inward(face: Face) -> Any:
    """Return 1 or -1 for each variable that is near a bound, with no slope that holds it there."""
    point, box, reach = face.point, face.problem.box, _NEAR_BOUND * face.sizes()
    sides = np.where(point.x <= box.lower + reach, 1.0, -1.0 * (point.x >= box.upper - reach))
    return sides.astype(np.int8) * (face.free | (point.evaluation.gradient() == 0.0))


class _Line:
    """The multiples of a direction, as near as the bounds and constraints allow.

    The direction is in units of the sizes, so that mere signs take a byte each.

    Attributes
    ----------
    is_level
        Whether no trial has changed f.
    """

    def __init__(self, face: Face, direction: Any, is_concave: bool = False) -> None:
        self._is_concave = is_concave
        self._face, self._direction, self.is_level = face, direction, True
        self._by_factors, self._noise = False, face.noise
        if face.problem.rows is not None:  # f also changes as far as the constraints do
            point = face.point
            slope = max_norm(np.nan_to_num(point.evaluation.gradient() * face.sizes() * face.free))
            self._noise += 10.0 * UNPRICED * (slope + face.terms)
            self._noise += 2.0 * float(np.abs(point.multipliers) @ point.violations)

    def explore(self, shortest: float, may_go_far: bool, both_ways: bool = True) -> Iterator[Point]:
        """Search along a direction that is as large as x, at all lengths."""
        face, self._by_factors = self._face, True
        is_known = face.problem.sizes.start[self._direction != 0.0].all()
        longest = _LONGEST
        if not is_known:  # they may be as large as any other
            ratio = max_norm(face.point.x) / (max_norm(self._direction * face.sizes()) or 1.0)
            longest = _LONGEST_FROM_ZERO if may_go_far else _LONGEST * max(ratio, 1.0)
        for side in (1.0, -1.0)[: 1 + both_ways]:
            yield from self.search(side * _FIRST, shortest, longest)

    def search(self, first: float, shortest: float, longest: float) -> Iterator[Point]:
        """Yield a lower point, if one lies between the level lengths and those that rise."""
        length, level, rising, curvature = abs(first), 0.0, math.inf, math.nan
        while length >= shortest:
            there, change = self._trial(multiple := math.copysign(length, first))
            if there is not None and change < -self._noise:
                while abs(multiple := _STRETCH * multiple) <= longest:
                    if not (further := self._trial(multiple))[1] < change:
                        break
                    there, change = further
                if there is not None and (point := self._face.objective.complete(there)).finite:
                    yield point
                return
            is_still, there = there is self._face.point.evaluation, None  # to free its memory
            self.is_level &= change <= self._noise
            if self._noise < change < math.inf:
                curvature, earlier = change / length**2, curvature
                is_parabola = abs(curvature - earlier) < _PARABOLA * curvature
                if is_parabola and not self._is_concave and self._is_convex(multiple, change):
                    return
            level, rising = (length, rising) if change <= self._noise else (level, length)
            if is_still or rising <= _NARROW * level or level >= longest:
                return
            if rising == math.inf:
                length = min(_GROWTH * length, longest)
            else:
                length = math.sqrt(level * rising) if level else rising / _SHRINKAGE

    def _is_convex(self, multiple: float, change: float) -> bool:
        """Return whether a parabola holds down to the noise, as it does not over a narrow dip."""
        least = min(_CLEAR_RISE * self._noise, change)
        rise = self._trial(multiple * math.sqrt(least / change))[1]
        return 0.5 * least < rise < 2.0 * least

    def _trial(self, multiple: float) -> tuple[Evaluation | None, float]:
        """Return the end of a step and the change in the Lagrangian, which may be infinite."""
        face, x, step = self._face, self._face.point.x, multiple * self._direction
        step *= face.sizes()
        if self._by_factors:  # for a variable that has grown, the way down may be near 0
            shrinks = (step * x < 0.0) & (np.abs(x) >= face.sizes())
            step[shrinks] = x[shrinks] * np.expm1(step[shrinks] / x[shrinks])
        if np.array_equal(end := face.point.beside(step), x):
            return face.point.evaluation, 0.0
        del step
        # A decrease counts only once it is seen where the active constraints hold again.
        for is_strict in (False, True)[: 1 + bool(face.active.any())]:
            if (there := face.feasible_near(end, is_strict)) is None:
                return None, math.inf
            end, change = there.x, face.objective.value(there) - face.value
            change = there.f - face.point.evaluation.f if is_strict else change
            if not change < -self._noise:
                break
        return there, change if math.isfinite(change) else math.inf
