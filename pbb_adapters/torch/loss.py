"""A closure as the solver's objective, for one solve."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
import torch
from scipy.optimize import OptimizeResult

from ..foundation.core.outcome import Status, Stop
from ..foundation.core.program import Program
from ..foundation.core.vectors import Vector, max_norm
from ..foundation.options.fields import Options
from ..scipy.calls import OUT_OF_RANGE
from ..solver.driver import solve
from . import faults
from .counters import CountedClosure
from .faults import Failures, Sample
from .flat import FlatParameters

_SINGLE = torch.finfo(torch.float32)
#: After so many trials in vain, one call is spent on whether the closure repeats itself.
_SUSPICIOUS = 6
#: A closure may clamp the parameters for as long as a step gains more than this part of the loss.
_SLOW = 1e-3


class _Escape(BaseException):
    """Carries the closure's exception past the solver, which has its own use for some."""


class Loss:
    """Calls the closure at the solver's points. It has just `returned` the loss at the start.

    Attributes
    ----------
    lowest
        The lowest point that it has seen; at first, the start.
    last_iteration
        The points before and after it.
    """

    def __init__(
        self, closure: CountedClosure, flat: FlatParameters, sign: float, returned: Any
    ) -> None:
        self._closure, self._flat, self._sign = closure, flat, sign
        self._precision = _SINGLE.eps if flat.single else sys.float_info.epsilon
        self._has_begun = self._has_repeated = self._was_changed = False
        self._difference: str | None = None
        self._start = self.lowest = self._latest = self._sample(flat.start, returned)
        self.last_iteration = self.lowest, self.lowest
        self._failures, self._warnings = Failures(self.lowest), set[str]()
        if flat.masked.size and not self.lowest.is_finite:
            raise ValueError("a parameter is NaN or infinite before the step, and so is the loss")

    def _sample(self, x: Vector, loss: Any) -> Sample:
        if loss is None:
            raise TypeError("the closure must return the loss")
        if isinstance(loss, torch.Tensor):
            loss = loss.detach()
            if loss.is_floating_point():
                self._precision = max(self._precision, torch.finfo(loss.dtype).eps)
        gradient = self._flat.read_gradient()
        gradient *= self._sign
        return Sample(x, self._sign * float(loss), gradient)

    def _call_at(self, x: Vector) -> Sample:
        self._flat.write(x)
        try:
            self._latest = self._sample(x, self._closure())
        except OUT_OF_RANGE as error:
            self._warnings.add(faults.OUT_OF_RANGE.format(type(error).__name__))
            self._latest = Sample(x, math.nan, np.full_like(x, math.nan))
        except BaseException as error:
            raise _Escape(error) from None
        return self._latest

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        if self._has_begun:
            sample = self._try(x)
        else:
            sample = self.lowest if np.array_equal(x, self.lowest.x) else self._call_at(x)
            self._has_begun, self.lowest, self._failures = True, sample, Failures(sample)
            self.last_iteration = sample, sample
        # The type tells the solver how much rounding to expect.
        is_single = self._precision >= _SINGLE.eps
        return sample.f, sample.g.astype(np.float32) if is_single else sample.g

    def _try(self, x: Vector) -> Sample:
        if self._closure.may_call:
            self._repeat_if_suspicious()
        if not self._closure.may_call:
            message = f"Reached max_eval = {self._closure.max_eval} before converging."
            raise Stop(Status.BUDGET_SPENT, message)
        if self._flat.single and max_norm(x) > _SINGLE.max:
            return Sample(x, math.nan, np.zeros_like(x))
        trial = self._call_at(x)
        if trial.is_finite and trial.f < self.lowest.f:
            self.lowest, self._failures = trial, Failures(trial)
        elif trial.is_finite:
            self._failures.add(trial, self._precision)
            self._was_changed = self._was_changed or not self._flat.holds(x)
        return trial

    def _end_iteration(self, _: object) -> None:
        self._closure.end_iteration()
        self.last_iteration = self.last_iteration[1], self._latest

    def _repeat_if_suspicious(self) -> None:
        if self._failures.count >= _SUSPICIOUS and not self._has_repeated:
            self._has_repeated = True
            self._difference = faults.difference(self.lowest, self._call_at(self.lowest.x))

    def _find_fault(self, reached: float) -> str | None:
        """Return what in the closure has kept the solve from success, if anything."""
        if not self.lowest.is_finite:
            return faults.NOT_FINITE
        if self._was_changed:
            is_slow = self._start.f - reached <= _SLOW * abs(self._start.f)
            is_stalled = is_slow and self._closure.calls > _SUSPICIOUS
            return faults.CHANGES_PARAMETERS if is_stalled else self._difference
        contradiction = faults.CONTRADICTORY if self._failures.contradict_the_gradient else None
        return self._difference or contradiction

    def minimise(self, program: Program, options: Options) -> OptimizeResult:
        """Solve, and leave the parameters at the result; after an exception, the lowest point."""
        try:
            result = solve(program, options, self._end_iteration)
            if not result.success and (fault := self._find_fault(result.fun)):
                self._warnings.add(fault)
        except BaseException as caught:
            error = caught.args[0] if isinstance(caught, _Escape) else caught
        else:
            if not np.array_equal(result.x, self._latest.x):
                self._flat.write(result.x)
                self._flat.write_gradient(self._sign * result.jac)
            for message in sorted(self._warnings):
                faults.warn(message)
            return result
        self._flat.write(self.lowest.x)
        raise error  # out here, so that it keeps its own context
