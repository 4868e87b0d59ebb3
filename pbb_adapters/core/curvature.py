"""Second derivatives, in the form in which an objective has them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .vectors import Vector

#: Up to this many variables, a Hessian is worth forming from products or differences.
DENSE_LIMIT = 100


@dataclass(frozen=True)
class Curvature:
    """A Hessian: a dense array, a sparse array or a `LinearOperator`."""

    matrix: Any

    @property
    def explicit(self) -> bool:
        """Whether the entries are known, and not only products."""
        return isinstance(self.matrix, np.ndarray) or sparse.issparse(self.matrix)

    def times(self, vector: Vector) -> Vector:
        product: Vector = self.matrix @ vector
        return product
