"""The barrier problem's Hessian where gradients are differenced, so the true one is expensive."""

from __future__ import annotations

import numpy as np

from ...foundation.core.vectors import Vector
from ..spectral.pairs import damp


class Secant:
    """The BFGS matrix, with Powell's damping to keep it positive definite."""

    def __init__(self, units: Vector) -> None:
        self.matrix, self._units, self._fresh = np.diag(units**-2.0), units, True

    def update(self, s: Vector, y: Vector) -> None:
        if self._fresh and s @ y > 0.0:
            self.matrix *= (s @ y) / np.sum((s / self._units) ** 2)
            self._fresh = False
        product = self.matrix @ s
        if (pair := damp(s, y, product)) is None:
            return
        y, modelled = pair[0], s @ product
        self.matrix += np.outer(y, y / (s @ y)) - np.outer(product, product / modelled)
