"""Preconditioners for the Newton step on a box: a sparse factorisation where that is cheap."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..core.derivatives import Jacobian
from ..core.lifting import Lifting
from ..core.vectors import Index, Vector, max_norm
from .hessian import Hessian
from .kkt import KKTSystem, Solver

#: A factorisation may cost as much as this many evaluations, about those of a truncated step.
_AFFORDABLE = 100.0
#: And at least as much as this many products.
_ASSEMBLY = 5
_SAMPLES = 6


def _row_norms(multiply: Callable[[Vector], Vector], size: int) -> Vector:
    """Estimate the 2-norms of a matrix's rows from a few random signs."""
    signs = np.random.default_rng(0)
    samples = (multiply(signs.choice([-1.0, 1.0], size)) for _ in range(_SAMPLES))
    norms: Vector = np.sqrt(sum(sample * sample for sample in samples) / _SAMPLES)
    return np.maximum(norms, 1e-8 * max_norm(norms))


def _solve(solver: Solver, system: KKTSystem, places: Index, residual: Vector) -> Vector:
    right = np.zeros(system.variables.size)
    right[places] = residual
    return solver(right, np.zeros(system.rows.size))[0][places]


def precondition(
    hessian: Hessian, damping: Vector, free: Index, sizes: Vector, system: KKTSystem
) -> Callable[[Vector], Vector]:
    """Return an approximate inverse of the damped Hessian on the variables `free`."""
    known, root, n = hessian.entries, hessian.root, sizes.size
    norms = _row_norms(hessian.smooth_times, free.size)
    if known is not None or root is not None:
        lifting = (known and known.lifting) or Lifting(n)
        root = root or Jacobian(sparse.csr_array((0, n + lifting.count)), lifting)
        system.load(known and known.matrix, root)
        primal, dual = np.full(n, np.inf), np.ones(root.matrix.shape[0])
        shares = [1.0] if known is None else [0.0, 1e-6, 1e-4, 1e-2, 1.0, 1e2]
        for share in shares if system.cost(_AFFORDABLE) <= _AFFORDABLE else []:
            hessian.known_products += int(system.cost()) + _ASSEMBLY
            primal[free] = damping + share * norms
            solver = system.factorise(
                primal[system.variables], dual[system.rows], sizes[system.variables]
            )
            if solver is not None and solver.convex:
                return partial(_solve, solver, system, np.searchsorted(system.variables, free))
    diagonal = norms + damping + hessian.stiff_diagonal()
    return lambda residual: residual / diagonal
