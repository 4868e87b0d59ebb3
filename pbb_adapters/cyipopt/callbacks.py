"""The callbacks of a cyipopt problem, as the functions of a program."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from scipy import sparse

from ..foundation.core.box import Box
from ..foundation.core.budget import Budget
from ..foundation.core.evaluation import Evaluation, Functions
from ..foundation.core.lifting import Lifting
from ..foundation.core.matrices import Curvature, Jacobian
from ..foundation.core.vectors import Mask, Vector, real_array, sum_at

#: What the module `math` says outside a domain: up to Python 3.13, and since.
_DOMAIN = re.compile("math domain error|expected a (positive|nonnegative|number)")
#: The callbacks that IPOPT has called at a point, before it calls each derivative's there.
_BEFORE = {
    "gradient": ("objective",),
    "jacobian": ("constraints",),
    "hessian": ("objective", "constraints", "gradient", "jacobian"),
}


class CyIpoptEvaluationError(ArithmeticError):
    """Raise this in a callback to say that the function is not defined at x."""


def _is_undefined(error: Exception) -> bool:
    """cyipopt's own error counts too, and is known by its name so that cyipopt need not be."""
    names = {kind.__name__ for kind in type(error).__mro__}
    return bool(names & {"CyIpoptEvaluationError", "OverflowError", "FloatingPointError"})


class Structure:
    """The places of a matrix's values, of which those in one place add up."""

    def __init__(self, name: str, places: Any, shape: tuple[int, int], is_half: bool) -> None:
        rows, columns = (np.asarray(places[k]).astype(np.int64).ravel() for k in (0, 1))
        if rows.size != columns.size:
            raise ValueError(f"{name} returned {rows.size} rows and {columns.size} columns")
        if ((rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])).any():
            raise ValueError(f"{name} returned an index outside the shape {shape}")
        if is_half and (rows < columns).any():
            raise ValueError(f"{name} must return the lower triangle, where row >= column")
        self.count, self._shape = rows.size, shape
        mirrored = np.flatnonzero(is_half & (rows != columns))
        self._sources = np.append(np.arange(rows.size), mirrored)
        rows, columns = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        keys, self._places = np.unique(rows * shape[1] + columns, return_inverse=True)
        rows, self._columns = np.divmod(keys, shape[1])
        self._starts = np.searchsorted(rows, np.arange(shape[0] + 1))

    def matrix(self, values: Vector) -> Any:
        data = sum_at(self._places, values[self._sources], self._columns.size)
        return sparse.csr_array((data, self._columns.copy(), self._starts.copy()), self._shape)


class Owner:
    """The object with the callbacks, which are called in IPOPT's order.

    Some, such as CVXPY's, take derivatives from what their last evaluation has left behind.
    """

    def __init__(self, given: Any, box: Box, m: int, uses_hessian: bool) -> None:
        self._given, self._box, self.m, n = given, box, m, box.lower.size
        self.jacobian = self._structure("jacobianstructure", (m, n), is_half=False)
        self._counts = {"objective": 1, "constraints": m, "gradient": n}
        self._counts["jacobian"] = self.jacobian.count
        self.has_hessian = uses_hessian and getattr(given, "hessian", None) is not None
        if self.has_hessian:
            self.hessian = self._structure("hessianstructure", (n, n), is_half=True)
            self._counts["hessian"] = self.hessian.count
        #: The point of the last call, and the callbacks that have seen it.
        self._x, self._done = np.zeros(0), set[str]()

    def _structure(self, name: str, shape: tuple[int, int], is_half: bool) -> Structure:
        if (given := getattr(self._given, name, None)) is not None and shape[0]:
            return Structure(name, given(), shape, is_half)
        dense = np.tril_indices(shape[0]) if is_half else np.indices(shape)
        return Structure(name, dense, shape, is_half)

    def values(self, name: str, budget: Budget, x: Vector, *more: Any) -> Vector:
        """Return the numbers that a callback gives, or NaN if it is not defined at x."""
        if not (count := self._counts[name]):
            return np.zeros(0)
        if x is not self._x:
            self._x, self._done = x, set()
        for earlier in _BEFORE.get(name, ()):
            if earlier not in self._done:
                self.values(earlier, budget, x)
        self._done.add(name)
        try:
            result = budget.call(getattr(self._given, name), x, *more)
        except (ArithmeticError, ValueError) as error:
            # IPOPT stays inside the bounds, so a script's math.log never meets a bound of 0.
            is_on_bound = ((x <= self._box.lower) != (x >= self._box.upper)).any()
            is_domain = isinstance(error, ZeroDivisionError) or _DOMAIN.search(str(error))
            if not (_is_undefined(error) or (is_on_bound and is_domain)):
                raise
            return np.full(count, np.nan)
        values = real_array(f"the result of {name}", result).flatten()
        if values.size != count:
            raise ValueError(f"{name} returned {values.size} values, where {count} are needed")
        return values


class Callbacks(Functions):
    """The owner's functions, with the objective multiplied by `sign`."""

    def __init__(self, owner: Owner, sign: float, budget: Budget) -> None:
        self.owner, self.sign, self.budget, self.m = owner, sign, budget, owner.m
        self.has_hessian = self.has_users_hessian = owner.has_hessian

    def at(self, x: Vector) -> Evaluation:
        self.budget.charge_evaluation()
        return _Evaluation(self, x)

    def supplied(self) -> Mask:
        return np.ones(1 + self.m, dtype=bool)

    def linear_rows(self) -> Mask:
        return np.zeros(self.m, dtype=bool)


class _Evaluation(Evaluation):
    def __init__(self, source: Callbacks, x: Vector) -> None:
        self._source, self.x = source, x
        self.f = source.sign * self._values("objective").item()
        self._gradient: Vector | None = None
        self._rows: Vector | None = None
        self._jacobian: Jacobian | None = None

    def _values(self, name: str, *more: Any) -> Vector:
        return self._source.owner.values(name, self._source.budget, self.x, *more)

    def gradient(self) -> Vector:
        if self._gradient is None:
            source = self._source
            source.budget.njev += 1
            self._gradient = source.sign * self._values("gradient")
        return self._gradient

    def rows(self) -> Vector:
        if self._rows is None:
            self._rows = self._values("constraints")
        return self._rows

    def jacobian(self) -> Jacobian:
        if self._jacobian is None:
            matrix = self._source.owner.jacobian.matrix(self._values("jacobian"))
            self._jacobian = Jacobian(matrix, Lifting(self.x.size))
        return self._jacobian

    def lagrangian_gradient(self, multipliers: Vector, weight: float = 1.0) -> Vector:
        total = weight * self.gradient()
        return total + self.jacobian().transposed_times(multipliers) if multipliers.any() else total

    def hessian(self, multipliers: Vector, weight: float = 1.0) -> Curvature | None:
        if not (source := self._source).has_hessian:
            return None
        source.budget.nhev += 1
        given = multipliers.copy() if multipliers.size else np.zeros(source.m), source.sign * weight
        return Curvature(source.owner.hessian.matrix(self._values("hessian", *given)))
