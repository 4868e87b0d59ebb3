"""Multipliers for a start point that comes without them."""

from __future__ import annotations

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.vectors import Vector
from ...foundation.linalg.kkt import KKTSystem
from ...foundation.problem.problem import Problem

#: A bound or a constraint is active if a change in x by this fraction of its size would reach it.
_ACTIVE = 1e-6


def fitted_multipliers(
    problem: Problem, system: KKTSystem, point: Point, most_cost: float
) -> Vector | None:
    """Cancel the gradient by the active constraints, in least squares, if that is affordable."""
    box, rows, x, evaluation = problem.box, problem.rows, point.x, point.evaluation
    assert rows is not None
    matrix, sizes = system.assemble(None, evaluation.jacobian()), problem.sizes.at(x)
    if matrix.cost(most_cost) > most_cost:
        return None
    reach, values = _ACTIVE * evaluation.jacobian().largest_terms(sizes), evaluation.rows()
    at_lower, at_upper = values - rows.lower <= reach, rows.upper - values <= reach
    held = np.minimum(x - box.lower, box.upper - x) <= _ACTIVE * np.abs(x)
    variables, multipliers = system.variables, np.zeros(values.size)
    primal, dual = np.where(held, np.inf, sizes**-2.0), np.where(at_lower | at_upper, 0.0, np.inf)
    solver = matrix.factorise(primal[variables], dual[system.rows], sizes[variables])
    if solver is not None:
        right = -evaluation.gradient()[variables]
        multipliers[system.rows] = solver(right, np.zeros(system.rows.size))[1]
    return np.where(np.where(multipliers > 0.0, at_upper, at_lower), multipliers, 0.0)
