"""The functions of a program, and what they are at one point."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .matrices import Curvature, Jacobian
from .state import Ledger
from .vectors import Mask, Vector

#: A value is taken to be off by this many units in its last place.
VALUE_ROUNDING = 64.0


class GradientError(NamedTuple):
    """What is known of the error in each component of an inexact gradient."""

    bound: Vector
    #: Whether the function is free of kinks and of features that the differences stepped over.
    smooth: Mask
    #: Whether the error is far below the slopes nearby, as it is not on a plateau.
    resolved: Mask


class Evaluation(ABC):
    """f, the constraints c and their derivatives at `x`. All but f are computed on demand.

    Nothing here depends on what else has been evaluated. No returned array may be written to.
    """

    x: Vector
    #: The objective, which may be NaN or infinite.
    f: float
    #: Whether its derivatives are forward differences, on which no verdict may rest.
    is_forward = False

    @abstractmethod
    def gradient(self) -> Vector:
        """Return the gradient of f."""

    @abstractmethod
    def rows(self) -> Vector:
        """Return c."""

    @abstractmethod
    def jacobian(self) -> Jacobian:
        """Return the Jacobian of c."""

    @abstractmethod
    def lagrangian_gradient(self, multipliers: Vector, weight: float = 1.0) -> Vector:
        """Return the gradient of ``weight * f + multipliers . c``."""

    @abstractmethod
    def hessian(self, multipliers: Vector, weight: float = 1.0) -> Curvature | None:
        """Return the Hessian of the same. None leaves it to differences of the gradient."""

    def hessian_along(self, multipliers: Vector, tangents: Vector) -> Curvature | None:
        """Return a Hessian that need be right only on the span of the rows of `tangents`."""
        return self.hessian(multipliers)

    def noise(self, multipliers: Vector) -> Vector | None:
        """Return the noise that differences leave in the Lagrangian's gradient, if it is known."""
        return None

    def error(self, multipliers: Vector) -> GradientError | None:
        """Estimate the whole error of those differences, at a cost. None if there are none."""
        return None

    def redifferenced(self) -> Evaluation:
        """Return the same values, with differences as accurate as they are now taken."""
        return self


class Functions(ABC):
    """The objective and the constraints, for the use of one solve."""

    #: The relative rounding error of a value.
    precision = sys.float_info.epsilon
    #: The noise that has been measured in the objective.
    least_noise = 0.0
    #: The multiply-adds that take as long as an evaluation. Of a user's function nothing is
    #: known, and it is taken to need some tenths of a millisecond.
    work = 1.25e6
    #: Whether the objective is known to be constant.
    constant_objective = False
    #: Whether the objective comes with its gradient, and whether any function lacks one.
    has_gradient, lacks_derivatives = True, False
    #: False while any comes from differences, which those of a linear function do not.
    exact = True
    #: The most calls of one function that the first derivatives take.
    calls_per_gradient = 1
    #: True while they are forward differences.
    is_forward = False
    #: Whether a Hessian costs no evaluations, at any size.
    has_hessian = False
    #: Whether the user has given one for the objective.
    has_users_hessian = False
    #: Whether that is only an estimate from secant updates, which proves nothing.
    secant_hessian = False

    @abstractmethod
    def at(self, x: Vector) -> Evaluation:
        """Evaluate at `x`, which is kept and must not be changed afterwards."""

    def noise(self, f: float) -> float:
        """Return the size of a change that rounding alone could make to the value `f`."""
        rounding = VALUE_ROUNDING * self.precision * abs(f)
        return self.least_noise if self.least_noise > rounding else rounding

    def supplied(self) -> Mask:
        """Mark the derivatives that the user wrote: the objective's, then each row's."""
        return np.zeros(1, dtype=bool)

    @abstractmethod
    def linear_rows(self) -> Mask:
        """Mark the rows that are linear, as far as is known."""

    @property
    def noisy(self) -> bool:
        """Whether the gradient comes from differences, or from single precision."""
        return not self.exact or self.precision > sys.float_info.epsilon

    def inherit(self, ledger: Ledger) -> None:  # noqa: B027
        """Take up what earlier differences have learned, and provide what these do."""

    def expect(self, gtol: float) -> None:  # noqa: B027
        """Take note of the tolerance that differences must resolve."""

    def raise_order(self) -> bool:
        """Switch to differences of a higher order. Return whether there were any."""
        return False

    def resolves(self, origin: Vector, end: Vector) -> bool:
        """Return whether the gradient at `origin` is accurate enough to judge a step so short."""
        return True
