"""The Jacobian and the Hessian, in the form in which a program has them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .lifting import Lifting
from .vectors import Vector, sum_at

#: Up to this many variables, a Hessian is worth forming from products or differences.
DENSE_LIMIT = 100


@dataclass(frozen=True)
class Jacobian:
    """A CSR array with a column for each variable, and for each one that `lifting` adds."""

    matrix: Any
    lifting: Lifting

    @classmethod
    def without_rows(cls, n: int, lifting: Lifting | None = None) -> Jacobian:
        lifting = lifting or Lifting(n)
        return cls(sparse.csr_array((0, n + lifting.count)), lifting)

    @cached_property
    def entry_rows(self) -> Any:
        return np.repeat(np.arange(self.matrix.shape[0]), np.diff(self.matrix.indptr))

    def times(self, vector: Vector) -> Vector:
        product: Vector = self.matrix @ self.lifting.extend(vector)
        return product

    def transposed_times(self, vector: Vector) -> Vector:
        matrix, factors = self.matrix, vector[self.entry_rows]
        terms = np.where(factors != 0.0, matrix.data * factors, 0.0)  # an unused row may hold NaN
        return self.lifting.reduce(sum_at(matrix.indices, terms, matrix.shape[1]))

    def scaled(self, factors: Vector) -> Jacobian:
        """Return the Jacobian with each row multiplied by its factor."""
        matrix = self.matrix
        parts = matrix.data * factors[self.entry_rows], matrix.indices, matrix.indptr
        return Jacobian(sparse.csr_array(parts, shape=matrix.shape), self.lifting)

    def largest_terms(self, sizes: Vector) -> Vector:
        """Return, for each row, about its largest change when a variable changes by its size."""
        if self.lifting.count:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, sizes.size))
            sizes = np.sqrt(np.mean([self.lifting.extend(s * sizes) ** 2 for s in signs], axis=0))
        terms = np.abs(self.matrix.data) * sizes[self.matrix.indices]
        largest = np.zeros(self.matrix.shape[0])
        np.maximum.at(largest, self.entry_rows, np.where(terms < np.inf, terms, 0.0))
        return largest

    def condensed(self) -> Any:
        """Return the plain Jacobian, with no stored zeros."""
        matrix = self.lifting.condense(self.matrix)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True)
class Curvature:
    """A Hessian: a dense array, a sparse array or a `LinearOperator`, perhaps with a `lifting`."""

    matrix: Any
    lifting: Lifting | None = None

    @property
    def explicit(self) -> bool:
        """Whether the entries are known, and not only products."""
        return isinstance(self.matrix, np.ndarray) or sparse.issparse(self.matrix)

    def times(self, vector: Vector) -> Vector:
        if self.lifting is None:
            return np.asarray(self.matrix @ vector)
        return self.lifting.reduce(self.matrix @ self.lifting.extend(vector))

    def condensed(self) -> Any:
        """Return an explicit Hessian as a plain CSR array, with no stored zeros."""
        matrix = sparse.csr_array(self.matrix)
        if self.lifting is not None and self.lifting.count:
            matrix = self.lifting.condense(self.lifting.condense(matrix).T)
        matrix = sparse.csr_array(0.5 * (matrix + matrix.T))
        matrix.eliminate_zeros()
        return matrix
