"""A point with its value and gradient."""

from __future__ import annotations

import math

import numpy as np

from .box import Box
from .evaluation import Evaluation
from .program import Rows
from .vectors import Mask, Vector, max_norm


class Point:
    """An evaluation with the value `f` and the `gradient` of what is being minimised.

    Its arrays are never written to.
    """

    #: Whether only bounds reduce the gradient, so that each component can be tested alone.
    separable = True
    #: Whether `reduced` is known to measure stationarity.
    proven = True
    #: The part of `noise` that comes from an inexact map's having placed the point.
    map_noise = 0.0
    #: With constraints, the multipliers of the Lagrangian ``f + multipliers . c``.
    multipliers: Vector = np.zeros(0)
    #: How far each constraint is outside its bounds, and the furthest.
    violations, violation = multipliers, 0.0
    _norm: float | None = None
    _free: Mask | None = None

    def __init__(
        self,
        evaluation: Evaluation,
        f: float,
        gradient: Vector,
        box: Box,
        noise: Vector | None = None,
    ) -> None:
        x = evaluation.x
        self.evaluation, self.x, self.f, self.gradient, self.box = evaluation, x, f, gradient, box
        #: The program's objective, of which `f` may be a penalised form.
        self.fun = f
        #: The noise in each component of an inexact gradient, where that is known.
        self.noise = noise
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
    def row_errors(self) -> Vector:
        """The violations; or, if more, how far a row with a multiplier is from that bound."""
        return self.multipliers

    @property
    def free(self) -> Mask:
        """The variables that no bound holds."""
        if self._free is None:
            self._free = self.box.free(self.x, self.g)
        return self._free

    def projected_gradient(self) -> Vector:
        return self.g * self.free if self.box.bounded else self.g

    def reduced(self, gradient: Vector) -> Vector:
        """Return what the region leaves of `gradient`: zero if the point is stationary."""
        return self.box.projected_gradient(self.x, gradient)

    def least_gradient(self) -> Vector:
        """Return the projected gradient at a start, where it may be expensive to find."""
        return self.projected_gradient()

    def beside(self, shift: Vector) -> Vector:
        """Return the point of the region that takes the place of ``x + shift``."""
        return self.box.project(self.x + shift)

    @property
    def norm(self) -> float:
        """The max-norm of the projected gradient."""
        if self._norm is None:
            self._norm = max_norm(self.projected_gradient())
        return self._norm

    @property
    def kkt_error(self) -> float:
        return max(self.norm, max_norm(self.row_errors)) if self.multipliers.size else self.norm


class ConstrainedPoint(Point):
    """A point whose gradient is that of the Lagrangian."""

    def __init__(
        self,
        evaluation: Evaluation,
        f: float,
        gradient: Vector,
        box: Box,
        rows: Rows,
        multipliers: Vector,
    ) -> None:
        noise = evaluation.noise(multipliers) if math.isfinite(f) else None
        super().__init__(evaluation, f, gradient, box, noise)
        self._rows, self.multipliers, self.fun = rows, multipliers, evaluation.f
        self.violations = rows.violations(evaluation.rows())
        self.violation = max_norm(self.violations)
        self.finite = self.finite and math.isfinite(self.violation + evaluation.f)

    @property
    def row_errors(self) -> Vector:
        bounds = self._rows.matching_bounds(self.multipliers)
        distances = np.abs(self.evaluation.rows() - bounds)
        return np.maximum(np.where(self.multipliers != 0.0, distances, 0.0), self.violations)
