"""Warnings of a closure with which no line search can work."""

from __future__ import annotations

import inspect
import math
import traceback
import warnings
from typing import NamedTuple

import numpy as np

from ..foundation.core.vectors import Vector, max_norm

NO_GRADIENT = "no parameter has a gradient: does the closure call backward?"
NOT_FINITE = "the loss or its gradient is not finite at the start of the step, so PBB cannot move"
OUT_OF_RANGE = "the closure raised {} at a trial point, which PBB takes for a loss of NaN"
CONTRADICTORY = (
    "the loss does not fall where its gradient says it must, which stalls PBB. At each call, the "
    "closure must clear the gradients, compute the loss anew, call its backward and return it. "
    "Half precision, as under autocast, is too coarse"
)
OUTGROWN = (
    "max_iter was raised, but as in LBFGS max_eval is still {}, and ends the step: raise both"
)
CHANGES_PARAMETERS = (
    "the closure changes the parameters, which stalls PBB. In place of clamping them, give bounds"
)
OTHER_LOSS = (
    "the closure gives different losses for the same parameters, which stalls PBB. Turn dropout "
    "off, and draw batches outside of the closure"
)
OTHER_GRADIENT = (
    "the closure gives different gradients for the same parameters, which stalls PBB: "
    "does it call zero_grad, and backward?"
)

#: A move is beyond rounding from this fraction of the largest parameter, or of 1.
_LEAST_MOVE = 1e-5
#: A change of the loss is real from this many rounding errors.
_LEAST_CHANGE = 100.0
#: So many trials from one point must contradict the gradient, since one may have crossed a ridge.
#: One with the very same loss is enough.
_CONTRADICTIONS = 3
#: Sums in another order explain these fractions of the loss and of the gradient.
_SAME_LOSS, _SAME_GRADIENT = 1e-4, 1e-2


class Sample(NamedTuple):
    x: Vector
    f: float
    g: Vector

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.f) and bool(np.isfinite(self.g).all())


def warn(message: str) -> None:
    """Warn at the line that called `step`."""
    frames = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    outside = (
        i for i, name in enumerate(modules, 1) if not name.startswith(("pbb_adapters.", "torch."))
    )
    warnings.warn(message, stacklevel=next(outside, 1))


class Failures:
    """The trials that have not been lower than the `lowest` point, since it was found."""

    def __init__(self, lowest: Sample) -> None:
        self._lowest, self.count, self._contradictions = lowest, 0, 0.0

    @property
    def contradict_the_gradient(self) -> bool:
        return self._contradictions >= _CONTRADICTIONS

    def add(self, trial: Sample, precision: float) -> None:
        """Take in a trial. It contradicts if the slope is downhill at both ends of its move."""
        self.count += 1
        with np.errstate(all="ignore"):
            lowest, move = self._lowest, trial.x - self._lowest.x
            before, after = float(lowest.g @ move), float(trial.g @ move)
        is_level, size = trial.f == lowest.f, abs(lowest.f)
        if is_level and not np.array_equal(trial.g, lowest.g):
            size = max(size, 1.0)  # a cross-entropy near 0 is rounded as 1 is
        is_far = max_norm(move) > _LEAST_MOVE * max(max_norm(lowest.x), 1.0)
        if not (is_far and before < -_LEAST_CHANGE * precision * size):
            return
        if is_level and after < 0.0:
            self._contradictions = math.inf
        elif self._contradictions < math.inf:
            self._contradictions = self._contradictions + 1 if after < 0.5 * before else 0


def difference(one: Sample, other: Sample) -> str | None:
    """Return what is wrong with two results of the closure for the same parameters."""
    if abs(one.f - other.f) > _SAME_LOSS * abs(one.f):
        return OTHER_LOSS
    return OTHER_GRADIENT if max_norm(one.g - other.g) > _SAME_GRADIENT * max_norm(one.g) else None
