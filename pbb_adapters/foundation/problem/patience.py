"""The test of stagnation that the Newton methods and the augmented Lagrangian share."""

from __future__ import annotations

import math


class Patience:
    """Is spent after so many `steps` in a row that neither gain nor halve the error.

    The error is compared with that of the last step which did either.
    """

    def __init__(self, steps: int, error: float = math.inf) -> None:
        self._steps, self._idle, self._error = steps, 0, error

    @property
    def is_spent(self) -> bool:
        return self._idle >= self._steps

    def note(self, error: float = math.inf, gained: bool = False) -> None:
        if gained or error < 0.5 * self._error:
            self._idle, self._error = 0, error
        else:
            self._idle += 1
