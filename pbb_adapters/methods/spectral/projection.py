"""Bounds with one linear constraint, solved by exact projections rather than by a penalty."""

from __future__ import annotations

import math

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.objective import Objective
from ...foundation.core.point import ConstrainedPoint, Point
from ...foundation.core.vectors import max_norm
from ...foundation.problem.iterates import Iterate, Iterates, Stall
from ...foundation.problem.problem import Problem
from ...foundation.regions.cut_box import CutBox
from .descent import Descent
from .metric_choice import MetricChoice

#: A constraint is linear while it agrees with its first tangent to this fraction of its terms.
_LINEAR = 1e-8


def can_project(problem: Problem) -> bool:
    """Return whether there is just one constraint, and no option is in the way."""
    euclidean = problem.options.x_scale is None and problem.options.preconditioner is None
    return euclidean and problem.rows is not None and problem.rows.limited.size == 1


class OnTangent(Objective):
    """f on the box cut by the constraint's tangent, with the best multiplier at each point.

    Linearity is not taken on trust, so any kind of constraint may be tried: each evaluation is
    compared with the tangent.
    """

    box: CutBox

    def __init__(self, problem: Problem, start: Evaluation) -> None:
        assert problem.rows is not None
        self._rows, self._row = rows, row = problem.rows, int(problem.rows.limited[0])
        self._unit = np.eye(1, rows.lower.size, row)[0]
        self._normal = start.jacobian().transposed_times(self._unit)
        self._constant = start.rows()[row] - self._normal @ start.x
        self._first_terms = abs(start.rows()[row]) + np.abs(self._normal) @ np.abs(start.x)
        limits = rows.lower[row] - self._constant, rows.upper[row] - self._constant
        super().__init__(problem.functions, CutBox(problem.box, self._normal, *limits))
        #: Whether the cut is not empty, and the constraint has been linear so far.
        self.valid = 0.0 < max_norm(self._normal) < math.inf and not self.box.empty

    def value(self, evaluation: Evaluation) -> float:
        x, normal = evaluation.x, self._normal
        error = abs(evaluation.rows()[self._row] - self._constant - normal @ x)
        self.valid &= bool(error <= _LINEAR * (self._first_terms + np.abs(normal) @ np.abs(x)))
        return evaluation.f

    def point(self, evaluation: Evaluation, f: float) -> Point:
        x, gradient = evaluation.x, super().point(evaluation, f).gradient
        usable = math.isfinite(gradient.sum()) or Point(evaluation, f, gradient, self.box).finite
        multiplier, face = self.box.face(x, gradient) if usable else (0.0, self.box)
        total, multipliers = gradient + multiplier * self._normal, multiplier * self._unit
        return ConstrainedPoint(evaluation, f, total, face, self._rows, multipliers)

    def first_point(self, start: Evaluation) -> Point:
        """Return the projection of `start`; or a point inside, if f is not finite there."""
        x = self.box.project(start.x.copy())
        first = self.complete(start) if np.array_equal(x, start.x) else self.evaluate(x)
        return first if first.finite else self.evaluate(self.box.approach(start.x))


def projected_iterates(problem: Problem, metrics: MetricChoice, start: Point) -> Iterates:
    """Descend on the cut box, for as long as the constraint is linear."""
    objective = OnTangent(problem, start.evaluation)
    if not objective.valid:
        return Stall.INFEASIBLE
    first = objective.first_point(start.evaluation)
    iterate: Iterate | None = Iterate(first)
    steps = Descent(problem, objective, metrics).iterates(first)
    while iterate is not None and objective.valid and iterate.point.finite:
        yield iterate
        iterate = next(steps, None)
    return Stall.NO_DESCENT if objective.valid else Stall.INFEASIBLE
