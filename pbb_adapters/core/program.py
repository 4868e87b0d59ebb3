"""The one problem type that every interface produces."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .box import Box
from .budget import Budget
from .derivatives import Curvature, Jacobian
from .outcome import Stop
from .point import Point
from .stopping import GradientError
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
    #: True while it comes from forward differences, which `sharpen` replaces before any verdict.
    coarse = False
    #: Whether `hessian` costs no evaluations, at any size.
    has_hessian = False
    #: Whether that is only an estimate from secant updates, which proves nothing.
    secant_hessian = False
    #: The last point, for those who keep it.
    _x: Vector = np.zeros(0)

    @abstractmethod
    def value(self, x: Vector) -> float:
        """Return f(x), which may be NaN or infinite."""

    @abstractmethod
    def gradient(self) -> Vector:
        """Return the gradient at the last point."""

    def point(self, x: Vector, f: float, box: Box) -> Point:
        """Complete the last point, whose value was `f`, with its gradient."""
        if not math.isfinite(f):
            return Point(x, f, np.full_like(x, np.nan), box)
        return Point(x, f, self.gradient(), box, self.gradient_noise())

    def evaluate(self, x: Vector, box: Box) -> Point:
        return self.point(x, self.value(x), box)

    def noise(self, f: float) -> float:
        """Return the size of a change that rounding alone could make to the value `f`."""
        return 64.0 * self.precision * abs(f)

    def supplied(self) -> NDArray[np.bool_]:
        """Mark the derivatives that the user wrote: the objective's, then each row's."""
        return np.zeros(1, dtype=bool)

    @property
    def noisy(self) -> bool:
        """Whether the gradient is inexact: it comes from differences, or single precision."""
        return not self.exact or self.precision > sys.float_info.epsilon

    def sharpen(self) -> bool:
        """Switch to more accurate gradients, or learn their noise. Return whether that was new."""
        return False

    def resolves(self, origin: Vector, end: Vector) -> bool:
        """Return whether the gradient at `origin` is accurate enough to judge a step so short."""
        return True

    def gradient_noise(self) -> Vector | None:
        """Return the noise in each component of the last gradient, if that is known."""
        return None

    def gradient_error(self, x: Vector) -> GradientError | None:
        """Estimate the error of the gradient at `x`, at a cost. None means that it is exact."""
        return None

    def hessian(self, weight: float = 1.0, multipliers: Vector | None = None) -> Curvature | None:
        """Return the Hessian of ``weight * f + multipliers . c`` at the last point.

        None leaves it to differences of the gradient.
        """
        return None

    def curvature(
        self, point: Point
    ) -> tuple[Curvature | Callable[[Vector], Vector], Jacobian | None]:
        """Split the Hessian at `point` as A + B^T B.

        Return A, or a function of x whose Jacobian there is A; and B or None.
        """
        if self.has_hessian or not self.exact:
            self.revisit(point.x)
            return self.hessian() or self.gradient_at, None
        return self.gradient_at, None

    def gradient_at(self, x: Vector) -> Vector:
        return self.gradient() if math.isfinite(self.value(x)) else np.full_like(x, np.nan)

    def revisit(self, x: Vector) -> None:
        """Make `x` the last point, which is free if it is that already."""
        if x is not self._x:
            self.value(x)


class Functions(Objective):
    """An objective with constraint rows c(x), all at the last point given to `value`."""

    @abstractmethod
    def rows(self) -> Vector:
        """Return c(x)."""

    @abstractmethod
    def combined(self, weight: float, multipliers: Vector) -> tuple[Vector, Callable[[], Vector]]:
        """Return ``weight * grad f + J^T multipliers``, and a way to get grad f at no charge."""

    @abstractmethod
    def jacobian(self) -> Jacobian:
        """Return the Jacobian of c."""

    def combined_noise(self, weight: float, multipliers: Vector) -> Vector | None:
        """As `gradient_noise`, for the last result of `combined`."""
        return None

    def combined_error(self, x: Vector, multipliers: Vector) -> GradientError | None:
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
    #: Why the program cannot be solved, if its interface already knows.
    defect: Stop | None = None
