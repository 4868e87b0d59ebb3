"""Differences along each variable: where to evaluate, and what the values say."""

from __future__ import annotations

import math

import numpy as np

from ..core.box import Box
from ..core.vectors import Mask, Vector
from .pattern import Batch, Pattern

_CENTRAL = (1.0, -1.0, 2.0, -2.0, 3.0, -3.0)
_ONE_SIDED = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0)


class Stencils:
    """Secant slopes from one point, at multiples of `steps`. Any number of them give that order.

    Results are entries of the pattern. Those of a variable are zero if its step is.
    """

    def __init__(self, batch: Batch, pattern: Pattern, box: Box, x: Vector, values: Vector) -> None:
        self._pattern, self._spread = pattern, pattern.of_variables
        self._batch, self._box, self._x, self._values, n = batch, box, x, values, x.size
        self.steps, self._central = np.zeros(n), np.zeros(n, dtype=bool)
        self._offsets: list[Vector] = []
        self._slopes: list[Vector] = []
        #: The slopes that each variable has, and that all have; and the weights of each order.
        self._taken, self._complete = np.zeros(n, dtype=int), 0
        self._known_weights: dict[int, list[Vector]] = {}

    def place(self, which: Mask, steps: Vector, central: bool) -> None:
        """Give some variables new steps, and forget what was known of them."""
        self.steps[which], self._central[which] = steps[which], central
        self._taken[which], self._complete, self._known_weights = 0, 0, {}

    def forward(self, steps: Vector) -> Vector | None:
        """Return plain forward differences, if there is room for all of them, as usual."""
        x, n = self._x, self._x.size
        ends = x + steps
        offsets = ends - x
        if np.count_nonzero(offsets) < n or np.count_nonzero(ends >= self._box.upper):
            return None
        slopes = self._pattern.changes(self._batch, x, self._values, ends, ends > x)
        slopes /= self._spread(offsets)
        self.steps, self._offsets, self._slopes = steps.copy(), [offsets], [slopes]
        self._taken.fill(1)
        return slopes

    def _take(self, count: int) -> tuple[list[Vector], list[Vector]]:
        for k in range(self._complete, count):
            missing = self._taken <= k
            if not np.count_nonzero(missing):
                continue
            multiples = np.where(self._central, _CENTRAL[k], _ONE_SIDED[k])
            wanted = multiples * self.steps * missing
            ends = self._box.project(self._x + wanted)
            offsets = ends - self._x
            changes = self._pattern.changes(self._batch, self._x, self._values, ends, wanted != 0.0)
            usable = offsets != 0.0
            for earlier in self._offsets[:k]:
                usable &= offsets != earlier
            offsets = np.where(usable, offsets, np.where(wanted != 0.0, wanted, multiples))
            changes /= self._spread(np.where(usable | (wanted == 0.0), offsets, np.nan))
            if k == len(self._offsets):
                self._offsets.append(offsets)
                self._slopes.append(changes)
            else:
                self._offsets[k][missing] = offsets[missing]
                np.copyto(self._slopes[k], changes, where=self._spread(missing))
            self._taken[missing] = k + 1
        self._complete = max(self._complete, count)
        return self._offsets[:count], self._slopes[:count]

    def _weights(self, order: int) -> list[Vector]:
        """Return the weights that extrapolate the slopes to an offset of zero."""
        if order not in self._known_weights:
            offsets = self._take(order)[0]
            factors = ([b / (b - a) for b in offsets if b is not a] for a in offsets)
            ones = np.ones(self.steps.size)
            self._known_weights[order] = [math.prod(each, start=ones) for each in factors]
        return self._known_weights[order]

    def derivative(self, order: int) -> Vector:
        slopes = self._take(order)[1]
        if order == 1:
            return slopes[0]
        terms = [self._spread(w) * s for w, s in zip(self._weights(order), slopes, strict=True)]
        return sum(terms[1:], terms[0])

    def noise_gain(self, order: int) -> Vector:
        """Return the factors by which noise in the values enters the derivatives."""
        parts = [w / a for w, a in zip(self._weights(order), self._take(order)[0], strict=True)]
        gains = np.hypot.reduce([*parts, sum(parts[1:], parts[0])]) * (self.steps != 0.0)
        return self._spread(gains)

    def second_derivative(self) -> Vector:
        offsets, slopes = self._take(2)
        return 2.0 * (slopes[0] - slopes[1]) / self._spread(offsets[0] - offsets[1])

    def roughness(self) -> Vector:
        """Return how far the slopes fail to drift apart as the step doubles.

        They do on a smooth function, but not across a kink or a narrow feature.
        """
        slopes = self._take(4)[1]
        wide = np.where(self._spread(self._central), slopes[2], slopes[1]) - slopes[3]
        return np.maximum(1.5 * np.abs(slopes[0] - slopes[1]) - np.abs(wide), 0.0)
