"""The user's objective and gradient: counted, checked, and watched for single precision."""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..foundation.core.budget import DOMAIN_ERRORS, Budget
from ..foundation.core.vectors import Vector, real_array
from .calls import OUT_OF_RANGE, Function
from .workers import Map

_DOUBLE = np.dtype(float)
_SINGLE = float(np.finfo(np.float32).eps)
#: The most points that go to the workers at once. The clock is read between such batches.
_BATCH = 256


def _spread(workers: Map, errors: Mapping[str, Any], points: list[Vector]) -> list[Any]:
    results = list(workers(errors, points))
    if len(results) != len(points):
        raise ValueError(f"workers returned {len(results)} values for {len(points)} points")
    for result in results:
        if isinstance(result, StopIteration):
            raise result
    return results


class UserObjective:
    """`jac` is a function; or True if `fun` returns the gradient too; or False.

    Attributes
    ----------
    precision
        The relative rounding error of the values seen so far.
    """

    def __init__(
        self, fun: Function, jac: Function | bool, workers: Map | None, budget: Budget
    ) -> None:
        self._fun, self.jac, self._budget = fun, jac, budget
        self._workers = workers
        #: The precision of the types that the user returns, and the values that fit in float32.
        self._typed, self._short_values = sys.float_info.epsilon, 0.0
        self.precision = self._typed

    def value(self, x: Vector) -> tuple[float, Vector | None]:
        """Return f, and the gradient if it came with f."""
        budget, is_pair = self._budget, self.jac is True
        budget.charge_evaluation()
        budget.njev += is_pair
        try:
            result = budget.call(self._fun, x)
            if not is_pair:
                return self._scalar(result), None
        except OUT_OF_RANGE:
            return math.nan, None
        try:
            value, gradient = result[0], result[1]
        except (TypeError, IndexError):
            raise ValueError("with jac=True the objective must return (value, gradient)") from None
        f = self._scalar(value)
        return f, self._vector(gradient, x.size) if math.isfinite(f) else None

    def values(self, points: Iterable[Vector]) -> list[float]:
        """Return f at the points of a difference formula, which the workers may share."""
        if self._workers is None:
            return [self.value(x)[0] for x in points]
        budget, values, rest = self._budget, [], iter(points)
        # With no evaluation left, one point is taken all the same, so that its charge ends the run.
        while batch := [x.copy() for x in islice(rest, min(_BATCH, budget.evaluations_left or 1))]:
            for _ in batch:
                budget.charge_evaluation()
            try:
                results = budget.call(partial(_spread, self._workers, budget.user_errors), batch)
            except (*OUT_OF_RANGE, *DOMAIN_ERRORS) as error:
                # Whether such an error ends the solve is known only here, and point by point.
                results = [self._result_at(x) for x in batch]
                if not any(isinstance(result, OUT_OF_RANGE) for result in results):
                    raise error
            values += [
                math.nan if isinstance(r, OUT_OF_RANGE) else self._scalar(r) for r in results
            ]
        return values

    def _result_at(self, x: Vector) -> Any:
        try:
            return self._budget.call(self._fun, x)
        except OUT_OF_RANGE as error:
            return error

    def gradient(self, x: Vector) -> Vector:
        """Return the gradient from `jac`, or NaN if there is none."""
        try:
            if callable(self.jac):
                self._budget.njev += 1
                return self._vector(self._budget.call(self.jac, x), x.size)
        except OUT_OF_RANGE:
            pass
        return np.full_like(x, math.nan)

    def _note_type(self, value: Any) -> None:
        if (dtype := np.asarray(value).dtype).kind == "f":
            self._typed = max(self._typed, float(np.finfo(dtype).eps))
            self.precision = max(self.precision, self._typed)

    def _note_digits(self, value: float) -> None:
        """Notice single precision that was converted to double, as autodiff wrappers do."""
        bits = struct.unpack("Q", struct.pack("d", value))[0]
        if bits & (2**29 - 1):  # more digits than float32 has
            self._short_values, self.precision = -math.inf, self._typed
        elif bits & (2**35 - 1):  # and so many that it is no round number
            self._short_values += 1
            if self._short_values >= 3:
                self.precision = max(self._typed, _SINGLE)

    def _scalar(self, value: Any) -> float:
        if isinstance(value, float):
            if self._short_values >= 0.0:
                self._note_digits(value)
            return float(value)
        if isinstance(value, tuple) and len(value) == 2:
            raise ValueError("the objective must return a scalar, not a pair; pass jac=True")
        array = real_array("the objective's value", value)
        if array.size != 1:
            raise ValueError(f"the objective must return a scalar, not shape {array.shape}")
        self._note_type(value)
        return float(array.item())

    def _vector(self, value: Any, n: int) -> Vector:
        if type(value) is np.ndarray and value.dtype is _DOUBLE and value.shape == (n,):
            return value.copy()
        array = real_array("the gradient", value)
        if array.size != n:
            raise ValueError(f"the gradient has shape {array.shape} for {n} variables")
        if array is not value and hasattr(value, "dtype"):
            self._note_type(value)
        return array.flatten()  # a copy, since the user may reuse their array
