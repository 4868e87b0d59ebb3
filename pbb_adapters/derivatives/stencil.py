"""Differences along each variable: where to evaluate, and what the values say."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.vectors import Mask, Vector

_CENTRAL = (1.0, -1.0, 2.0, -2.0, 3.0, -3.0)
_ONE_SIDED = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0)

#: Returns the outputs of a function at each of some points.
Batch = Callable[[Iterable[Vector]], Iterable[Any]]


class Stencils:
    """Secant slopes from one point, at multiples of `steps`. Any number of them give that order.

    Results have a row for each variable, which is zero if its step is.
    """

    def __init__(self, batch: Batch, box: Box, x: Vector, values: Vector) -> None:
        self._batch, self._box, self._x, self._values, n = batch, box, x, values, x.size
        self.steps, self._central = np.zeros(n), np.zeros(n, dtype=bool)
        self._offsets: list[Vector] = []
        self._slopes: list[Vector] = []
        self._taken = np.zeros(n, dtype=int)

    def place(self, which: Mask, steps: Vector, central: bool) -> None:
        """Give some variables new steps, and forget what was known of them."""
        self.steps[which], self._central[which] = steps[which], central
        self._taken[which] = 0

    def _changes(self, offsets: Vector) -> tuple[Vector, Vector]:
        """Return the offsets as they are rounded, and the changes in the outputs at each."""
        ends = self._box.project(self._x + offsets)
        moved, changes = np.flatnonzero(offsets), np.zeros((ends.size, self._values.size))

        def point(index: int) -> Vector:
            x = self._x.copy()
            x[index] = ends[index]
            return x

        if moved.size:
            outputs = list(self._batch(map(point, moved.tolist())))
            changes[moved] = np.reshape(outputs, (moved.size, -1)) - self._values
        return ends - self._x, changes

    def _take(self, count: int) -> tuple[list[Vector], list[Vector]]:
        for k in range(count):
            missing = self._taken <= k
            if not missing.any():
                continue
            multiples = np.where(self._central, _CENTRAL[k], _ONE_SIDED[k])
            wanted = multiples * self.steps * missing
            offsets, changes = self._changes(wanted)
            usable = offsets != 0.0
            for earlier in self._offsets[:k]:
                usable &= offsets != earlier
            offsets = np.where(usable, offsets, np.where(wanted != 0.0, wanted, multiples))
            changes /= np.where(usable | (wanted == 0.0), offsets, np.nan)[:, None]
            if k == len(self._offsets):
                self._offsets.append(offsets)
                self._slopes.append(changes)
            else:
                self._offsets[k][missing] = offsets[missing]
                self._slopes[k][missing] = changes[missing]
            self._taken[missing] = k + 1
        return self._offsets[:count], self._slopes[:count]

    def _weights(self, order: int) -> list[Vector]:
        """Return the weights that extrapolate the slopes to an offset of zero."""
        offsets, ones = self._take(order)[0], np.ones(self.steps.size)
        return [
            math.prod((b / (b - a) for b in offsets if b is not a), start=ones) for a in offsets
        ]

    def derivative(self, order: int) -> Vector:
        slopes = self._take(order)[1]
        if order == 1:
            return slopes[0]
        terms = [w[:, None] * slope for w, slope in zip(self._weights(order), slopes, strict=True)]
        return sum(terms[1:], terms[0])

    def noise_gain(self, order: int) -> Vector:
        """Return the factors by which noise in the values enters the derivatives."""
        parts = [w / a for w, a in zip(self._weights(order), self._take(order)[0], strict=True)]
        gains: Vector = np.hypot.reduce([*parts, np.sum(parts, axis=0)]) * (self.steps != 0.0)
        return gains[:, None]

    def second_derivative(self) -> Vector:
        offsets, slopes = self._take(2)
        return 2.0 * (slopes[0] - slopes[1]) / (offsets[0] - offsets[1])[:, None]

    def roughness(self) -> Vector:
        """Return how far the slopes fail to drift apart as the step doubles.

        They do on a smooth function, but not across a kink or a narrow feature.
        """
        slopes = self._take(4)[1]
        wide = np.where(self._central[:, None], slopes[2], slopes[1]) - slopes[3]
        return np.maximum(1.5 * np.abs(slopes[0] - slopes[1]) - np.abs(wide), 0.0)
