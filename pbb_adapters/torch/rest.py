"""Noticing that steps gain nothing, so that a training loop of fixed length ends cheaply."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.outcome import Status
from ..foundation.core.vectors import Vector

#: After so many steps in vain, further ones only check that the loss is still the same.
_MOST_IDLE = 2


class Rest:
    """Counts the steps in a row that have left the loss at `value`."""

    def __init__(self) -> None:
        self._idle, self.value, self._x = 0, math.nan, np.zeros(0)
        self._bounds, self._settings = np.zeros(0), tuple[float, ...]()

    @property
    def is_due(self) -> bool:
        return self._idle >= _MOST_IDLE

    def begin(
        self, x: Vector, bounds: tuple[Vector, Vector] | None, settings: tuple[float, ...]
    ) -> None:
        """Take in the start of a step. If anything has changed, it is worth trying again."""
        sides = np.ravel(bounds or ())
        same = np.array_equal(x, self._x) and np.array_equal(sides, self._bounds)
        self._idle *= same and settings == self._settings
        self._bounds, self._settings = sides, settings

    def note(self, value: float, x: Vector, has_tried: bool) -> None:
        """Take in the end of a step."""
        self._idle = self._idle + has_tried if value == self.value else 0
        self.value, self._x = value, x


def at_rest(last: OptimizeResult) -> OptimizeResult:
    """Return the result of a step that has only found the loss unchanged."""
    result = OptimizeResult(last, nit=0, metric_steps=0, nfev=1, njev=1)
    if result.status == Status.BUDGET_SPENT:
        result.status = int(Status.NO_PROGRESS)
        result.message = (
            "The loss has stopped falling, although the gradient is above tolerance_grad. "
            "Rounding, noise or a kink is in the way."
        )
    return result
