"""The user's objective together with their constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import DENSE_LIMIT, Curvature, Jacobian
from ..core.lifting import Lifting
from ..core.program import Functions, Objective
from ..core.stopping import GradientError
from ..core.vectors import Vector
from .constraints import Block
from .differences import Differences, StepSizes
from .hessians import checked_matrix


class UserFunctions(Functions):
    """Evaluates rows and Jacobians on demand, and once for each point."""

    def __init__(
        self,
        objective: Callable[[Budget], Objective],
        blocks: list[Block],
        box: Box,
        steps: StepSizes,
        budget: Budget,
    ) -> None:
        self._objective, self._blocks = objective(budget), blocks
        self._box, self._steps = box, steps
        self._differences = {
            index: Differences(block.values, box, steps)
            for index, block in enumerate(blocks)
            if block.fun and not block.jac
        }
        self._splits = np.cumsum([block.lower.size for block in blocks])[:-1]
        self.exact = self._objective.exact and not self._differences
        curved = (block for block in blocks if block.fun)
        true = self._objective.has_hessian and not self._objective.secant_hessian
        self.has_hessian = true and all(block.hess for block in curved)

    def value(self, x: Vector) -> float:
        value = self._objective.value(x)
        self._x, self.precision = x, self._objective.precision
        self._values: list[Vector] = []
        self._jacobians: list[Any] = []
        self._gradient: Vector | None = None
        return value

    def gradient(self) -> Vector:
        if self._gradient is None:
            self._gradient = self._objective.gradient()
        return self._gradient

    def _block_values(self) -> list[Vector]:
        self._values = self._values or [block.values(self._x) for block in self._blocks]
        return self._values

    def rows(self) -> Vector:
        return np.concatenate(self._block_values())

    def _block_jacobians(self) -> list[Any]:
        self._jacobians = self._jacobians or list(
            map(self._differentiate, range(len(self._blocks)))
        )
        return self._jacobians

    def _differentiate(self, index: int) -> Any:
        block = self._blocks[index]
        if differences := self._differences.get(index):
            return differences.derivative(self._x, self._block_values()[index], self.precision).T
        return block.derivative(self._x) if block.jac else block.matrix

    def combined(self, weight: float, multipliers: Vector) -> tuple[Vector, Callable[[], Vector]]:
        gradient = self.gradient()
        total = weight * gradient
        parts = np.split(multipliers, self._splits)
        for jacobian, part in zip(self._block_jacobians(), parts, strict=True):
            total += jacobian.T @ part
        return total, gradient.copy

    def jacobian(self) -> Jacobian:
        blocks = self._block_jacobians()
        if all(isinstance(block, np.ndarray) for block in blocks):
            blocks = [np.vstack(blocks)]
        matrix = (
            blocks[0] if len(blocks) == 1 else sparse.vstack(list(map(sparse.csr_array, blocks)))
        )
        return Jacobian(sparse.csr_array(matrix), Lifting(self._x.size))

    def supplied(self) -> NDArray[np.bool_]:
        rows = (np.full(block.lower.size, block.jac is not None) for block in self._blocks)
        return np.concatenate([self._objective.supplied(), *rows])

    @property
    def coarse(self) -> bool:  # type: ignore[override]
        return self._objective.coarse or any(d.order == 1 for d in self._differences.values())

    def sharpen(self) -> bool:
        self._x = np.zeros(0)  # what is known of the last point is out of date
        changed = [differences.sharpen() for differences in self._differences.values()]
        return self._objective.sharpen() or any(changed)

    def noise(self, f: float) -> float:
        return self._objective.noise(f)

    def combined_noise(self, weight: float, multipliers: Vector) -> Vector | None:
        own, parts = self._objective.gradient_noise(), np.split(np.abs(multipliers), self._splits)
        terms = [
            d.noise @ parts[index] for index, d in self._differences.items() if d.noise is not None
        ]
        terms += [] if own is None else [weight * own]
        return np.sum(terms, axis=0) if terms else None

    def combined_error(self, x: Vector, multipliers: Vector) -> GradientError | None:
        self.revisit(x)
        errors = []
        parts = np.split(np.abs(multipliers), self._splits)
        for index, differences in self._differences.items():
            self._block_jacobians()
            rows, used = differences.error(), parts[index] > 0
            flags = np.asarray(rows.smooth[:, used].all(axis=1)), np.ones(x.size, dtype=bool)
            errors.append(GradientError(rows.bound[:, used] @ parts[index][used], *flags))
        if (error := self._objective.gradient_error(x)) is not None:
            errors.append(error)
        if not errors:
            return None
        return GradientError(
            np.sum([error.bound for error in errors], axis=0),
            np.all([error.smooth for error in errors], axis=0),
            np.all([error.resolved for error in errors], axis=0),
        )

    def hessian(self, weight: float = 1.0, multipliers: Vector | None = None) -> Curvature | None:
        assert multipliers is not None
        n, parts = self._x.size, np.split(multipliers, self._splits)
        curved = [i for i, block in enumerate(self._blocks) if block.fun and parts[i].any()]
        if n > DENSE_LIMIT and not all(self._blocks[index].hess for index in curved):
            return None
        if self._objective.secant_hessian:
            return None
        own = self._objective.hessian(weight) if weight else Curvature(sparse.csr_array((n, n)))
        if own is None:
            return None
        terms = [own.matrix, *(self._block_hessian(index, parts[index]) for index in curved)]
        if any(isinstance(term, LinearOperator) for term in terms):
            terms = [aslinearoperator(term) for term in terms]
        return Curvature(sum(terms[1:], terms[0]))

    def _block_hessian(self, index: int, multipliers: Vector) -> Any:
        block, x = self._blocks[index], self._x
        if block.hess is not None:
            given = block.hess(x, multipliers.copy())
            return checked_matrix(f"the Hessian of {block.name}", given, x.size)
        slopes = self._block_jacobians()[index].T @ multipliers
        if index in self._differences:
            return self._differences[index].hessian(multipliers)
        columns = Differences(
            lambda at: block.derivative(at).T @ multipliers, self._box, self._steps
        )
        matrix = columns.derivative(x, slopes, self.precision)
        return 0.5 * (matrix + matrix.T)
