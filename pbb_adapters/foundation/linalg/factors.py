"""Factorising a symmetric indefinite matrix, with a count of its negative eigenvalues."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ..core.budget import Budget
from ..core.vectors import Index, Vector, two_norm

#: What is added to the diagonal of a matrix whose entries are about 1, with the sign that each
#: pivot should have. Without pivoting, its square must exceed the rounding error, or pivots vanish.
#: The second value is tried if one does all the same.
_SHIFTS = (3e-8, 1e-6)
_SHIFT_WITH_PIVOTING = 1e-13
#: Solutions are refined to a relative residual of `_ACCURATE`, with at most `_MOST_SOLVES`.
_ACCURATE, _MOST_SOLVES = 1e-10, 20
#: Below this residual, nothing more expensive than plain refinement is tried.
_GOOD_ENOUGH = 1e-9
#: Twice the bytes that OpenBLAS maps on its first call.
_BLAS_BUFFER = 2**26


@functools.cache
def _claim_blas_memory() -> None:
    """Make OpenBLAS take its buffer now, or raise MemoryError.

    SuperLU takes all the memory that it can get, and OpenBLAS then waits for its own for ever.
    """
    np.empty(_BLAS_BUFFER, dtype=np.uint8)
    blas.dtrsv(np.eye(2), np.ones(2))


def square_solver(matrix: Any) -> Callable[[Vector], Vector] | None:
    """Factorise an unsymmetric sparse matrix, or return None if it is singular."""
    _claim_blas_memory()
    matrix = sparse.csc_matrix(matrix)
    matrix.data[~np.isfinite(matrix.data)] = 0.0
    matrix.eliminate_zeros()
    if structural_rank(matrix) < matrix.shape[0]:  # on which SuperLU may crash
        return None
    try:
        solve: Callable[[Vector], Vector] = splu(matrix).solve
    except RuntimeError:
        return None
    return solve


class Factors:
    """The factors of an equilibrated matrix: an array, or a CSC matrix in the order to use.

    Attributes
    ----------
    negatives
        The count of negative eigenvalues, or -1 if the factorisation broke down.
    """

    def __init__(
        self,
        matrix: Any,
        diagonal: Index,
        signs: Vector,
        budget: Budget,
        pivoting_order: Callable[[], Index | None],
    ) -> None:
        self._matrix, self._diagonal, self._signs, self._budget = matrix, diagonal, signs, budget
        self._pivoting_order = None if isinstance(matrix, np.ndarray) else pivoting_order
        self._solve: Callable[[Vector], Vector] = np.zeros_like
        self.negatives = -1
        if isinstance(matrix, np.ndarray):
            budget.check_time()
            self._factorise_dense()
            return
        _claim_blas_memory()
        for shift in _SHIFTS:
            if self.negatives < 0:
                budget.check_time()
                self._factorise_sparse(self._shifted(shift))

    def _shifted(self, shift: float) -> Any:
        matrix = copy.copy(self._matrix)  # which shares the pattern, and does not check it again
        matrix.data = matrix.data.copy()
        matrix.data[self._diagonal] += shift * self._signs
        return matrix

    def _factorise_dense(self) -> None:
        shifted = self._matrix + np.diag(_SHIFT_WITH_PIVOTING * self._signs)
        factors, pivots, failure = lapack.dsytrf(shifted, lwork=64 * len(shifted))
        if not failure:
            # Each block of two has one eigenvalue of either sign.
            single = pivots > 0
            self.negatives = int((factors.diagonal()[single] < 0).sum() + (~single).sum() // 2)
            if hasattr(lapack, "dsytrs"):
                self._solve = lambda right: lapack.dsytrs(factors, pivots, right)[0]
            else:  # before SciPy 1.15, which cannot solve with these factors
                lu, order, _ = lapack.dgetrf(shifted)
                self._solve = lambda right: lapack.dgetrs(lu, order, right)[0]

    def _factorise_sparse(self, shifted: Any) -> None:
        """SuperLU without pivoting is an LDL^T, whose pivots have the signs of the eigenvalues."""
        options = {"SymmetricMode": True, "Equil": False}
        try:
            lu = splu(shifted, "NATURAL", 0.0, relax=2, panel_size=2, options=options)
        except RuntimeError:  # exactly singular
            return
        if np.array_equal(lu.perm_r, lu.perm_c):
            self.negatives, self._solve = int((lu.U.diagonal() < 0).sum()), lu.solve

    def _pivot(self) -> bool:
        """Factorise again with pivoting, if there is an order that bounds the fill of that."""
        order, self._pivoting_order = self._pivoting_order and self._pivoting_order(), None
        if order is None:
            return False
        self._budget.check_time()
        matrix, rank = self._shifted(_SHIFT_WITH_PIVOTING)[:, order], np.argsort(order)
        try:
            lu = splu(matrix, "NATURAL", 0.1, relax=2, panel_size=2)
        except RuntimeError:
            return False
        self._solve = lambda right: lu.solve(right)[rank]
        return True

    def _times(self, vector: Vector) -> Vector:
        product: Vector = self._matrix @ vector + _SHIFT_WITH_PIVOTING * self._signs * vector
        return product

    def solve(self, right: Vector) -> Vector:
        """Solve, undoing the shift: by refinement while that is fast, else by pivoting or GMRES."""
        solution, residual = np.zeros_like(right), right
        error = size = two_norm(right)
        while error > _ACCURATE * size:
            better = solution + self._solve(residual)
            left = right - self._times(better)
            previous, error = error, two_norm(left)
            if error < previous or not solution.any():
                solution, residual = better, left
            if not error < 0.03 * previous:
                break
        if two_norm(residual) <= _GOOD_ENOUGH * size:
            return solution
        if self._pivot():
            return self.solve(right)
        if not two_norm(residual) < np.inf:
            return solution
        operator = LinearOperator(
            self._matrix.shape, lambda v: self._times(self._solve(v)), dtype=float
        )
        inner = gmres(
            operator, residual, rtol=0.0, atol=_ACCURATE * size, restart=_MOST_SOLVES, maxiter=1
        )[0]
        better = solution + self._solve(inner)
        # A small gain means a singular system, of which the shifted solution is the more useful.
        return (
            better
            if two_norm(right - self._times(better)) < 0.01 * two_norm(residual)
            else solution
        )
