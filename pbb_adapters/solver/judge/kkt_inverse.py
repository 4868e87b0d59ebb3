"""The KKT system of the active set at an answer, factorised once for many right-hand sides."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...foundation.core.matrices import Curvature
from ...foundation.core.vectors import Mask, Vector, max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from .face import Face

#: A solution may leave this fraction of its right-hand side. A singular system leaves more.
_RESIDUAL, _MOST_REFINEMENTS = 1e-6, 30
#: An inequality is active only within this fraction of its terms from its limit.
_AT_LIMIT = 1e-5


class KKTInverse:
    """Solves ``H dx + J'dy = a`` for the `free` variables, and ``J dx = b`` for the `active` rows.

    Attributes
    ----------
    is_convex
        Whether it is factorised, and H is positive semidefinite on the null space of J.
    """

    def __init__(self, face: Face, hessians: HessianEstimates, hessian: Any, free: Mask) -> None:
        point, rows = face.point, face.problem.rows
        self.jacobian, self._sizes = point.evaluation.jacobian(), face.sizes()
        self.curvature = Curvature(hessian, self.jacobian.lifting)
        self.free, self.active = free, face.active
        terms = self.jacobian.largest_terms(self._sizes)
        self._scales = 1.0 / np.where(terms > 0.0, terms, 1.0)
        if rows is not None:
            gaps = np.abs(point.evaluation.rows() - rows.matching_bounds(point.multipliers))
            is_near = gaps <= _AT_LIMIT * terms + point.violations
            self.active = face.active & (is_near | (rows.lower == rows.upper))
        matrix = hessians.system.assemble(hessian, self.jacobian)
        self._used, self._rows = matrix.variables, matrix.rows
        primal, dual = np.where(free, 0.0, np.inf), np.where(self.active, 0.0, np.inf)
        self._solver = matrix.factorise(
            primal[self._used], dual[self._rows], self._sizes[self._used]
        )
        self.is_convex = self._solver is not None and self._solver.convex

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector, bool]:
        """Return dx and dy, and whether they meet the equations.

        The factors are those of a system with a tiny shift, which a long chain of constraints
        magnifies. So the solution is refined on the true one.
        """
        assert self._solver is not None
        a, b, used, rows = a * self.free, b * self.active, self._used, self._rows
        dx, dy, left, missed, error = np.zeros(a.size), np.zeros(b.size), a, b, np.inf
        for _ in range(_MOST_REFINEMENTS):
            move, change = self._solver(left[used], missed[rows])
            dx[used] += move
            dy[rows] += change
            curved = self.curvature.times(dx) * self.free
            left = a - curved - self.jacobian.transposed_times(dy) * self.free
            missed = b - self.jacobian.times(dx) * self.active
            force = max_norm(a * self._sizes) or max_norm(curved * self._sizes) or np.inf
            # Where the rows fix a variable, its unit vector moves nothing.
            reach = max(
                max_norm(b * self._scales), max_norm(dx / self._sizes), 1e-9 * (not b.any())
            )
            errors = max_norm(left * self._sizes) / force, max_norm(missed * self._scales) / reach
            error, previous = max(errors), error
            if not 1e-3 * _RESIDUAL < error < 0.7 * previous:
                break
        return dx, dy, error <= _RESIDUAL
