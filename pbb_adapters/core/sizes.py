"""How large each variable is, on the problem's own scale."""

from __future__ import annotations

import numpy as np

from .box import Box
from .vectors import Vector


class Sizes:
    """A variable's typical size is its `x_scale`; or that of its start; or, from 0, it is 1."""

    def __init__(self, start: Vector, box: Box, scale: Vector | None) -> None:
        self._start, self._box, self._scale = start, box, scale

    def stated(self) -> Vector:
        """Return the sizes that the user has implied, and 0 where there is no such hint."""
        if self._scale is not None:
            return self._scale
        return np.where(self._start != 0.0, np.abs(Box.project(self._box, self._start + 0.0)), 0.0)

    def typical(self) -> Vector:
        stated, width = self.stated(), self._box.upper - self._box.lower
        return np.where(stated > 0.0, stated, np.minimum(1.0, np.where(width > 0.0, width, 1.0)))

    def at(self, x: Vector, share: float = 1.0) -> Vector:
        """Return the magnitudes of `x`, but at least `share` of the typical sizes."""
        return np.maximum(np.abs(x), share * self.typical())
