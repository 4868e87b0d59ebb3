"""The quadratic program at one point: the model, within the bounds and the linearised rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.vectors import ROUNDING, Vector
from ...foundation.problem.problem import Problem
from .active_set import DualActiveSet

#: If the linearised rows are inconsistent, a step removes only such a fraction of the violations.
_RELAXATIONS = (1.0, 0.5, 0.1, 0.01, 0.0)


class QPSolution(NamedTuple):
    end: Vector
    multipliers: Vector
    #: The change in the Lagrangian's gradient that the model predicts.
    predicted: Vector
    #: The fraction of the violations that the step is to remove.
    relaxation: float
    #: The active set: of the bounds, and then of the rows that have limits.
    sides: Vector


class Subproblem:
    """Is solved in the variables in which the model is the identity.

    Attributes
    ----------
    gradient, jacobian
        With zeros for entries that are not finite.
    terms
        The size of each row's terms.
    """

    def __init__(self, problem: Problem, at: Evaluation, inverse_root: Vector) -> None:
        assert problem.rows is not None
        self._box, self._rows, self._x, self._root = problem.box, problem.rows, at.x, inverse_root
        self._used = used = problem.rows.limited
        self._values = at.rows()
        self._pinned = ~np.isfinite(at.gradient())  # as by the slope of sqrt(x) at its bound of 0
        self.gradient = np.where(self._pinned, 0.0, at.gradient())
        jacobian = at.jacobian().matrix.toarray()
        self.jacobian: Vector = np.where(np.isfinite(jacobian), jacobian, 0.0)
        self.terms: Vector = np.abs(self.jacobian) @ np.abs(at.x) + np.abs(at.rows())
        self._tolerances = ROUNDING * np.append(problem.sizes.at(at.x), self.terms[used])
        normals = np.vstack([inverse_root, self.jacobian[used] @ inverse_root])
        self._solver = DualActiveSet(self.gradient @ inverse_root, normals, problem.budget)

    def solve(self, guess: Vector) -> QPSolution | None:
        """Solve it, from a `guess` of the active set."""
        box, rows, used, x, n = self._box, self._rows, self._used, self._x, self._x.size
        below, above = (np.where(self._pinned, 0.0, side - x) for side in (box.lower, box.upper))
        for relaxation in _RELAXATIONS:
            relaxed = self._values - (1.0 - relaxation) * rows.excess(self._values)
            lower = np.append(below, (rows.lower - relaxed)[used])
            upper = np.append(above, (rows.upper - relaxed)[used])
            if (solution := self._solver.solve(lower, upper, self._tolerances, guess)) is not None:
                break
        else:
            return None
        z, duals, sides = solution
        bounds = np.where(self._pinned, x, np.where(sides[:n] < 0.0, box.lower, box.upper))
        end = np.where(sides[:n] == 0.0, box.project(x + self._root @ z), bounds)
        multipliers = np.zeros(rows.lower.size)
        multipliers[used] = duals[n:]
        predicted = -(self.gradient + duals[:n] + multipliers @ self.jacobian)
        usable = np.isfinite(end).all() and np.isfinite(predicted).all()
        return QPSolution(end, multipliers, predicted, relaxation, sides) if usable else None
