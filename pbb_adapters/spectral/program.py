"""The one problem type that every door produces."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .box import Box, Vector, max_norm
from .budget import Budget


class Objective(ABC):
    """A function to minimise, for the use of one solve.

    The gradient is asked for only at the last point given to `value`, and often not at all.
    An objective neither keeps nor changes what it returns, and never changes x.
    """

    #: Relative rounding error of a value.
    precision = sys.float_info.epsilon
    #: False if the gradient comes from differences.
    exact = True

    @abstractmethod
    def value(self, x: Vector) -> float:
        """Return f(x), which may be NaN or infinite."""

    @abstractmethod
    def gradient(self) -> Vector:
        """Return the gradient at the last point."""

    def sharpen(self) -> bool:
        """Switch to more accurate, dearer gradients. Return whether there were any."""
        return False

    def gradient_error(self, x: Vector) -> Vector | None:
        """Bound the error of each component of the gradient at `x`. None means exact."""
        return None


@dataclass(frozen=True)
class Program:
    """Minimise an objective over a box."""

    #: Makes the objective, which charges each evaluation to the budget.
    objective: Callable[[Budget], Objective]
    x0: Vector
    box: Box


class Point:
    """A point with its value and gradient. Its arrays are never written to."""

    __slots__ = ("_box", "_norm", "f", "finite", "g", "gg", "gradient", "x")

    def __init__(self, x: Vector, f: float, gradient: Vector, box: Box) -> None:
        self.x, self.f, self.gradient, self._box = x, f, gradient, box
        self._norm: float | None = None
        #: The gradient to compute with, and its square.
        self.g, self.gg = gradient, float(gradient.dot(gradient))
        self.finite = math.isfinite(f)
        if not self.gg < math.inf:
            # A slope that only presses a variable against its bound, as that of sqrt(x) at 0
            # does, may be infinite. A fixed variable needs no slope at all.
            unused = box.held(x, gradient) | (box.lower == box.upper)
            self.g = np.where(unused & ~np.isfinite(gradient), 0.0, gradient)
            self.gg = float(self.g.dot(self.g))
            self.finite = self.finite and bool(np.isfinite(self.g).all())

    @classmethod
    def evaluate(cls, objective: Objective, x: Vector, box: Box) -> Point:
        f = objective.value(x)
        return cls(x, f, objective.gradient() if math.isfinite(f) else np.full_like(x, np.nan), box)

    def projected_gradient(self) -> Vector:
        return self._box.projected_gradient(self.x, self.g)

    @property
    def norm(self) -> float:
        """The max-norm of the projected gradient."""
        if self._norm is None:
            self._norm = max_norm(self.projected_gradient())
        return self._norm
