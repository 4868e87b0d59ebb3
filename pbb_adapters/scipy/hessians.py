"""The arguments `hess` and `hessp` of `minimize`, in each of their forms."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from ..foundation.core.budget import Budget
from ..foundation.core.outcome import Stop
from ..foundation.core.vectors import Vector, real_array
from .calls import outside_level, with_args

_SCHEMES = ("2-point", "3-point", "cs")


def checked_matrix(name: str, value: Any, n: int, budget: Budget) -> Any:
    """Return a copy of a Hessian as a dense or sparse array, or as an operator that is checked."""
    is_array = not (sparse.issparse(value) or isinstance(value, LinearOperator))
    matrix = np.atleast_2d(real_array(name, value)) if is_array else value
    if matrix.shape != (n, n):
        raise ValueError(f"{name} has shape {matrix.shape}, not {(n, n)}")
    if isinstance(matrix, LinearOperator):
        return _operator(name, partial(budget.call, matrix.matvec), n)
    return matrix.copy() if is_array else sparse.csr_array(matrix, dtype=float, copy=True)


def _operator(name: str, multiply: Callable[[Vector], Any], n: int) -> Any:
    def times(vector: Vector) -> Vector:
        product = real_array(name, multiply(vector.ravel())).flatten()
        if product.size != n:
            raise ValueError(f"{name} has {product.size} entries for {n} variables")
        return product

    return LinearOperator((n, n), times, times, dtype=float)


class UserHessian:
    """``hess(x, *args)``, for the use of one solve."""

    secant = False

    def __init__(self, function: Callable[..., Any], budget: Budget) -> None:
        self._function, self._budget = function, budget

    def note(self, x: Vector, gradient: Vector) -> None:
        """Take note of a gradient."""

    def at(self, x: Vector) -> Any:
        """Return the Hessian, or None if the function fails."""
        self._budget.nhev += 1
        try:
            matrix = self._budget.call(self._function, x)
        except Stop:
            raise
        except Exception as error:
            # Hosts such as statsmodels pass a hess unasked, and for some models it cannot run.
            message = f"hess raised {error!r}, so differences of the gradient take its place"
            warnings.warn(message, RuntimeWarning, stacklevel=outside_level())
            return None
        return checked_matrix("the Hessian from hess", matrix, x.size, self._budget)


class _Products(UserHessian):
    """``hessp(x, p, *args)``."""

    def at(self, x: Vector) -> Any:
        def multiply(vector: Vector) -> Any:
            self._budget.nhev += 1
            return self._budget.call(self._function, x, vector.copy())

        return _operator("the product from hessp", multiply, x.size)


class _Updates(UserHessian):
    """A `HessianUpdateStrategy`, which is fed every gradient."""

    secant = True

    def __init__(self, strategy: Any, budget: Budget) -> None:
        self._strategy, self._budget = copy.deepcopy(strategy), budget
        self._last: tuple[Vector, Vector] | None = None

    def note(self, x: Vector, gradient: Vector) -> None:
        if not np.isfinite(gradient).all():
            return
        if self._last is None:
            self._strategy.initialize(x.size, "hess")
        elif (x != self._last[0]).any() and (gradient != self._last[1]).any():
            self._strategy.update(x - self._last[0], gradient - self._last[1])
        self._last = x, gradient

    def at(self, x: Vector) -> Any:
        if self._last is None:
            self._strategy.initialize(x.size, "hess")
        matrix = self._strategy.get_matrix()
        return checked_matrix("the Hessian from hess", matrix, x.size, self._budget)


def parse_hessian(
    hess: Any, hessp: Any, args: tuple[Any, ...]
) -> Callable[[Budget], UserHessian] | None:
    """Return what makes the Hessian of a solve, or None if it is to come from differences."""
    if isinstance(hess, HessianUpdateStrategy):
        return lambda budget: _Updates(hess, budget)
    if callable(hess):
        function = with_args(hess, args)
        return lambda budget: UserHessian(function, budget)
    if hess is not None and not (isinstance(hess, str) and hess in _SCHEMES):
        raise ValueError(
            f"hess must be a function, a HessianUpdateStrategy or one of {', '.join(_SCHEMES)}"
        )
    if hessp is None or hess is not None:
        return None
    if not callable(hessp):
        raise ValueError("hessp must be a function of x and a vector")
    product = with_args(hessp, args)
    return lambda budget: _Products(product, budget)
