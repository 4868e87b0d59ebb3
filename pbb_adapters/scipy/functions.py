"""The user's objective and constraints, with differences for the derivatives that they lack."""

from __future__ import annotations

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
from ..core.vectors import Mask, Vector
from ..derivatives.differences import Derivative, Differences, StepSizes
from ..derivatives.stencil import Batch
from .constraints import Block
from .hessians import UserHessian, checked_matrix
from .objective import UserObjective

#: The objective's key, where the blocks of constraints have their indices.
_OBJECTIVE = -1


def _each(function: Callable[[Vector], Any]) -> Batch:
    return lambda points: [function(x) for x in points]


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
        self.blocks, self.budget = blocks, budget
        self.differenced = partial(Differences, box=box, given=steps)
        self.differences = {
            index: self.differenced(_each(partial(block.values, budget=budget)))
            for index, block in enumerate(blocks)
            if block.fun and not block.jac
        }
        if not (user := self.objective).jac:
            self.differences[_OBJECTIVE] = self.differenced(user.values)
        ends = np.cumsum([0, *(block.lower.size for block in blocks)]).tolist()
        self.slices = list(map(slice, ends, ends[1:]))
        self.exact, self.coarse = not self.differences, bool(self.differences)
        self.secant_hessian = self.hess is not None and self.hess.secant and not blocks
        if blocks and self.hess is not None and self.hess.secant:  # it knows nothing of constraints
            self.hess = None
        self.has_hessian = self.hess is not None and all(b.hess for b in blocks if b.fun)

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

    def sharpen(self) -> bool:
        self.coarse = False
        return any([differences.sharpen() for differences in self.differences.values()])

    def resolves(self, origin: Vector, end: Vector) -> bool:
        return all(differences.resolves(origin, end) for differences in self.differences.values())


class _UserEvaluation(Evaluation):
    def __init__(self, source: UserFunctions, x: Vector, f: float, gradient: Vector | None) -> None:
        self._source, self.x, self.f, self._paired = source, x, f, gradient
        self.coarse = source.coarse
        self._gradient: Vector | None = None
        self._rows: Vector | None = None
        self._jacobian: Jacobian | None = None
        self._blocks: dict[int, Any] = {}
        self._derivatives: dict[int, Derivative] = {}

    def sharpened(self) -> Evaluation:
        supplied = None if _OBJECTIVE in self._source.differences else self.gradient()
        other = _UserEvaluation(self._source, self.x, self.f, supplied)
        other._rows = self._rows
        return other

    def _derivative(self, key: int) -> Derivative:
        if key not in self._derivatives:
            source = self._source
            source.budget.njev += key == _OBJECTIVE
            values = np.array([self.f]) if key == _OBJECTIVE else self.rows()[source.slices[key]]
            self._derivatives[key] = source.differences[key].at(self.x, values, source.precision)
        return self._derivatives[key]

    def gradient(self) -> Vector:
        if self._gradient is None:
            source = self._source
            if self._paired is not None:
                self._gradient = self._paired
            elif _OBJECTIVE in source.differences:
                self._gradient = self._derivative(_OBJECTIVE).matrix[:, 0]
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
            return self._derivative(index).matrix.T
        if index not in self._blocks:
            block = source.blocks[index]
            given = block.derivative(self.x, source.budget) if block.jac else block.matrix
            self._blocks[index] = given
        return self._blocks[index]

    def jacobian(self) -> Jacobian:
        if self._jacobian is None:
            blocks = [self._block_jacobian(index) for index in range(len(self._source.blocks))]
            if all(isinstance(block, np.ndarray) for block in blocks):
                blocks = [np.vstack([np.zeros((0, self.x.size)), *blocks])]
            blocks = list(map(sparse.csr_array, blocks))
            matrix = blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.vstack(blocks))
            self._jacobian = Jacobian(matrix, Lifting(self.x.size))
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
        keys = (key for key in weights if key in self._source.differences)
        return [(self._derivative(key), np.abs(weights[key])) for key in keys]

    def noise(self, multipliers: Vector) -> Vector | None:
        if self._source.exact or self.coarse:
            return None
        terms = [d.noise()[:, w > 0.0] @ w[w > 0.0] for d, w in self._differenced(multipliers)]
        return sum(terms[1:], terms[0]) if terms else None

    def error(self, multipliers: Vector) -> GradientError | None:
        if self._source.exact or not (parts := self._differenced(multipliers)):
            return None
        bound, (smooth, resolved) = np.zeros_like(self.x), np.ones((2, self.x.size), dtype=bool)
        for derivative, weights in parts:
            error, used = derivative.error(), weights > 0.0
            bound += error.bound[:, used] @ weights[used]
            smooth &= error.smooth[:, used].all(axis=1)
            if derivative is self._derivatives.get(_OBJECTIVE):
                resolved = error.resolved[:, 0]
        return GradientError(bound, smooth, resolved)

    def hessian(self, multipliers: Vector, weight: float = 1.0) -> Curvature | None:
        blocks, n = self._source.blocks, self.x.size
        curved = {i: part for i, part in self._active(multipliers).items() if blocks[i].fun}
        if n > DENSE_LIMIT and not all(blocks[index].hess for index in curved):
            return None
        own = self._objective_hessian() if weight else sparse.csr_array((n, n))
        if own is None:
            return None
        terms = [weight * own, *(self._block_hessian(*item) for item in curved.items())]
        if any(isinstance(term, LinearOperator) for term in terms):
            terms = [aslinearoperator(term) for term in terms]
        return Curvature(sum(terms[1:], terms[0]))

    def _objective_hessian(self) -> Any:
        source = self._source
        if source.hess is not None:
            if (matrix := source.hess.at(self.x)) is not None:
                return matrix
            source.hess, source.has_hessian = None, False
        if _OBJECTIVE in source.differences and self.x.size <= DENSE_LIMIT:
            return self._derivative(_OBJECTIVE).hessian(np.ones(1))
        return None

    def _block_hessian(self, index: int, multipliers: Vector) -> Any:
        source, x = self._source, self.x
        block, budget = source.blocks[index], source.budget
        if block.hess is not None:
            given = budget.call(block.hess, x, multipliers.copy())
            return checked_matrix(f"the Hessian of {block.name}", given, x.size, budget)
        if index in source.differences:
            return self._derivative(index).hessian(multipliers)
        columns = source.differenced(_each(lambda at: multipliers @ block.derivative(at, budget)))
        matrix = columns.at(x, multipliers @ self._block_jacobian(index), source.precision).matrix
        return 0.5 * (matrix + matrix.T)
