"""Preconditioners for ``diag(d) + B^T B``, in memory that is linear in the size of B."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..core.vectors import Vector

_FILL = 20  # entries allowed in the factors for each one in the matrix


def precondition(diagonal: Vector, root: Any) -> Callable[[Vector], Vector]:
    """Return the exact inverse if B is nearly banded, as in control problems; else Jacobi's."""
    if root is None or not root.nnz:
        return lambda residual: residual / diagonal
    stiff = np.bincount(root.indices, root.data**2, diagonal.size)
    # The floor keeps the factorisation, which does not pivot, from losing every digit.
    solve = _factorise(np.maximum(diagonal, 1e-12 * stiff), root)
    return solve or (lambda residual: residual / (diagonal + stiff))


def _factorise(diagonal: Vector, root: Any) -> Callable[[Vector], Vector] | None:
    n, m = diagonal.size, root.shape[0]
    blocks = [[sparse.diags(diagonal), root.T], [root, -sparse.identity(m)]]
    matrix = sparse.csr_matrix(sparse.bmat(blocks))
    # A few full rows, such as a sum over all variables, do no harm if they come last.
    crowded = np.diff(matrix.indptr) > 50 + 10 * matrix.nnz / (n + m)
    rest = np.flatnonzero(~crowded)
    banded = rest[reverse_cuthill_mckee(matrix[rest][:, rest], symmetric_mode=True)]
    order = np.concatenate([banded, np.flatnonzero(crowded)])
    matrix = matrix[order][:, order]
    # Without pivoting, all fill lies between the first entry of a row and the diagonal.
    widths = np.arange(n + m) - np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    if widths.sum() > _FILL * matrix.nnz + 10**6:
        return None
    try:
        options = {"SymmetricMode": True}
        factors = splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0.0, options=options)
    except RuntimeError:  # singular to working precision
        return None
    places = np.argsort(order)[:n]

    def solve(residual: Vector) -> Vector:
        right = np.zeros(n + m)
        right[places] = residual
        solution: Vector = factors.solve(right)[places]
        return solution

    return solve
