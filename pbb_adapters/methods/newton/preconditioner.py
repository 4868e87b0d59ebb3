"""Preconditioners for the Newton step on a box: a sparse factorisation where that is cheap."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...foundation.core.matrices import Jacobian
from ...foundation.core.vectors import Mask, Vector, max_norm
from ...foundation.derivatives.hessian import Hessian
from ...foundation.linalg.kkt import KKTSystem, Solver

#: A factorisation may cost as much as this many gradients, about those of a truncated step.
_AFFORDABLE = 100.0
#: The multiples of the row norms that are added, until the matrix is positive definite.
_SHIFTS = (0.0, 1e-6, 1e-4, 1e-2, 1.0, 1e2)
_SAMPLES = 6


def _row_norms(hessian: Hessian, free: Mask) -> Vector:
    """Estimate the 2-norms of the rows, from a few products with random signs."""
    signs = np.random.default_rng(0)
    samples = (hessian.times(signs.choice([-1.0, 1.0], free.size) * free) for _ in range(_SAMPLES))
    norms = np.where(free, np.sqrt(sum(sample * sample for sample in samples) / _SAMPLES), 0.0)
    return np.maximum(norms, 1e-8 * max_norm(norms))


def _solve(solver: Solver, system: KKTSystem, residual: Vector) -> Vector:
    solution = np.zeros_like(residual)
    solution[system.variables] = solver(residual[system.variables], np.zeros(0))[0]
    return solution


def precondition(
    hessian: Hessian, damping: Vector, free: Mask, sizes: Vector, system: KKTSystem
) -> Callable[[Vector], Vector]:
    """Return an approximate inverse of the damped Hessian on the variables `free`."""
    known, norms, used = hessian.known, _row_norms(hessian, free), system.variables
    if known is not None and known.explicit:
        matrix = system.assemble(known.matrix, Jacobian.without_rows(free.size, known.lifting))
        for shift in _SHIFTS if matrix.cost(_AFFORDABLE) <= _AFFORDABLE else ():
            diagonal = np.where(free, damping + shift * norms, np.inf)
            solver = matrix.factorise(diagonal[used], np.zeros(0), sizes[used])
            if solver is not None and solver.convex:
                return partial(_solve, solver, system)
    return lambda residual: residual / (norms + damping)
