"""SciPy's three kinds of constraint, as blocks of rows."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from ..foundation.core.budget import DOMAIN_ERRORS, Budget
from ..foundation.core.program import Rows, Singletons
from ..foundation.core.vectors import Vector, real_array
from .calls import OUT_OF_RANGE, Function, outside_level, with_args

#: Within this fraction of a row's terms, the user's own rounding may put a point beyond its limit.
_ON_THE_EDGE = 1e-12


@dataclass(frozen=True)
class Block:
    """The rows of one constraint: ``matrix @ x``, or else ``fun(x)``."""

    name: str
    lower: Vector
    upper: Vector
    matrix: Any = None
    fun: Callable[[Vector], Any] | None = None
    jac: Callable[[Vector], Any] | None = None
    hess: Callable[[Vector, Vector], Any] | None = None
    #: For differences, the pattern of the Jacobian as a CSR array.
    sparsity: Any = None
    #: Whether the user has said, by ``keep_feasible``, that f needs these rows to hold.
    limits_domain: bool = False

    def values(self, x: Vector, budget: Budget) -> Vector:
        try:
            values = _values(self.name, budget.call(self.fun, x) if self.fun else self.matrix @ x)
        except OUT_OF_RANGE:
            return np.full_like(self.lower, np.nan)
        if values.size != self.lower.size:
            raise ValueError(f"{self.name} returned {values.size} values, not {self.lower.size}")
        return values

    def derivative(self, x: Vector, budget: Budget) -> Any:
        """Return the Jacobian from `jac`, dense or sparse as it comes."""
        assert self.jac is not None
        shape = self.lower.size, x.size
        try:
            return _matrix(f"the Jacobian of {self.name}", budget.call(self.jac, x), shape)
        except OUT_OF_RANGE:
            return np.full(shape, np.nan)


def within_domain(function: Function, blocks: list[Block]) -> Function:
    """Return `function`, for which a domain error beyond a ``keep_feasible`` row is an overflow."""
    limits = [block for block in blocks if block.limits_domain]

    def guarded(x: Vector) -> Any:
        try:
            return function(x.copy())
        except DOMAIN_ERRORS as error:
            for block in limits:
                values = block.values(x, Budget())
                slacks = np.minimum(values - block.lower, block.upper - values)
                terms = np.abs(values) + (0.0 if block.fun else abs(block.matrix) @ np.abs(x))
                if not ((slacks > _ON_THE_EDGE * terms) | (block.lower == block.upper)).all():
                    raise FloatingPointError from error
            raise

    return guarded if limits else function


def _values(name: str, value: Any) -> Vector:
    return real_array(f"the value of {name}", value).flatten()


def _matrix(name: str, value: Any, shape: tuple[int, int]) -> Any:
    """Return a copy of `value`, which must have `shape` unless that is one row or column."""
    matrix = value if sparse.issparse(value) else real_array(name, value)
    is_line = 1 in shape and np.prod(matrix.shape) == np.prod(shape)
    if matrix.shape != shape and not is_line:
        raise ValueError(f"{name} has shape {matrix.shape}, not {shape}")
    matrix = matrix.reshape(shape)
    return (
        sparse.csr_array(matrix, dtype=float, copy=True)
        if sparse.issparse(value)
        else matrix.copy()
    )


def _limits(name: str, lower: Any, upper: Any, count: int) -> tuple[Vector, Vector]:
    sides = [real_array(f"the limits of {name}", side).ravel() for side in (lower, upper)]
    if any(side.size not in (1, count) for side in sides):
        raise ValueError(f"{name} has {count} values, but {max(map(len, sides))} limits")
    low, high = (np.broadcast_to(side, count).copy() for side in sides)
    if (wrong := ~((low <= high) & (low < np.inf) & (high > -np.inf))).any():
        row = wrong.argmax()
        raise ValueError(f"no value lies within the limits ({low[row]}, {high[row]}) of {name}")
    return low, high


def _block(name: str, item: Any, x: Vector) -> Block:
    if not np.any(getattr(item, "keep_feasible", False)):
        return _plain_block(name, item, x)
    message = (
        f"keep_feasible of {name} has no effect on where f is called: only bounds are sure to hold "
        "throughout. Beyond that constraint, a ValueError of f counts as a value that is not finite"
    )
    warnings.warn(message, OptimizeWarning, stacklevel=outside_level())
    return replace(_plain_block(name, item, x), limits_domain=True)


def _plain_block(name: str, item: Any, x: Vector) -> Block:
    if isinstance(item, LinearConstraint):
        count = item.A.shape[0]
        matrix = sparse.csr_array(_matrix(f"the matrix of {name}", item.A, (count, x.size)))
        if not np.isfinite(matrix.data).all():
            raise ValueError(f"the matrix of {name} is not finite")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Block(name, *_limits(name, item.lb, item.ub, count), matrix=matrix)
    args: Any
    if isinstance(item, NonlinearConstraint):
        fun, jac, args, limits = item.fun, item.jac, (), (item.lb, item.ub)
    elif isinstance(item, Mapping):
        fun, jac, args = item.get("fun"), item.get("jac"), item.get("args", ())
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise ValueError(f"{name} needs the type 'eq' or 'ineq', not {item.get('type')!r}")
        limits = (0.0, 0.0 if kind == "eq" else np.inf)
    else:
        raise TypeError(
            f"{name} must be a dict, LinearConstraint or NonlinearConstraint, "
            f"not {type(item).__name__}"
        )
    if not callable(fun):
        raise ValueError(f"{name} needs a callable 'fun'")
    args = tuple(args) if isinstance(args, Iterable) and not isinstance(args, str) else (args,)
    fun, jac = with_args(fun, args), with_args(jac, args) if callable(jac) else None
    hess = item.hess if callable(getattr(item, "hess", None)) else None
    sides = _limits(name, *limits, _values(name, Budget().call(fun, x)).size)
    sparsity = None if jac else getattr(item, "finite_diff_jac_sparsity", None)
    if sparsity is not None:
        given = _matrix(f"finite_diff_jac_sparsity of {name}", sparsity, (sides[0].size, x.size))
        sparsity = sparse.csr_array(given != 0)
    return Block(name, *sides, fun=fun, jac=jac, hess=hess, sparsity=sparsity)


def as_list(constraints: Any) -> list[Any]:
    """Return None, one constraint or several as a list."""
    if constraints is None:
        return []
    several = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str)
    return list(constraints) if several else [constraints]


def parse_constraints(constraints: list[Any], x: Vector) -> list[Block]:
    """Check the constraints. Each function is called once at `x`, to learn its size."""
    return [_block(f"constraints[{index}]", item, x) for index, item in enumerate(constraints)]


def stack(blocks: list[Block], duals: Any = None) -> Rows:
    """Return the rows of all blocks, in order."""
    offsets = np.cumsum([0, *(block.lower.size for block in blocks)])
    parts = [np.zeros((3, 0))]
    for offset, block in zip(offsets, blocks, strict=False):
        if (matrix := block.matrix) is not None:
            alone = np.flatnonzero(np.diff(matrix.indptr) == 1)
            entries = matrix.indptr[alone]
            parts.append(np.array([offset + alone, matrix.indices[entries], matrix.data[entries]]))
    rows, variables, coefficients = np.hstack(parts)

    def name(row: int) -> str:
        index = int(np.searchsorted(offsets, row, side="right")) - 1
        block = blocks[index]
        return block.name + (f" row {row - offsets[index]}" if block.lower.size > 1 else "")

    guess = np.zeros(offsets[-1]) if duals is None else real_array("option duals", duals).flatten()
    if guess.size != offsets[-1] or not np.isfinite(guess).all():
        raise ValueError(f"option duals must be {offsets[-1]} finite numbers, one per constraint")
    return Rows(
        np.concatenate([block.lower for block in blocks]),
        np.concatenate([block.upper for block in blocks]),
        guess,
        Singletons(rows.astype(np.intp), variables.astype(np.intp), coefficients, 0 * coefficients),
        name,
    )
