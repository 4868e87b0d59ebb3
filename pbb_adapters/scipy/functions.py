"""The user's objective and constraints, with differences for the derivatives that they lack."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..core.box import Box
from ..core.budget import Budget
from ..core.evaluation import Evaluation, Functions, GradientError
from ..core.lifting import Lifting
from ..core.matrices import DENSE_LIMIT, Curvature, Jacobian
from ..core.state import Ledger
from ..core.vectors import Mask, Vector
from ..derivatives.derivative import Derivative
from ..derivatives.differences import Differences, StepSizes
from ..derivatives.linearity import Linearity
from ..derivatives.pattern import Batch, Pattern, SparsePattern
from .constraints import Block
from .hessians import UserHessian, checked_matrix
from .objective import UserObjective

#: The objective's key, where the blocks of constraints have their indices.
_OBJECTIVE = -1
#: No evaluations are spent on narrowing an error that is below this fraction of the tolerance.
_NEGLIGIBLE = 0.25


def _each(function: Callable[[Vector], Any]) -> Batch:
    return lambda points: [function(x) for x in points]


def _stack(parts: list[Any], n: int) -> Any:
    """Return dense and sparse blocks of rows as one CSR array."""
    if all(isinstance(part, np.ndarray) for part in parts):
        dense = np.vstack([np.zeros((0, n)), *parts])
        rows, columns = np.nonzero(dense)
        starts = np.searchsorted(rows, np.arange(len(dense) + 1))
        return sparse.csr_array((dense[rows, columns], columns, starts), shape=dense.shape)
    parts = list(map(sparse.csr_array, parts))
    return parts[0] if len(parts) == 1 else sparse.csr_array(sparse.vstack(parts))


class UserFunctions(Functions):
    """Makes the evaluations, and keeps what the differences learn."""

    def __init__(
        self,
        objective: Callable[[Budget], UserObjective],
        hess: Callable[[Budget], UserHessian] | None,
        blocks: list[Block],
        box: Box,
        steps: StepSizes,
        budget: Budget,
    ) -> None:
        self.objective, self.hess = objective(budget), hess(budget) if hess else None
        self.blocks, self.budget, self.negligible = blocks, budget, _NEGLIGIBLE * steps.tolerance
        self.differenced, dense = (
            partial(Differences, box=box, given=steps),
            Pattern(box.lower.size),
        )
        lacking = {
            index: (
                _each(partial(block.values, budget=budget)),
                dense if block.sparsity is None else SparsePattern(block.sparsity, block.name),
            )
            for index, block in enumerate(blocks)
            if block.fun and not block.jac
        }
        if not self.objective.jac:
            lacking[_OBJECTIVE] = self.objective.values, dense
        self.differences = {key: self.differenced(*parts) for key, parts in lacking.items()}
        # Without constraints, a linear objective is too rare to look for.
        self._linearity = {
            key: Linearity(
                *parts, box, steps.sizes, self.negligible if key == _OBJECTIVE else math.inf
            )
            for key, parts in lacking.items()
            if blocks
        }
        #: The keys of the functions that have been linear so far.
        self._linear: set[int] = set()
        ends = np.cumsum([0, *(block.lower.size for block in blocks)]).tolist()
        self.slices = list(map(slice, ends, ends[1:]))
        self.has_gradient = bool(self.objective.jac)
        self.lacks_derivatives = self.coarse = bool(lacking)
        self.secant_hessian = self.hess is not None and self.hess.secant and not blocks
        if blocks and self.hess is not None and self.hess.secant:  # it knows nothing of constraints
            self.hess = None
        self._stacked: tuple[list[Any], Jacobian] | None = None
        self.take_stock()

    def take_stock(self) -> None:
        """Bring up to date what the derivatives cost, and how good they are."""
        differenced = [each for key, each in self.differences.items() if key not in self._linear]
        self.exact, self.coarse = not differenced, self.coarse and bool(differenced)
        self.calls_per_gradient = max((each.pattern.groups for each in differenced), default=1)
        self.has_objective_hessian = self.hess is not None
        self.has_hessian = self.has_objective_hessian and all(
            block.hess or not block.fun or index in self._linear
            for index, block in enumerate(self.blocks)
        )

    def constant_jacobian(self, key: int, x: Vector, values: Vector) -> Any:
        """Return the Jacobian of a function that lacks one, if it is linear around `x`."""
        jacobian = self._linearity[key].at(x, values) if key in self._linearity else None
        if (jacobian is not None) != (key in self._linear):
            self._linear ^= {key}
            self.take_stock()
        if jacobian is None and not self.coarse and self.differences[key].order == 1:
            self.differences[key].sharpen()
        return jacobian

    def stacked(self, parts: list[Any], n: int) -> Jacobian:
        """Return the Jacobian of all rows. That of linear ones is built only once."""
        if self._stacked is None or not all(map(operator.is_, parts, self._stacked[0])):
            self._stacked = parts, Jacobian(_stack(parts, n), Lifting(n))
        return self._stacked[1]

    def at(self, x: Vector) -> Evaluation:
        f, gradient = self.objective.value(x)
        self.precision = self.objective.precision
        return _UserEvaluation(self, x, f, gradient)

    def noise(self, f: float) -> float:
        rounding = super().noise(f)
        if self.objective.jac:
            return rounding
        return max(rounding, 4.0 * float(np.max(self.differences[_OBJECTIVE].measured_noise)))

    def supplied(self) -> Mask:
        rows = (np.full(block.lower.size, block.jac is not None) for block in self.blocks)
        return np.concatenate([[bool(self.objective.jac)], *rows])

    def inherit(self, ledger: Ledger) -> None:
        for key, differences in self.differences.items():
            outputs = 1 if key == _OBJECTIVE else self.blocks[key].lower.size
            differences.inherit(
                ledger, "differences" if key == _OBJECTIVE else f"differences{key}", outputs
            )
        self.coarse &= all(each.order == 1 for each in self.differences.values())

    def sharpen(self) -> bool:
        self.coarse = False
        return any([differences.sharpen() for differences in self.differences.values()])

    def resolves(self, origin: Vector, end: Vector) -> bool:
        used = (each for key, each in self.differences.items() if key not in self._linear)
        return all(differences.resolves(origin, end) for differences in used)


class _UserEvaluation(Evaluation):
    def __init__(self, source: UserFunctions, x: Vector, f: float, gradient: Vector | None) -> None:
        self._source, self.x, self.f, self._paired = source, x, f, gradient
        self.coarse = source.coarse
        self._gradient: Vector | None = None
        self._rows: Vector | None = None
        self._jacobian: Jacobian | None = None
        #: The Jacobian of each function, and the differences behind those that have any.
        self._blocks: dict[int, Any] = {}
        self._derivatives: dict[int, Derivative] = {}
        self._forward: dict[int, Derivative] = {}

    def sharpened(self) -> Evaluation:
        supplied = None if _OBJECTIVE in self._source.differences else self.gradient()
        other = _UserEvaluation(self._source, self.x, self.f, supplied)
        other._rows = self._rows
        other._blocks = {k: each for k, each in self._blocks.items() if k not in self._derivatives}
        other._forward = {k: each for k, each in self._derivatives.items() if each.order == 1}
        return other

    def _from_values(self, key: int) -> Any:
        """Return the Jacobian of a function that has none of its own."""
        if key not in self._blocks:
            source, x = self._source, self.x
            source.budget.njev += key == _OBJECTIVE
            values = np.array([self.f]) if key == _OBJECTIVE else self.rows()[source.slices[key]]
            if (jacobian := source.constant_jacobian(key, x, values)) is None:
                found = source.differences[key].at(
                    x, values, source.precision, self._forward.get(key)
                )
                self._derivatives[key], jacobian = found, found.jacobian
            self._blocks[key] = jacobian
            self.coarse &= not source.exact or bool(self._derivatives)
        return self._blocks[key]

    def _derivative(self, key: int) -> Derivative | None:
        """Return the differences of a function, unless it needs none."""
        if key in self._source.differences:
            self._from_values(key)
        return self._derivatives.get(key)

    def gradient(self) -> Vector:
        if self._gradient is None:
            source = self._source
            if self._paired is not None:
                self._gradient = self._paired
            elif _OBJECTIVE in source.differences:
                self._gradient = self._from_values(_OBJECTIVE)[0]
            else:
                self._gradient = source.objective.gradient(self.x)
                source.precision = source.objective.precision
            if source.hess is not None:
                source.hess.note(self.x, self._gradient)
        return self._gradient

    def rows(self) -> Vector:
        if self._rows is None:
            blocks, budget = self._source.blocks, self._source.budget
            self._rows = np.concatenate([[]] + [block.values(self.x, budget) for block in blocks])
        return self._rows

    def _block_jacobian(self, index: int) -> Any:
        source = self._source
        if index in source.differences:
            return self._from_values(index)
        if index not in self._blocks:
            block = source.blocks[index]
            given = block.derivative(self.x, source.budget) if block.jac else block.matrix
            self._blocks[index] = given
        return self._blocks[index]

    def jacobian(self) -> Jacobian:
        if self._jacobian is None:
            blocks = [self._block_jacobian(index) for index in range(len(self._source.blocks))]
            self._jacobian = self._source.stacked(blocks, self.x.size)
        return self._jacobian

    def _active(self, multipliers: Vector) -> dict[int, Vector]:
        """Return the multipliers of each block that has any."""
        parts = (multipliers[rows] for rows in self._source.slices)
        return {index: part for index, part in enumerate(parts) if part.any()}

    def lagrangian_gradient(self, multipliers: Vector, weight: float = 1.0) -> Vector:
        total = self.gradient() if weight == 1.0 else weight * self.gradient()
        for index, part in self._active(multipliers).items():
            jacobian = self._block_jacobian(index)
            if not np.isfinite(product := part @ jacobian).all():  # perhaps in an inactive row
                used = np.flatnonzero(part)
                product = part[used] @ jacobian[used]
            total = total + product
        return total

    def _differenced(self, multipliers: Vector) -> list[tuple[Derivative, Vector]]:
        """Return the differences in the Lagrangian's gradient, each with its weights."""
        weights = {_OBJECTIVE: np.ones(1), **self._active(multipliers)}
        found = ((self._derivative(key), part) for key, part in weights.items())
        return [(derivative, part) for derivative, part in found if derivative is not None]

    def noise(self, multipliers: Vector) -> Vector | None:
        if self._source.exact or self.coarse:
            return None
        terms = [each.noise(weights) for each, weights in self._differenced(multipliers)]
        return sum(terms[1:], terms[0]) if terms else None

    def error(self, multipliers: Vector) -> GradientError | None:
        if self._source.exact or not (parts := self._differenced(multipliers)):
            return None
        bound, (smooth, resolved) = np.zeros_like(self.x), np.ones((2, self.x.size), dtype=bool)
        for derivative, weights in parts:
            error = derivative.error(weights, self._source.negligible / len(parts))
            bound += error.bound
            smooth &= error.smooth
            if derivative is self._derivatives.get(_OBJECTIVE):
                resolved = error.resolved
        return GradientError(bound, smooth, resolved)

    def hessian(self, multipliers: Vector, weight: float = 1.0) -> Curvature | None:
        return self._hessian(multipliers, weight, None)

    def hessian_along(self, multipliers: Vector, tangents: Vector) -> Curvature | None:
        return self._hessian(multipliers, 1.0, tangents)

    def _is_linear(self, key: int) -> bool:
        if key in self._source.differences:
            return self._derivative(key) is None
        return key != _OBJECTIVE and self._source.blocks[key].fun is None

    def _hessian(self, multipliers: Vector, weight: float, tangents: Any) -> Curvature | None:
        blocks, n = self._source.blocks, self.x.size
        curved = {
            i: part for i, part in self._active(multipliers).items() if not self._is_linear(i)
        }
        small = (n if tangents is None else len(tangents)) <= DENSE_LIMIT
        if not (small or all(blocks[index].hess for index in curved)):
            return None
        if weight and not self._is_linear(_OBJECTIVE):
            own = self._objective_hessian(small, tangents)
        else:
            own = sparse.csr_array((n, n))
        if own is None:
            return None
        terms = [weight * own, *(self._block_hessian(*item, tangents) for item in curved.items())]
        if any(isinstance(term, LinearOperator) for term in terms):
            terms = [aslinearoperator(term) for term in terms]
        return Curvature(sum(terms[1:], terms[0]))

    def _objective_hessian(self, small: bool, tangents: Any) -> Any:
        source = self._source
        if source.hess is not None:
            if (matrix := source.hess.at(self.x)) is not None:
                return matrix
            source.hess = None
            source.take_stock()
        if small and (derivative := self._derivative(_OBJECTIVE)) is not None:
            return derivative.hessian(np.ones(1), tangents)
        return None

    def _block_hessian(self, index: int, multipliers: Vector, tangents: Any) -> Any:
        source, x = self._source, self.x
        block, budget = source.blocks[index], source.budget
        if block.hess is not None:
            given = budget.call(block.hess, x, multipliers.copy())
            return checked_matrix(f"the Hessian of {block.name}", given, x.size, budget)
        if (derivative := self._derivative(index)) is not None:
            return derivative.hessian(multipliers, tangents)
        gradients = _each(lambda at: multipliers @ block.derivative(at, budget))
        columns = source.differenced(gradients, Pattern(x.size))
        matrix = columns.at(x, multipliers @ self._block_jacobian(index), source.precision).slopes
        return 0.5 * (matrix + matrix.T)
