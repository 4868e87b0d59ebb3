"""Extra variables that keep derivatives sparse.

A long sum that is squared, or shared by many constraints, makes a Hessian or a Jacobian dense.
With a variable z standing for that sum, both stay as small as the model.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .vectors import Vector

#: Definitions that are nested deeper than this are undone by solves rather than by products.
_SHALLOW = 8
#: The entries of the dense block that is solved for at one time.
_BLOCK = 10**6


class Lifting:
    """``dz = definitions @ [dx, dz]``, where each z depends only on x and on those before it."""

    def __init__(self, n: int, definitions: Any = None) -> None:
        self.n = n
        self.definitions = sparse.csr_array((0, n)) if definitions is None else definitions
        self.count: int = self.definitions.shape[0]

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        return self.definitions[:, : self.n], self.definitions[:, self.n :]

    @cached_property
    def _factor(self) -> Any:
        unit = sparse.csc_matrix(sparse.identity(self.count) - self._parts[1])
        return splu(unit, "NATURAL", diag_pivot_thresh=0.0)

    def _unnest(self, right: Vector, transposed: bool) -> Vector:
        nested = self._parts[1]
        if not nested.nnz:
            return right
        if not np.isfinite(nested.data).all():
            return np.full_like(right, np.nan)
        solution: Vector = self._factor.solve(right, "T" if transposed else "N")
        return solution

    def extend(self, move: Vector) -> Vector:
        """Append to a change in x the change in z that it causes."""
        if not self.count:
            return move
        return np.concatenate([move, self._unnest(self._parts[0] @ move, False)])

    def reduce(self, slopes: Vector) -> Vector:
        """Turn derivatives by x and z into derivatives by x alone."""
        if not self.count:
            return slopes
        total: Vector = slopes[: self.n] + self._parts[0].T @ self._unnest(slopes[self.n :], True)
        return total

    def condense(self, matrix: Any) -> Any:
        """Apply `reduce` to each row of a sparse matrix. The result may be far denser."""
        matrix = sparse.csr_array(matrix)
        if not self.count:
            return matrix.copy()
        (direct, nested), through = self._parts, matrix[:, self.n :]
        total = term = through
        for _ in range(_SHALLOW):
            term = term @ nested
            total = total + term
        if term.nnz:
            height = max(_BLOCK // self.count, 1)
            blocks = (through[top : top + height] for top in range(0, through.shape[0], height))
            total = sparse.vstack(list(map(self._unnest_rows, blocks)))
        return sparse.csr_array(matrix[:, : self.n] + total @ direct)

    def _unnest_rows(self, block: Any) -> Any:
        if not block.nnz:
            return block
        return sparse.csr_array(self._unnest(block.toarray().T, True).T)
