"""A closure as the solver's objective, for one step of the optimiser."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ..core.outcome import Status, Stop
from ..core.vectors import Vector, max_norm
from .flat import FlatParameters

#: As in LBFGS, the first iteration may go beyond `max_eval`: by so many evaluations at most.
_FIRST_SEARCH = 25
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


class Loss:
    """Calls the closure at a point, within the step's budget.

    Attributes
    ----------
    first
        What the closure returned first.
    lowest
        The lowest point that it has seen; at first, the start.
    """

    def __init__(
        self,
        closure: Callable[[], Any],
        flat: FlatParameters,
        start: Vector,
        sign: float,
        max_eval: int,
    ) -> None:
        self._closure, self._flat, self._sign, self._max_eval = closure, flat, sign, max_eval
        self.first: Any = None
        self.lowest, self._least = start, math.inf
        self.calls, self._spare = 0, _FIRST_SEARCH

    def note_iteration(self, _: object) -> None:
        self._spare = 0

    def __call__(self, x: Vector) -> tuple[Any, Vector]:
        if self.calls >= self._max_eval + self._spare:
            raise Stop(
                Status.BUDGET_SPENT, f"Reached max_eval = {self._max_eval} before converging."
            )
        if self.calls and self._flat.single and max_norm(x) > _LARGEST_SINGLE:
            return math.nan, x
        self._flat.write(x)
        with torch.enable_grad():
            loss = self._closure()
        if loss is None:
            raise TypeError("the closure must return the loss")
        self.first, self.calls = self.first if self.calls else loss, self.calls + 1
        tensor = isinstance(loss, torch.Tensor)
        value, gradient = (
            self._sign * float(loss.detach() if tensor else loss),
            self._flat.read_gradient(),
        )
        gradient *= self._sign
        if self.calls == 1 and not self._flat.has_gradient():
            warnings.warn(
                "no parameter has a gradient: does the closure call backward?", stacklevel=2
            )
        if -math.inf < value < self._least and np.isfinite(gradient).all():
            self.lowest, self._least = x, value
        # The type tells the solver how much rounding to expect.
        single = self._flat.single or (tensor and loss.dtype == torch.float32)
        return value, gradient.astype(np.float32) if single else gradient
