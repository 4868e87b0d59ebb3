"""Looking for negative curvature at a point that meets the first-order conditions."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import Curvature, Jacobian
from ..core.lifting import Lifting
from ..core.program import Functions, Objective, Rows
from ..core.sizes import Sizes
from ..core.vectors import Mask, Vector, max_norm
from .estimates import HessianEstimates
from .kkt import KKTSystem

#: Curvature counts as negative below this share of the rows of the Hessian that it involves.
_NEGATIVE = 1e-5
#: No row counts as less than this share of the largest.
_FLAT_ROW = 1e-8
_SAMPLES = 3
_INVERSE_ITERATIONS = 30


class SaddleSearch:
    """Finds a direction of negative curvature that the active bounds and constraints allow."""

    def __init__(
        self,
        objective: Objective,
        box: Box,
        rows: Rows | None,
        sizes: Sizes,
        hessians: HessianEstimates,
        system: KKTSystem,
    ) -> None:
        self._objective, self._box, self._rows, self._sizes = objective, box, rows, sizes
        self._hessians, self._system = hessians, system

    @classmethod
    def of(
        cls, objective: Objective, box: Box, rows: Rows | None, sizes: Sizes, budget: Budget
    ) -> SaddleSearch:
        """Return a search that shares nothing with a solver."""
        variables = np.flatnonzero(box.lower < box.upper)
        system = KKTSystem(variables, np.arange(0 if rows is None else rows.lower.size), budget)
        return cls(
            objective, box, rows, sizes, HessianEstimates(objective, box, sizes, budget), system
        )

    def direction(
        self, x: Vector, gradient: Vector, multipliers: Vector, tolerance: float, most_cost: float
    ) -> Vector | None:
        """Return a direction about as large as x, or None if there is none or it is too dear.

        `gradient` is that of the Lagrangian. Only a multiplier above `tolerance` holds anything.
        """
        objective, box, system, sizes = self._objective, self._box, self._system, self._sizes.at(x)
        pinned = (np.abs(gradient) > tolerance)[system.variables]
        hessian = None if pinned.all() else self._hessians.at(x, multipliers, gradient)
        if hessian is None:
            return None
        objective.revisit(x)
        jacobian = Jacobian(sparse.csr_array((0, x.size)), Lifting(x.size))
        if isinstance(objective, Functions):
            jacobian = objective.jacobian()
        system.load(hessian, jacobian)
        if system.cost(most_cost) > most_cost:
            return None
        binding = np.abs(multipliers) * jacobian.largest_terms(np.ones(x.size)) > tolerance
        if self._rows is not None:
            binding |= self._rows.lower == self._rows.upper
        bend = _downhill_bend(system, hessian, jacobian, sizes, pinned, binding[system.rows])
        if bend is None:
            return None
        room = [np.linalg.norm((box.project(x + 0.1 * way) - x) / sizes) for way in (bend, -bend)]
        return bend if room[0] >= room[1] else -bend


def _downhill_bend(
    system: KKTSystem,
    hessian: Any,
    jacobian: Jacobian,
    sizes: Vector,
    pinned: Mask,
    binding: Mask,
) -> Vector | None:
    """Return a direction of negative curvature, about as large as x; None if there is none.

    It leaves alone the `pinned` ones among the system's variables, and its `binding` rows.
    """
    variables = system.variables
    curvature = Curvature(sparse.csr_array(hessian), jacobian.lifting)
    random, whole, own = np.random.default_rng(0), np.zeros(sizes.size), sizes[variables]
    # Each variable is judged beside its own row, so that a stiff term elsewhere hides nothing.
    norms = np.zeros(own.size)
    for _ in range(_SAMPLES):
        whole[variables] = np.where(pinned, 0.0, own * random.standard_normal(own.size))
        norms = np.hypot(norms, curvature.times(whole)[variables] * own)
    largest = max_norm(norms[~pinned])
    if not 0.0 < largest < np.inf:
        return None
    weights = np.maximum(np.where(pinned, 0.0, norms), _FLAT_ROW * largest) / own**2
    dual, shift = np.where(binding, 0.0, np.inf), _NEGATIVE
    while True:
        solver = system.factorise(np.where(pinned, np.inf, shift * weights), dual, own)
        if solver is None or shift > 1.0 / _NEGATIVE:
            return None
        if solver.convex:
            break
        shift *= 4.0
    if shift == _NEGATIVE:
        return None
    # The shift is now just beyond the lowest eigenvalue, which inverse iteration therefore finds.
    for _ in range(_INVERSE_ITERATIONS):
        move = solver(whole[variables] * weights, np.zeros(dual.size))[0]
        whole[variables] = move / max_norm(move / own)
    margin = _NEGATIVE * float(weights @ whole[variables] ** 2)
    return whole if whole @ curvature.times(whole) < -margin else None
