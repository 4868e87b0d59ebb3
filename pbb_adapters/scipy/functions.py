"""The user's objective together with their constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..core.box import Box
from ..core.budget import Budget
from ..core.program import Functions, Objective
from ..core.vectors import Vector
from .constraints import Block
from .differences import Differences, StepSizes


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
        self._differences = {
            index: Differences(block.values, box, steps)
            for index, block in enumerate(blocks)
            if block.fun and not block.jac
        }
        self._splits = np.cumsum([block.lower.size for block in blocks])[:-1]
        self.exact = self._objective.exact and not self._differences

    def value(self, x: Vector) -> float:
        value = self._objective.value(x)
        self._x, self.precision = x, self._objective.precision
        self._values: list[Vector] = []
        self._jacobians: list[Any] = []
        return value

    def gradient(self) -> Vector:
        return self._objective.gradient()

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

    def jacobian(self) -> Any:
        return sparse.csr_array(sparse.vstack(list(map(sparse.csr_array, self._block_jacobians()))))

    def supplied(self) -> NDArray[np.bool_]:
        rows = (np.full(block.lower.size, block.jac is not None) for block in self._blocks)
        return np.concatenate([self._objective.supplied(), *rows])

    def sharpen(self) -> bool:
        changed = [differences.sharpen() for differences in self._differences.values()]
        return self._objective.sharpen() or any(changed)

    def combined_error(self, x: Vector, multipliers: Vector) -> Vector | None:
        if self.exact:
            return None
        self.value(x)
        error = self._objective.gradient_error(x)
        total = np.zeros_like(x) if error is None else error
        parts = np.split(np.abs(multipliers), self._splits)
        for index, differences in self._differences.items():
            self._differentiate(index)
            used = parts[index] > 0
            errors = differences.error(x, self._block_values()[index], self.precision)
            total += errors[:, used] @ parts[index][used]
        return total
