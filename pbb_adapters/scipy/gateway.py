"""Every call of the user's objective passes through here: counted, copied and checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.box import Box
from ..core.budget import Budget
from ..core.program import Objective
from ..core.vectors import Vector, real_array
from .differences import Differences, StepSizes

Function = Callable[..., Any]

#: How the math module, or NumPy when told to raise, says that a value is not finite.
OUT_OF_RANGE = (OverflowError, FloatingPointError)


def guarded(function: Function, args: tuple[Any, ...]) -> Callable[[Vector], Any]:
    """Bind `args`, and give the function its own x and the caller's NumPy error handling."""
    errors = np.geterr()

    def call(x: Vector) -> Any:
        with np.errstate(**errors):
            return function(x.copy(), *args)

    return call


def unwrap_pair(fun: Function, jac: Any) -> tuple[Function, Any]:
    """Undo the cache that `minimize` wraps around ``jac=True``, if it is recognised.

    The cache compares and copies all of x on each call, which costs as much as the rest of an
    iteration. It is private to SciPy; should it change, it is simply used as it comes.
    """
    if getattr(jac, "__self__", None) is fun and type(fun).__name__ == "MemoizeJac":
        inner = getattr(fun, "fun", None)
        if callable(inner):
            return inner, True
    return fun, jac


class Gateway(Objective):
    """An objective whose gradient comes from `jac`, or from differences if that is None."""

    def __init__(
        self,
        fun: Callable[[Vector], Any],
        jac: Callable[[Vector], Any] | None,
        box: Box,
        steps: StepSizes,
        budget: Budget,
    ) -> None:
        self._fun, self._jac, self._budget = fun, jac, budget
        self._differences = None if jac else Differences(self._call, box, steps)
        self._differenced_at: Vector | None = None
        self.exact = jac is not None

    def value(self, x: Vector) -> float:
        self._x, self._differenced_at = x, None
        self._f = self._call(x)
        return self._f

    def _call(self, x: Vector) -> float:
        self._budget.charge_evaluation()
        try:
            return self._scalar(self._raw_value(x))
        except OUT_OF_RANGE:
            return math.nan

    def _raw_value(self, x: Vector) -> Any:
        return self._fun(x)

    def gradient(self) -> Vector:
        self._budget.njev += 1
        if self._differences is not None:
            self._differenced_at = self._x
            return self._differences.derivative(self._x, self._f, self.precision)
        assert self._jac is not None
        try:
            return self._vector(self._jac(self._x))
        except OUT_OF_RANGE:
            return np.full_like(self._x, math.nan)

    def supplied(self) -> NDArray[np.bool_]:
        return np.array([self.exact])

    def sharpen(self) -> bool:
        return self._differences is not None and self._differences.sharpen()

    def gradient_error(self, x: Vector) -> Vector | None:
        if self._differences is None:
            return None
        if x is not self._differenced_at:
            self.value(x)
            self.gradient()
        return self._differences.error(x, self._f, self.precision)

    def _scalar(self, value: Any) -> float:
        if isinstance(value, float):
            return float(value)
        if isinstance(value, tuple) and len(value) == 2:
            raise ValueError("the objective must return a scalar, not a pair; pass jac=True")
        array = real_array("the objective's value", value)
        if array.size != 1:
            raise ValueError(f"the objective must return a scalar, not shape {array.shape}")
        if (dtype := np.asarray(value).dtype).kind == "f":
            self.precision = max(self.precision, float(np.finfo(dtype).eps))
        return float(array.item())

    def _vector(self, value: Any) -> Vector:
        array = real_array("the gradient", value)
        if array.size != self._x.size:
            raise ValueError(f"the gradient has shape {array.shape} for {self._x.size} variables")
        return array.flatten()  # a copy, since the user may reuse their array


class PairGateway(Gateway):
    """An objective that returns its value and gradient together."""

    def __init__(self, fun: Callable[[Vector], Any], box: Box, budget: Budget) -> None:
        super().__init__(fun, fun, box, StepSizes(), budget)
        self._pending: Any = None

    def _raw_value(self, x: Vector) -> Any:
        self._pending = None
        self._budget.njev += 1
        pair = self._fun(x)
        try:
            value, self._pending = pair[0], pair[1]
        except (TypeError, IndexError):
            raise ValueError("with jac=True the objective must return (value, gradient)") from None
        return value

    def gradient(self) -> Vector:
        pending, self._pending = self._pending, None
        return self._vector(pending)
