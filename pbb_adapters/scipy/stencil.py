"""Differences along one variable: where to evaluate, and what the values say."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_CENTRAL, _ONE_SIDED = (1, -1, 2, -2, 3, -3), (1, 2, 3, 4, 5, 6)


class Stencil:
    """Secant slopes from one point, at multiples of `step`. Any number of them give that order.

    `change(offset)` returns the offset as rounded, and the change in the function there.
    """

    def __init__(
        self, change: Callable[[float], tuple[float, Any]], step: float, central: bool
    ) -> None:
        self._change, self.step, self._central = change, step, central
        self._offsets: list[float] = []
        self._slopes: list[Any] = []

    def _take(self, count: int) -> tuple[list[float], list[Any]]:
        for multiple in (_CENTRAL if self._central else _ONE_SIDED)[len(self._offsets) : count]:
            offset, change = self._change(multiple * self.step)
            usable = offset != 0.0 and offset not in self._offsets
            self._offsets.append(offset if usable else multiple * self.step)
            self._slopes.append(change / offset if usable else change * math.nan)
        return self._offsets[:count], self._slopes[:count]

    def _weights(self, order: int) -> list[float]:
        """Return the weights that extrapolate the slopes to an offset of zero."""
        offsets = self._take(order)[0]
        return [math.prod(b / (b - a) for b in offsets if b != a) for a in offsets]

    def derivative(self, order: int) -> Any:
        slopes = self._take(order)[1]
        return sum(w * slope for w, slope in zip(self._weights(order), slopes, strict=True))

    def noise_gain(self, order: int) -> float:
        """Return the factor by which noise in the values enters the derivative."""
        shares = [w / a for w, a in zip(self._weights(order), self._take(order)[0], strict=True)]
        return math.hypot(*shares, sum(shares))

    def second_derivative(self) -> Any:
        offsets, slopes = self._take(2)
        return 2.0 * (slopes[0] - slopes[1]) / (offsets[0] - offsets[1])

    def blur(self) -> Any:
        """Return how far the slopes fail to drift apart as the step doubles.

        They do on a smooth function, but not across a kink or a narrow feature.
        """
        slopes = self._take(4)[1]
        wide = slopes[2] - slopes[3] if self._central else slopes[1] - slopes[3]
        return np.maximum(1.5 * np.abs(slopes[0] - slopes[1]) - np.abs(wide), 0.0)
