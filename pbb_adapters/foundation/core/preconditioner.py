"""The option `preconditioner`: the user's operator, with each of its products checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .budget import Budget
from .vectors import Vector, max_norm, real_array


class Preconditioner:
    """An approximate inverse Hessian: a dense or sparse array, an operator or a callable."""

    def __init__(self, name: str, given: Any) -> None:
        if not (callable(given) or hasattr(given, "matvec") or sparse.issparse(given)):
            if isinstance(given, str):
                raise ValueError(f"option {name} must be a matrix or a function, not text")
            given = real_array(f"option {name}", given).copy()
        self.given = given

    def product(self, n: int, budget: Budget) -> Callable[[Vector], Vector]:
        """Return the product with vectors of size `n`."""
        shape = tuple(getattr(self.given, "shape", (n, n)))
        if shape != (n, n):
            hint = "; for a diagonal, use scipy.sparse.diags_array" if shape == (n,) else ""
            raise ValueError(f"the preconditioner has shape {shape}, not {(n, n)}{hint}")
        return partial(self._times, budget=budget)

    def _times(self, vector: Vector, budget: Budget) -> Vector:
        size, given = max_norm(vector), self.given
        if not 0.0 < size < math.inf:
            return vector.copy()
        # In a fixed range, by a power of two, so that the units of f cannot trouble the operator.
        exponent = math.frexp(size)[1]
        unit = np.ldexp(vector, -exponent)
        apply = getattr(given, "matvec", None) or (given if callable(given) else given.dot)
        product = real_array("the preconditioner's product", budget.call(apply, unit))
        if product.size != vector.size:
            raise ValueError(
                f"the preconditioner returned shape {product.shape} for {vector.size} variables"
            )
        square = float(unit.dot(product.ravel()))
        if not math.isfinite(square):
            raise ValueError("the preconditioner returned NaN or infinity for a finite vector")
        if square <= 0.0:
            raise ValueError(
                f"the preconditioner is not positive definite: v.Mv is {square:.3g} for a vector "
                "v that is not zero. It should approximate the inverse of the Hessian."
            )
        return np.ldexp(product.ravel(), exponent)
