"""Every call of the user's objective passes through here: counted, copied and checked."""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import DENSE_LIMIT, Curvature
from ..core.program import Objective
from ..core.stopping import GradientError
from ..core.vectors import Vector, real_array
from .calls import OUT_OF_RANGE
from .differences import Differences, StepSizes
from .hessians import UserHessian
from .noise import measure_noise

_SINGLE = float(np.finfo(np.float32).eps)


class Gateway(Objective):
    """An objective whose gradient comes from `jac`, or from differences if that is None."""

    def __init__(
        self,
        fun: Callable[[Vector], Any],
        jac: Callable[[Vector], Any] | None,
        hess: Callable[[Budget], UserHessian] | None,
        box: Box,
        steps: StepSizes,
        budget: Budget,
    ) -> None:
        self._fun, self._jac, self._budget = fun, jac, budget
        self._box, self._sizes = box, steps.sizes
        self._hess = hess(budget) if hess else None
        self._differences = None if jac else Differences(self._call, box, steps)
        self._differenced_at: Vector | None = None
        self.exact, self.has_hessian = jac is not None, hess is not None
        self.secant_hessian = self._hess is not None and self._hess.secant
        #: The precision of the types that the user returns, and the values that fit in float32.
        self._typed, self._short_values = sys.float_info.epsilon, 0.0
        #: For a supplied gradient in single precision: its noise, and whether that is due.
        self._noise: Vector | None = None
        self._noise_due = False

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
        if self._differences is not None:
            self._budget.njev += 1
            self._differenced_at = self._x
            gradient = self._differences.derivative(self._x, self._f, self.precision)
        else:
            gradient = self._supplied_gradient(self._x)
            if self._noise_due:
                self._noise_due, self._noise = False, self._measure_noise(gradient)
        if self._hess is not None:
            self._hess.note(self._x, gradient)
        return gradient

    def _supplied_gradient(self, x: Vector) -> Vector:
        assert self._jac is not None
        self._budget.njev += 1
        try:
            return self._vector(self._jac(x))
        except OUT_OF_RANGE:
            return np.full_like(x, math.nan)

    def _gradient_elsewhere(self, x: Vector) -> Vector:
        return self._supplied_gradient(x) if math.isfinite(self._call(x)) else x * math.nan

    def _measure_noise(self, gradient: Vector) -> Vector:
        steps = 30.0 * self.precision * self._sizes.at(self._x)
        arguments = self._x, gradient, steps, self._box, math.inf
        noise: Vector = measure_noise(self._gradient_elsewhere, *arguments)
        return noise

    def supplied(self) -> NDArray[np.bool_]:
        return np.array([self.exact])

    @property
    def coarse(self) -> bool:  # type: ignore[override]
        return self._differences is not None and self._differences.order == 1

    def sharpen(self) -> bool:
        if self._differences is not None:
            return self._differences.sharpen()
        self._noise_due = self.noisy and self._noise is None
        return self._noise_due

    def resolves(self, origin: Vector, end: Vector) -> bool:
        return self._differences is None or self._differences.resolves(origin, end)

    def noise(self, f: float) -> float:
        measured = self._differences.measured_noise if self._differences else 0.0
        return max(super().noise(f), 4.0 * float(measured))

    def gradient_noise(self) -> Vector | None:
        return self._differences.noise if self._differences else self._noise

    def _differentiated(self, x: Vector) -> Differences:
        assert self._differences is not None
        if x is not self._differenced_at:
            self.revisit(x)
            self.gradient()
        return self._differences

    def gradient_error(self, x: Vector) -> GradientError | None:
        if self._differences is not None:
            return self._differentiated(x).error()
        if self._noise is None:
            return None
        # A kink passes for noise too. But then the gradient changes no more further away.
        sizes = self._sizes.at(x)
        near, far = (
            self._gradient_elsewhere(
                self._box.project(x + share * sizes * np.resize([1, -1, 1], x.size))
            )
            for share in (-1e-2, 1e-2)
        )
        clear = np.abs(far - near) @ sizes >= 30.0 * self._noise @ sizes
        return GradientError(self._noise, np.full(x.size, clear), np.full(x.size, clear))

    def hessian(self, weight: float = 1.0, multipliers: Vector | None = None) -> Curvature | None:
        if self._hess is not None:
            if (matrix := self._hess.at(self._x)) is not None:
                return Curvature(weight * matrix)
            self._hess, self.has_hessian = None, False
        if self._differences is None or self._x.size > DENSE_LIMIT:
            return None
        return Curvature(self._differentiated(self._x).hessian(weight))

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

    def _vector(self, value: Any) -> Vector:
        array = real_array("the gradient", value)
        if array.size != self._x.size:
            raise ValueError(f"the gradient has shape {array.shape} for {self._x.size} variables")
        if array is not value and hasattr(value, "dtype"):
            self._note_type(value)
        return array.flatten()  # a copy, since the user may reuse their array


class PairGateway(Gateway):
    """An objective that returns its value and gradient together."""

    _pending: Any = None

    def _raw_value(self, x: Vector) -> Any:
        self._pending = None
        self._budget.njev += 1
        pair = self._fun(x)
        try:
            value, self._pending = pair[0], pair[1]
        except (TypeError, IndexError):
            raise ValueError("with jac=True the objective must return (value, gradient)") from None
        return value

    def _supplied_gradient(self, x: Vector) -> Vector:
        pending, self._pending = self._pending, None
        return self._vector(pending)
