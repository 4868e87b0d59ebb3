"""The user's objective and constraints, with differences for the derivatives that they lack."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from ..foundation.core.box import Box
from ..foundation.core.budget import Budget
from ..foundation.core.evaluation import Functions
from ..foundation.core.lifting import Lifting
from ..foundation.core.matrices import Jacobian
from ..foundation.core.state import Ledger
from ..foundation.core.vectors import Mask, Vector
from ..foundation.derivatives.differences import Differences, StepSizes
from ..foundation.derivatives.linearity import Linearity
from ..foundation.derivatives.pattern import Batch, Pattern, SparsePattern
from .constraints import Block
from .hessians import UserHessian
from .objective import UserObjective

#: No evaluations are spent on narrowing an error that is below this fraction of the tolerance.
_NEGLIGIBLE = 0.25
#: The objective's key, where the blocks of constraints have their indices.
OBJECTIVE = -1


def one_by_one(function: Callable[[Vector], Any]) -> Batch:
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


class Sources(Functions):
    """Where each value and derivative comes from, and what the differences have learned."""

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
                one_by_one(partial(block.values, budget=budget)),
                dense if block.sparsity is None else SparsePattern(block.sparsity, block.name),
            )
            for index, block in enumerate(blocks)
            if block.fun and not block.jac
        }
        if not self.objective.jac:
            lacking[OBJECTIVE] = self.objective.values, dense
        self.differences = {key: self.differenced(*parts) for key, parts in lacking.items()}
        # Without constraints, a linear objective is too rare to look for.
        self._linearity = {
            key: Linearity(
                *parts, box, steps.sizes, self.negligible if key == OBJECTIVE else math.inf
            )
            for key, parts in lacking.items()
            if blocks
        }
        #: The keys of the functions that have been linear so far.
        self._linear: set[int] = set()
        ends = [0, *accumulate(block.lower.size for block in blocks)]
        self.slices = list(map(slice, ends, ends[1:]))
        self.has_gradient = bool(self.objective.jac)
        self.lacks_derivatives = bool(lacking)
        self.secant_hessian = self.hess is not None and self.hess.secant and not blocks
        if blocks and self.hess is not None and self.hess.secant:  # it knows nothing of constraints
            self.hess = None
        self._stacked: tuple[list[Any], Jacobian] | None = None
        self.take_stock()

    def take_stock(self) -> None:
        """Bring up to date what the derivatives cost, and how good they are."""
        differenced = [each for key, each in self.differences.items() if key not in self._linear]
        self.exact = not differenced
        self.is_forward = any(each.order == 1 for each in differenced)
        self.calls_per_gradient = max((each.pattern.groups for each in differenced), default=1)
        self.has_users_hessian = self.hess is not None
        self.has_hessian = self.has_users_hessian and all(
            block.hess or not block.fun or index in self._linear
            for index, block in enumerate(self.blocks)
        )

    def constant_jacobian(self, key: int, x: Vector, values: Vector) -> Any:
        """Return the Jacobian of a function that lacks one, if it is linear around `x`."""
        jacobian = self._linearity[key].at(x, values) if key in self._linearity else None
        if (jacobian is not None) != (key in self._linear):
            self._linear ^= {key}
            self.take_stock()
        return jacobian

    def stacked(self, parts: list[Any], n: int) -> Jacobian:
        """Return the Jacobian of all rows. That of linear ones is built only once."""
        if self._stacked is None or not all(map(operator.is_, parts, self._stacked[0])):
            self._stacked = parts, Jacobian(_stack(parts, n), Lifting(n))
        return self._stacked[1]

    def supplied(self) -> Mask:
        marks = [bool(self.objective.jac), *(block.jac is not None for block in self.blocks)]
        return np.array(marks).repeat([1, *(block.lower.size for block in self.blocks)])

    def linear_rows(self) -> Mask:
        marks = [block.fun is None or key in self._linear for key, block in enumerate(self.blocks)]
        return np.repeat(marks, [block.lower.size for block in self.blocks])

    def inherit(self, ledger: Ledger) -> None:
        for key, differences in self.differences.items():
            outputs = 1 if key == OBJECTIVE else self.blocks[key].lower.size
            differences.inherit(
                ledger, "differences" if key == OBJECTIVE else f"differences{key}", outputs
            )
        if OBJECTIVE in self.differences:
            self.least_noise = 4.0 * np.ravel(self.differences[OBJECTIVE].measured_noise).item()
        self.take_stock()

    def expect(self, gtol: float) -> None:
        self.negligible = _NEGLIGIBLE * gtol

    def raise_order(self) -> bool:
        self.is_forward = False
        return any([differences.raise_order() for differences in self.differences.values()])

    def resolves(self, origin: Vector, end: Vector) -> bool:
        for key, differences in self.differences.items():
            if key not in self._linear and not differences.resolves(origin, end):
                return False
        return True
