"""Noticing that steps gain nothing, so that a training loop of fixed length ends cheaply."""

from __future__ import annotations

import math

import numpy as np

from ..core.vectors import Vector

#: After so many steps in vain, further ones only check that the loss is still the same.
_MOST_IDLE = 2


class Rest:
    def __init__(self) -> None:
        self._idle, self._value, self._x = 0, math.nan, np.zeros(0)
        self._limits: tuple[Vector, int] = np.zeros(0), 0

    def value(self, x: Vector, bounds: tuple[Vector, Vector] | None, max_eval: int) -> float:
        """Return the loss at which a step from `x` would be in vain again; or NaN."""
        last, self._limits = self._limits, (np.ravel(bounds or ()), max_eval)
        same_limits = np.array_equal(self._limits[0], last[0]) and max_eval == last[1]
        if not (same_limits and np.array_equal(x, self._x)):
            self._idle = 0
        return self._value if self._idle >= _MOST_IDLE else math.nan

    def note(self, value: float, x: Vector, in_vain: bool) -> None:
        """Take in the end of a step, which has tried `in_vain` if it has left the `value`."""
        self._idle = self._idle + in_vain if value == self._value else 0
        self._value, self._x = value, x
