"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, as an objective."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.box import Box
from ..core.derivatives import Curvature, Jacobian
from ..core.point import Point
from ..core.program import Functions, Objective, Rows
from ..core.vectors import Vector, max_norm
from ..newton.estimates import lagrangian_curvature


class Values(NamedTuple):
    """The program's own functions at a point."""

    x: Vector
    objective: float
    gradient: Vector
    rows: Vector


class Iterate(Point):
    """A point of an augmented Lagrangian.

    Its gradient is that of the plain Lagrangian ``weight * f + multipliers . c``.
    """

    objective: float
    objective_gradient: Callable[[], Vector]
    weight: float
    rows: Vector
    violations: Vector
    multipliers: Vector
    residuals: Vector

    @property
    def fun(self) -> float:
        return self.objective

    @property
    def violation(self) -> float:
        return max_norm(self.violations)

    @property
    def row_errors(self) -> Vector:
        """The violations; or, if more, how far a row with a multiplier is from its bound."""
        distances = np.where(self.multipliers != 0.0, np.abs(self.residuals), 0.0)
        return np.maximum(self.violations, distances)

    @property
    def row_error(self) -> float:
        return max_norm(self.row_errors)


class AugmentedLagrangian(Objective):
    """``weight * f + y . r + penalties . r**2 / 2``, for multipliers y.

    r is the distance of c from the nearest point of its range to ``c + y / penalties``. The
    gradient is that of the Lagrangian at the updated multipliers ``y + penalties * r``.
    """

    def __init__(
        self,
        functions: Functions,
        rows: Rows,
        multipliers: Vector | None = None,
        penalties: Vector | None = None,
        row_sizes: Vector | None = None,
        weight: float = 1.0,
    ) -> None:
        self._functions, self._rows, self._weight = functions, rows, weight
        zeros = np.zeros(rows.lower.size)
        self._multipliers = zeros if multipliers is None else multipliers
        self._penalties = zeros if penalties is None else penalties
        self._slack = zeros if penalties is None else -self._multipliers / penalties
        self.exact, self.precision = functions.exact, functions.precision
        # A row near zero is a difference of terms of about its size, and rounds as they do.
        self._hidden = 0.0 if row_sizes is None else float(np.abs(self._multipliers).dot(row_sizes))

    def value(self, x: Vector) -> float:
        self._f = self._functions.value(x)
        self._c = c = self._functions.rows()
        self._r = r = np.minimum(
            np.maximum(self._slack, c - self._rows.upper), c - self._rows.lower
        )
        if not math.isfinite(c.sum()):
            return math.nan
        return self._weight * self._f + float(r.dot(self._multipliers + 0.5 * self._penalties * r))

    def _updated(self) -> Vector:
        return self._penalties * (self._r - self._slack)  # exactly zero for a slack row

    def gradient(self) -> Vector:
        return self._functions.combined(self._weight, self._updated())[0]

    def point(self, x: Vector, f: float, box: Box) -> Iterate:
        multipliers = self._updated()
        if math.isfinite(f):
            gradient, later = self._functions.combined(self._weight, multipliers)
        else:
            gradient = np.full_like(x, np.nan)
            later = gradient.copy
        point = Iterate(
            x, f, gradient, box, self._functions.combined_noise(self._weight, multipliers)
        )
        point.objective, point.objective_gradient, point.weight = self._f, later, self._weight
        point.rows, point.violations = self._c, self._rows.violations(self._c)
        point.multipliers, point.residuals = multipliers, self._r
        return point

    def evaluate(self, x: Vector, box: Box) -> Iterate:
        return self.point(x, self.value(x), box)

    def noise(self, f: float) -> float:
        return super().noise(abs(f) + self._hidden)

    def curvature(self, point: Point) -> tuple[Curvature | Callable[[Vector], Vector], Jacobian]:
        assert isinstance(point, Iterate)
        functions, multipliers = self._functions, point.multipliers
        active = (multipliers != 0.0) | (self._rows.lower == self._rows.upper)
        functions.revisit(point.x)
        root = functions.jacobian().scaled(np.sqrt(self._penalties) * active)
        root.matrix.data[~np.isfinite(root.matrix.data)] = 0.0
        return lagrangian_curvature(functions, point.x, multipliers, self._weight), root


def plain_iterate(
    functions: Functions,
    rows: Rows,
    box: Box,
    values: Values,
    multipliers: Vector,
    forces: Vector,
) -> Iterate:
    """Return a point with given `multipliers`, whose `forces` are J^T times them."""
    noise = functions.combined_noise(1.0, multipliers)
    point = Iterate(values.x, values.objective, values.gradient + forces, box, noise)
    point.objective, point.objective_gradient = values.objective, values.gradient.copy
    point.rows, point.violations = values.rows, rows.violations(values.rows)
    point.weight, point.multipliers = 1.0, multipliers
    point.residuals = values.rows - np.where(multipliers > 0.0, rows.upper, rows.lower)
    return point
