"""Finite differences that stay inside the bounds, and choose a step for each variable.

Steps follow each variable's size, curvature and the function's noise, in the spirit of Gill,
Murray, Saunders and Wright (1983).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.sizes import Sizes
from ..core.stopping import GradientError
from ..core.vectors import Vector
from .noise import measure_noise
from .stencil import Stencil

#: No step exceeds this share of its variable's size, or of 1 if that is more.
_LONGEST = 1e-2
#: A difference is resolved if it is this many times the noise.
_RESOLVED = 16.0
#: An unresolved step grows by this factor; one that is further than this from its best is redone.
_GROWTH = 30.0
_ATTEMPTS = 5
#: Forward differences shift the solution by about their step, so they cannot judge a move that
#: is shorter than this many of them.
_SHORTEST_MOVE = 300.0


@dataclass(frozen=True)
class StepSizes:
    """What bears on steps: the sizes, and the options `eps`, `finite_diff_rel_step` and `gtol`."""

    sizes: Sizes
    absolute: Vector | None = None
    relative: Vector | None = None
    tolerance: float = 0.0


class Differences:
    """Derivatives of a scalar or vector function: of order 1, and of 2 and 4 once sharpened.

    A result has one row for each variable. That of a fixed variable is zero.

    Attributes
    ----------
    measured_noise
        The noise that was last measured in each output, where it exceeded that of rounding.
    noise
        The noise in each entry of the last derivative, from order 2 on.
    """

    def __init__(self, function: Callable[[Vector], Any], box: Box, steps: StepSizes) -> None:
        self._function, self._box, self._given = function, box, steps
        self._typical = steps.sizes.typical()
        self._steps, self._least_forward = np.zeros((2, box.lower.size))
        self._stencils: dict[int, Stencil] = {}
        self._derivative: Any = None
        self._largest: Any = 0.0
        self._measure = False
        self.order = 1
        self.measured_noise: Any = 0.0
        self.noise: Any = None

    def sharpen(self, most: int = 4) -> bool:
        if self.order >= most:
            return False
        self.order *= 2
        self._steps.fill(0.0)
        self._measure = True
        return True

    def resolves(self, origin: Vector, end: Vector) -> bool:
        return self.order > 1 or bool((np.abs(end - origin) > _SHORTEST_MOVE * self._steps).any())

    def derivative(self, x: Vector, value: Any, precision: float) -> Vector:
        """Differentiate at `x`, where the function is `value`, known to relative `precision`."""
        self._x, self._value, self._precision = x, value, precision
        self._size = np.maximum(np.abs(x), self._typical)
        self._level = self._value_noise()
        self._largest = np.fmax(self._largest, np.abs(value))
        result, noise = np.zeros((2, x.size, *np.shape(value)))
        for index in np.flatnonzero(self._box.lower < self._box.upper).tolist():
            stencil = self._forward(index) if self.order == 1 else self._tuned(index)
            self._stencils[index] = stencil
            result[index] = stencil.derivative(self.order)
            noise[index] = stencil.noise_gain(self.order) * self._level
            if self.order > 1:  # no representable x may have a smaller slope than this
                noise[index] += precision * abs(x[index]) * np.abs(stencil.second_derivative())
        self._derivative, self.noise = result, noise if self.order > 1 else None
        return np.array(result)

    def _value_noise(self) -> Any:
        """Return the noise in each output: that of rounding it and x, or else as measured."""
        terms = 0.0 if self._derivative is None else np.abs(self._x) @ np.abs(self._derivative)
        rounding = self._precision * (np.abs(self._value) + np.where(terms < np.inf, terms, 0.0))
        if self._measure:
            self._measure = False
            steps = math.sqrt(self._precision) * self._size
            found = measure_noise(self._function, self._x, self._value, steps, self._box, rounding)
            self.measured_noise = np.where(found > rounding, found, 0.0)
        return np.maximum(rounding, self.measured_noise)

    def _change(self, index: int, offset: float) -> tuple[float, Any]:
        work, here = self._x.copy(), self._x[index]
        work[index] = min(max(here + offset, self._box.lower[index]), self._box.upper[index])
        return float(work[index] - here), self._function(work) - self._value

    def _stencil(self, index: int, step: float) -> Stencil:
        """Return the best stencil that fits in the box and in the function's domain."""
        here, change = self._x[index], partial(self._change, index)
        above, below = self._box.upper[index] - here, here - self._box.lower[index]
        reach = 1 if self.order == 1 else self.order + 2  # with the points that `error` adds
        sides = sorted([min(step, above / reach), -min(step, below / reach)], key=lambda s: -abs(s))
        candidates = [Stencil(change, float(side), False) for side in sides if side]
        if self.order > 1 and min(above, below) >= step * reach / 2:
            candidates.insert(0, Stencil(change, step, True))
        finite = (item for item in candidates if np.isfinite(item.derivative(self.order)).all())
        return next(finite, candidates[0] if candidates else Stencil(change, step, False))

    def _users_step(self, index: int) -> float:
        """Return the step that the options ask for, or 0."""
        given, here = self._given, self._x[index]
        if given.absolute is not None and here + given.absolute[index] != here:
            return float(given.absolute[index])
        return 0.0 if given.relative is None else float(given.relative[index] * self._size[index])

    def _longest(self, index: int) -> float:
        return _LONGEST * max(float(self._size[index]), 1.0)

    def _forward(self, index: int) -> Stencil:
        own = self._users_step(index)
        usual = max(math.sqrt(self._precision) * self._size[index], self._least_forward[index])
        step = self._steps[index] = own or usual
        first = stencil = self._stencil(index, step)
        if own or self._derivative is not None:
            return first
        # A start near zero understates a variable's size: grow a step that changes nothing.
        while not np.any(np.abs(stencil.derivative(1)) * step > _RESOLVED**2 * self._level):
            step *= _GROWTH**2
            if step > self._longest(index):
                return first
            stencil = self._stencil(index, step)
        if stencil is not first:
            self._typical[index] = max(
                self._typical[index], min(step / math.sqrt(self._precision), 1.0)
            )
            self._least_forward[index] = self._steps[index] = step
        return stencil

    def _tuned(self, index: int) -> Stencil:
        """Return a stencil whose step is near the best one that its own curvature suggests."""
        size, own = float(self._size[index]), self._users_step(index)
        shortest = self._precision**0.75 * max(abs(self._x[index]), 1e-6 * size)
        step = self._steps[index] or own or self._precision ** (1 / (self.order + 1)) * size
        shortest, longest = own or shortest, max(self._longest(index), own)
        if own:  # it is kept, unless rounding alone would then exceed the tolerance
            needed = _RESOLVED * np.max(self._level) / (self._given.tolerance or math.inf)
            longest = max(own, min(longest, needed))
        for _ in range(_ATTEMPTS):
            stencil = self._stencil(index, step := min(max(step, shortest), longest))
            used, best = abs(stencil.step), self._best_step(stencil, size)
            best = self._steps[index] = min(max(best, shortest), longest)
            if best < used / _GROWTH or (best > 0.3 * _GROWTH * used and used == step):
                step = best
            else:
                break
        return stencil

    def _best_step(self, stencil: Stencil, size: float) -> float:
        step, precision = abs(stencil.step), self._precision
        slope = np.abs(stencil.derivative(self.order)) * step
        bend = np.abs(stencil.second_derivative()) * step * step
        if not np.isfinite(slope + bend).all():
            return step / _GROWTH**2
        level = self._level + precision * (slope + bend) + 1e-300
        clarity = float(np.max(bend / level, initial=0.0))
        if clarity < _RESOLVED:  # a straight line needs no longer step once its slope is precise
            precise = np.all((slope > level * precision ** (-2 / 3)) | (slope == 0)) and np.any(
                slope
            )
            return step if precise else _GROWTH * step
        # Over `unit`, curvature changes f by its noise. Over `span`, curvature itself may change.
        unit = step / math.sqrt(clarity)
        share = float(np.max(bend / (self._largest + bend + 1e-300)))
        span = min(unit / math.sqrt(precision), step / math.sqrt(share or 1e-300), size)
        return float(unit * max(_RESOLVED, (span / unit) ** ((self.order - 1) / (self.order + 1))))

    def error(self) -> GradientError:
        """Estimate the error of the last derivative, by raising its order."""
        bound = np.zeros_like(self._derivative)
        smooth, resolved = np.ones((2, *bound.shape), dtype=bool)
        for index, stencil in self._stencils.items():
            slope, noise = self._derivative[index], self.noise[index]
            blur = np.maximum(stencil.blur() - 8.0 * self._level / abs(stencil.step), 0.0)
            plain = np.abs(stencil.derivative(self.order + 2) - slope) + noise
            nearby = np.abs(slope) + np.abs(stencil.second_derivative()) * self._size[index]
            bound[index], smooth[index] = plain + blur, blur <= noise
            resolved[index] = plain <= 1e-3 * nearby
        return GradientError(np.where(np.isnan(bound), np.inf, bound), smooth, resolved)

    def hessian(self, weights: Any = 1.0) -> Vector:
        """Return the Hessian of the weighted outputs, at the point of the last derivative."""
        x, box = self._x, self._box
        # Steps for a slope leave few digits in a second difference, so these are longer.
        factor = self._precision ** (-1 / 4 if self.order == 1 else -1 / 12)
        above, below = box.upper - x, x - box.lower
        steps = np.minimum(factor * self._steps, _LONGEST * np.maximum(self._size, 1.0))
        steps = np.minimum(steps, np.maximum(above, below) / 2)
        long = (steps > 0.1 * _LONGEST * self._size).any()  # so that one side would be too biased
        sides = [
            np.where(above >= 2 * steps, steps, -steps),
            np.where(below >= 2 * steps, -steps, steps),
        ]
        matrices = [self._one_sided_hessian((x + side) - x, weights) for side in sides[: 1 + long]]
        mean: Vector = np.mean(matrices, axis=0)
        return mean

    def _one_sided_hessian(self, steps: Vector, weights: Any) -> Vector:
        x, box, matrix = self._x, self._box, np.zeros((steps.size, steps.size))

        def change(*indices: int) -> float:
            work = x.copy()
            np.add.at(work, list(indices), steps[list(indices)])
            return float(np.dot(weights, self._function(box.project(work)) - self._value))

        single = {index: change(index) for index in np.flatnonzero(steps).tolist()}
        for row in single:
            for column in (index for index in single if index <= row):
                bend = change(row, column) - single[row] - single[column]
                matrix[row, column] = matrix[column, row] = bend / steps[row] / steps[column]
        return matrix
