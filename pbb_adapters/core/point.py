"""A point with its value and gradient."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .box import Box
from .vectors import Vector, max_norm


class Point:
    """A point with its value and gradient. Its arrays are never written to."""

    __slots__ = ("_norm", "box", "f", "finite", "g", "gg", "gradient", "noise", "x")

    #: Whether only bounds reduce the gradient, so that each component can be tested alone.
    separable = True
    #: Whether `reduced` is known to measure stationarity.
    proven = True
    #: The part of `noise` that comes from an inexact map's having placed the point.
    map_noise = 0.0

    def __init__(
        self, x: Vector, f: float, gradient: Vector, box: Box, noise: Vector | None = None
    ) -> None:
        self.x, self.f, self.gradient, self.box = x, f, gradient, box
        #: The noise in each component of an inexact gradient, where that is known.
        self.noise = noise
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

    @property
    def fun(self) -> float:
        """The program's objective, of which `f` may be a penalised form."""
        return self.f

    @property
    def violation(self) -> float:
        """The largest violation of a constraint."""
        return 0.0

    def projected_gradient(self) -> Vector:
        return self.reduced(self.g)

    def reduced(self, gradient: Vector) -> Vector:
        """Return what the region leaves of `gradient`: zero if the point is stationary."""
        return self.box.projected_gradient(self.x, gradient)

    def least_gradient(self) -> Vector:
        """Return the projected gradient at a start, where it may be dear to find."""
        return self.projected_gradient()

    def beside(self, shift: Vector) -> Vector:
        """Return the point of the region that takes the place of ``x + shift``."""
        return self.box.project(self.x + shift)

    @property
    def flat(self) -> bool:
        """Whether the projected gradient is zero, but for the rounding in forming it."""
        return self.norm == 0.0

    def confirm(self, passed: bool) -> None:
        """At the end of a run, raise `Stop` if the region is itself at fault."""

    @property
    def norm(self) -> float:
        """The max-norm of the projected gradient."""
        if self._norm is None:
            self._norm = max_norm(self.projected_gradient())
        return self._norm


#: Told each new point, the length of the step to it, and PBB's m for that step.
Observer = Callable[[Point, float, float], None]
