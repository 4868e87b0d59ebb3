"""Finite differences that stay inside the bounds, and choose a step for each variable.

Steps follow each variable's size, curvature and the function's noise, in the spirit of Gill,
Murray, Saunders and Wright (1983).
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.evaluation import GradientError
from ..core.sizes import Sizes
from ..core.vectors import Mask, Vector
from .noise import measure_noise
from .stencil import Batch, Stencils

#: No step exceeds this fraction of its variable's size, or of 1 if that is more.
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
    """What has been learned about differencing one function: of order 1, then of 2 and 4.

    Attributes
    ----------
    measured_noise
        The noise that was last measured in each output, where it exceeded that of rounding.
    """

    def __init__(self, batch: Batch, box: Box, given: StepSizes) -> None:
        self.batch, self.box, self._given = batch, box, given
        self._typical, self._movable = given.sizes.typical(), box.lower < box.upper
        self._steps, self._least_forward = np.zeros((2, box.lower.size))
        #: The size of each output's terms at the last point, and its largest value so far.
        self._terms: Any = None
        self._largest: Any = 0.0
        self._noise_due = False
        self.order = 1
        self.measured_noise: Any = 0.0

    def sharpen(self) -> bool:
        if self.order >= 4:
            return False
        self.order, self._steps, self._noise_due = 2 * self.order, 0.0 * self._steps, True
        return True

    def resolves(self, origin: Vector, end: Vector) -> bool:
        return self.order > 1 or bool((np.abs(end - origin) > _SHORTEST_MOVE * self._steps).any())

    def at(self, x: Vector, values: Vector, precision: float) -> Derivative:
        """Differentiate at `x`, where the outputs are `values`, known to relative `precision`."""
        sizes = np.maximum(np.abs(x), self._typical)
        level = self._value_noise(x, values, sizes, precision)
        result = Derivative(self, x, values, sizes, level, precision)
        self._largest = np.fmax(self._largest, np.abs(values))
        (self._forward if self.order == 1 else self._tune)(result)
        terms = np.abs(x) @ np.abs(result.matrix)
        self._terms = np.where(terms < np.inf, terms, 0.0)
        return result

    def _value_noise(self, x: Vector, values: Vector, sizes: Vector, precision: float) -> Vector:
        """Return the noise in each output: that of rounding it and x, or else as measured."""
        rounding = precision * (np.abs(values) + (0.0 if self._terms is None else self._terms))
        if self._noise_due:
            self._noise_due, steps = False, math.sqrt(precision) * sizes
            found = measure_noise(self.batch, x, steps, self.box, rounding, values)
            self.measured_noise = np.where(found > rounding, found, 0.0)
        level: Vector = np.maximum(rounding, self.measured_noise)
        return level

    def _users_steps(self, at: Derivative) -> Vector:
        """Return the steps that the options ask for, and 0 where they do not."""
        absolute, relative = self._given.absolute, self._given.relative
        steps = at.sizes * (0.0 if relative is None else relative)
        return steps if absolute is None else np.where(at.x + absolute != at.x, absolute, steps)

    def _forward(self, at: Derivative) -> None:
        own, root = self._users_steps(at), math.sqrt(at.precision)
        steps = np.where(own > 0.0, own, np.maximum(root * at.sizes, self._least_forward))
        self._steps = steps
        at.place(self._movable, steps)
        # A start near zero understates a variable's size: grow a step that changes nothing.
        pending, grown = self._movable & (own == 0.0) & (self._terms is None), steps
        while pending.any():
            changes = np.abs(at.matrix) * grown[:, None]
            resolved = pending & (changes > _RESOLVED**2 * at.level).any(axis=1)
            found = resolved & (grown > steps)
            self._typical[found] = np.maximum(self._typical, np.minimum(grown / root, 1.0))[found]
            self._least_forward[found] = steps[found] = grown[found]
            grown = grown * _GROWTH**2
            pending &= ~resolved & (grown <= at.longest_steps)
            at.place(pending, grown)

    def _tune(self, at: Derivative) -> None:
        """Place stencils whose steps are near the best that their own curvature suggests."""
        own, precision = self._users_steps(at), at.precision
        shortest = precision**0.75 * np.maximum(np.abs(at.x), 1e-6 * at.sizes)
        longest, usual = at.longest_steps, precision ** (1 / (self.order + 1)) * at.sizes
        if (given := own > 0.0).any():  # kept, unless rounding would then exceed the tolerance
            needed = _RESOLVED * np.max(at.level) / (self._given.tolerance or math.inf)
            longest = np.where(given, np.maximum(own, np.minimum(longest, needed)), longest)
            shortest, usual = np.where(given, own, shortest), np.where(given, own, usual)
        steps, pending = np.where(self._steps > 0.0, self._steps, usual), self._movable.copy()
        for _ in range(_ATTEMPTS):
            steps = np.minimum(np.maximum(steps, shortest), longest)
            at.place(pending, steps)
            used = np.abs(at.stencils.steps)
            self._steps = best = np.minimum(np.maximum(self._best_steps(at), shortest), longest)
            pending &= (best < used / _GROWTH) | ((best > 0.3 * _GROWTH * used) & (used == steps))
            if not pending.any():
                break
            steps = best

    def _best_steps(self, at: Derivative) -> Vector:
        steps, precision, order = np.abs(at.stencils.steps), at.precision, self.order
        linear = np.abs(at.matrix) * steps[:, None]
        quadratic = np.abs(at.stencils.second_derivative()) * steps[:, None] ** 2
        level = at.level + precision * (linear + quadratic) + 1e-300
        clarity = np.max(quadratic / level, axis=1, initial=0.0)
        # A straight line needs no longer step once its slope is precise.
        precise = ((linear > level * precision ** (-2 / 3)) | (linear == 0.0)).all(axis=1)
        straight = np.where(precise & linear.any(axis=1), steps, _GROWTH * steps)
        # Over `unit`, curvature changes f by its noise. Over `span`, curvature itself may change.
        unit = steps / np.sqrt(clarity)
        fraction = np.max(quadratic / (self._largest + quadratic + 1e-300), axis=1, initial=1e-300)
        span = np.minimum(unit / math.sqrt(precision), steps / np.sqrt(fraction))
        ratio = (np.minimum(span, at.sizes) / unit) ** ((order - 1) / (order + 1))
        best = np.where(clarity < _RESOLVED, straight, unit * np.maximum(_RESOLVED, ratio))
        return np.where(np.isfinite(linear + quadratic).all(axis=1), best, steps / _GROWTH**2)


class Derivative:
    """The differences at one point.

    Attributes
    ----------
    matrix
        A row for each variable and a column for each output. That of a fixed variable is zero.
    level
        The noise in each output.
    """

    matrix: Vector

    def __init__(
        self,
        source: Differences,
        x: Vector,
        values: Vector,
        sizes: Vector,
        level: Vector,
        precision: float,
    ) -> None:
        self._batch, self._box, self.order = source.batch, source.box, source.order
        self.x, self._values, self.sizes = x, values, sizes
        self.level, self.precision = level, precision
        self.stencils = Stencils(self._batch, self._box, x, values)

    @property
    def longest_steps(self) -> Vector:
        return _LONGEST * np.maximum(self.sizes, 1.0)

    def place(self, which: Mask, steps: Vector) -> None:
        """Give some variables the best stencil that fits in the box and the function's domain."""
        above, below = self._box.upper - self.x, self.x - self._box.lower
        reach = 1 if self.order == 1 else self.order + 2  # with the points that `error` adds
        up, down = np.minimum(steps, above / reach), -np.minimum(steps, below / reach)
        sides = (np.where(up >= -down, up, down), np.where(up >= -down, down, up))
        pending = which
        if self.order > 1:
            fits = which & (np.minimum(above, below) >= steps * reach / 2)
            pending = which & ~self._try(fits, steps, True)
        for side in sides:
            if pending.any() or side is sides[0]:
                pending = pending & ~self._try(pending & (side != 0.0), side, False)

    def _try(self, which: Mask, steps: Vector, central: bool) -> Mask:
        """Place stencils, and mark those that gave finite slopes."""
        self.stencils.place(which, steps, central)
        self.matrix = self.stencils.derivative(self.order)
        finite: Mask = which & np.isfinite(self.matrix).all(axis=1)
        return finite

    def noise(self) -> Vector:
        """Return the noise in each entry. The order must be at least 2."""
        # No representable x may have a smaller slope than the second term.
        rounding = self.precision * np.abs(self.x[:, None] * self.stencils.second_derivative())
        noise: Vector = self.stencils.noise_gain(self.order) * self.level + rounding
        return noise

    def error(self) -> GradientError:
        """Estimate the error in each entry, by raising the order."""
        stencils, noise = self.stencils, self.noise()
        steps = np.where(stencils.steps != 0.0, np.abs(stencils.steps), np.inf)[:, None]
        rough = np.maximum(stencils.roughness() - 8.0 * self.level / steps, 0.0)
        error = np.abs(stencils.derivative(self.order + 2) - self.matrix) + noise
        nearby = np.abs(self.matrix) + np.abs(stencils.second_derivative()) * self.sizes[:, None]
        bound = np.where(np.isnan(error + rough), np.inf, error + rough)
        return GradientError(bound, rough <= noise, error <= 1e-3 * nearby)

    def hessian(self, weights: Vector) -> Vector:
        """Return the Hessian of the weighted outputs, from second differences."""
        above, below = self._box.upper - self.x, self.x - self._box.lower
        # Steps for a slope leave few digits in a second difference, so these are longer.
        factor = self.precision ** (-1 / 4 if self.order == 1 else -1 / 12)
        steps = np.minimum(factor * np.abs(self.stencils.steps), self.longest_steps)
        steps = np.minimum(steps, np.maximum(above, below) / 2)
        sides = [np.where(above >= 2 * steps, steps, -steps)]
        if (steps > 0.1 * _LONGEST * self.sizes).any():  # one side alone would be too biased
            sides.append(np.where(below >= 2 * steps, -steps, steps))
        matrices = [self._one_sided_hessian((self.x + side) - self.x, weights) for side in sides]
        mean: Vector = np.mean(matrices, axis=0)
        return mean

    def _one_sided_hessian(self, steps: Vector, weights: Vector) -> Vector:
        used, moves = np.flatnonzero(steps), np.diag(steps)
        rows, columns = (used[part] for part in np.tril_indices(used.size))

        def changes(shifts: Iterable[Vector]) -> Vector:
            values = self._batch(self._box.project(self.x + shift) for shift in shifts)
            return np.array([weights @ (value - self._values) for value in values])

        single, matrix = np.zeros(steps.size), np.zeros_like(moves)
        single[used] = changes(moves[used])
        double = changes(moves[i] + moves[j] for i, j in zip(rows, columns, strict=True))
        second = (double - single[rows] - single[columns]) / steps[rows] / steps[columns]
        matrix[rows, columns] = matrix[columns, rows] = second
        return matrix
