"""The one problem type that every door produces."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .box import Box
from .budget import Budget
from .outcome import Stop
from .point import Point
from .vectors import Vector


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

    def point(self, x: Vector, f: float, box: Box) -> Point:
        """Complete the last point, whose value was `f`, with its gradient."""
        return Point(x, f, self.gradient() if math.isfinite(f) else np.full_like(x, np.nan), box)

    def evaluate(self, x: Vector, box: Box) -> Point:
        return self.point(x, self.value(x), box)

    def noise(self, f: float) -> float:
        """Return the size of a change that rounding alone could make to the value `f`."""
        return 64.0 * self.precision * abs(f)

    def supplied(self) -> NDArray[np.bool_]:
        """Mark the derivatives that the user wrote: the objective's, then each row's."""
        return np.zeros(1, dtype=bool)

    def sharpen(self) -> bool:
        """Switch to more accurate, dearer gradients. Return whether there were any."""
        return False

    def gradient_error(self, x: Vector) -> Vector | None:
        """Bound the error of each component of the gradient at `x`. None means exact."""
        return None

    def curvature(self, point: Point) -> tuple[Callable[[Vector], Vector], Any]:
        """Split the Hessian at `point` as A + B^T B.

        Return a function of x whose Jacobian there is A, and the sparse array B or None.
        """

        def gradient(x: Vector) -> Vector:
            return self.gradient() if math.isfinite(self.value(x)) else np.full_like(x, np.nan)

        return gradient, None


class Functions(Objective):
    """An objective with constraint rows c(x), all at the last point given to `value`."""

    @abstractmethod
    def rows(self) -> Vector:
        """Return c(x)."""

    @abstractmethod
    def combined(self, weight: float, multipliers: Vector) -> tuple[Vector, Callable[[], Vector]]:
        """Return ``weight * grad f + J^T multipliers``, and a way to get grad f at no charge."""

    @abstractmethod
    def jacobian(self) -> Any:
        """Return the Jacobian of c, as a sparse CSR array."""

    def combined_error(self, x: Vector, multipliers: Vector) -> Vector | None:
        """As `gradient_error`, for the gradient of the Lagrangian."""
        return None


@dataclass(frozen=True)
class Singletons:
    """The rows that are ``coefficient * x[variable] + constant``."""

    rows: NDArray[np.intp]
    variables: NDArray[np.intp]
    coefficients: Vector
    constants: Vector


@dataclass(frozen=True)
class Rows:
    """The constraints ``lower <= c(x) <= upper``."""

    lower: Vector
    upper: Vector
    #: A first guess of the duals, with the signs of a result.
    duals: Vector
    singletons: Singletons
    name: Callable[[int], str]

    def violations(self, rows: Vector) -> Vector:
        return np.maximum(np.maximum(self.lower - rows, rows - self.upper), 0.0)


@dataclass(frozen=True)
class Program:
    """Minimise an objective over a box, and perhaps subject to rows."""

    #: Makes the objective, which charges each evaluation to the budget. `Functions`, with rows.
    objective: Callable[[Budget], Objective]
    x0: Vector
    box: Box
    rows: Rows | None = None
    #: Whether the objective is the negative of the user's, so that results need turning back.
    maximize: bool = False
    #: Why the program cannot be solved, if its door already knows.
    defect: Stop | None = None
