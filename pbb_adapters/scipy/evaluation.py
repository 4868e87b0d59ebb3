"""The user's functions at one point, with their derivatives on demand."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..foundation.core.evaluation import Evaluation, GradientError
from ..foundation.core.matrices import DENSE_LIMIT, Curvature, Jacobian
from ..foundation.core.vectors import Vector
from ..foundation.derivatives.derivative import Derivative
from ..foundation.derivatives.pattern import Pattern
from .hessians import checked_matrix
from .sources import OBJECTIVE, Sources, one_by_one


class UserFunctions(Sources):
    def at(self, x: Vector) -> Evaluation:
        f, gradient = self.objective.value(x)
        self.precision = self.objective.precision
        return UserEvaluation(self, x, f, gradient)


class UserEvaluation(Evaluation):
    def __init__(self, source: Sources, x: Vector, f: float, gradient: Vector | None) -> None:
        self._source, self.x, self.f, self._paired = source, x, f, gradient
        self.is_forward = source.is_forward
        self._gradient: Vector | None = gradient if source.hess is None else None
        self._rows: Vector | None = None
        self._jacobian: Jacobian | None = None
        #: The Jacobian of each function, and the differences behind those that have any.
        self._blocks: dict[int, Any] = {}
        self._derivatives: dict[int, Derivative] = {}
        self._forward: dict[int, Derivative] = {}

    def redifferenced(self) -> Evaluation:
        supplied = None if OBJECTIVE in self._source.differences else self.gradient()
        other = UserEvaluation(self._source, self.x, self.f, supplied)
        other._rows = self._rows
        other._blocks = {k: each for k, each in self._blocks.items() if k not in self._derivatives}
        other._forward = {k: each for k, each in self._derivatives.items() if each.order == 1}
        return other

    def _from_values(self, key: int) -> Any:
        """Return the Jacobian of a function that has none of its own."""
        if key not in self._blocks:
            source, x = self._source, self.x
            source.budget.njev += key == OBJECTIVE
            values = np.array([self.f]) if key == OBJECTIVE else self.rows()[source.slices[key]]
            if (jacobian := source.constant_jacobian(key, x, values)) is None:
                found = source.differences[key].at(
                    x, values, source.precision, self._forward.get(key)
                )
                self._derivatives[key], jacobian = found, found.jacobian
                if key == OBJECTIVE and found.order > 1:
                    source.least_noise = (
                        4.0 * np.ravel(source.differences[key].measured_noise).item()
                    )
            self._blocks[key] = jacobian
            is_due = self.is_forward and not source.exact
            self.is_forward = is_due or any(each.order == 1 for each in self._derivatives.values())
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
            elif OBJECTIVE in source.differences:
                self._gradient = self._from_values(OBJECTIVE)[0]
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
        for index, part in self._active(multipliers).items() if multipliers.size else ():
            jacobian = self._block_jacobian(index)
            if not np.isfinite(product := part @ jacobian).all():  # perhaps in an inactive row
                used = np.flatnonzero(part)
                product = part[used] @ jacobian[used]
            total = total + product
        return total

    def _differenced(self, multipliers: Vector) -> list[tuple[Derivative, Vector]]:
        """Return the differences in the Lagrangian's gradient, each with its weights."""
        weights = {OBJECTIVE: np.ones(1), **self._active(multipliers)}
        found = ((self._derivative(key), part) for key, part in weights.items())
        return [(derivative, part) for derivative, part in found if derivative is not None]

    def noise(self, multipliers: Vector) -> Vector | None:
        if self._source.exact or self.is_forward:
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
            if derivative is self._derivatives.get(OBJECTIVE):
                resolved = error.resolved
        return GradientError(bound, smooth, resolved)

    def hessian(self, multipliers: Vector, weight: float = 1.0) -> Curvature | None:
        return self._hessian(multipliers, weight, None)

    def hessian_along(self, multipliers: Vector, tangents: Vector) -> Curvature | None:
        return self._hessian(multipliers, 1.0, tangents)

    def _is_linear(self, key: int) -> bool:
        if key in self._source.differences:
            return self._derivative(key) is None
        return key != OBJECTIVE and self._source.blocks[key].fun is None

    def _hessian(self, multipliers: Vector, weight: float, tangents: Any) -> Curvature | None:
        blocks, n = self._source.blocks, self.x.size
        curved = {
            i: part for i, part in self._active(multipliers).items() if not self._is_linear(i)
        }
        small = (n if tangents is None else len(tangents)) <= DENSE_LIMIT
        if not (small or all(blocks[index].hess for index in curved)):
            return None
        if weight and not self._is_linear(OBJECTIVE):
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
        if small and (derivative := self._derivative(OBJECTIVE)) is not None:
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
        gradients = one_by_one(lambda at: multipliers @ block.derivative(at, budget))
        columns = source.differenced(gradients, Pattern(x.size))
        matrix = columns.at(x, multipliers @ self._block_jacobian(index), source.precision).slopes
        return 0.5 * (matrix + matrix.T)
