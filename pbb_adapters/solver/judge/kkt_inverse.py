"""The KKT system of the active set at an answer, factorised once for many right-hand sides."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...foundation.core.matrices import Curvature
from ...foundation.core.vectors import Mask, Vector, max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.linalg.factors import square_solver
from .face import Face

#: A solution may leave this fraction of its right-hand side. A singular system leaves more.
_RESIDUAL, _MOST_REFINEMENTS = 1e-6, 5
#: A row with more entries than this is scaled by that, which keeps it from being a pivot.
_LONG_ROW, _SHRUNK = 200, 1e-10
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
        self._solve: Any = self._by_symmetric_factors
        self.is_convex = self._solver is not None and self._solver.convex

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector, bool]:
        """Return dx and dy, and whether they meet the equations."""
        a, b = a * self.free, b * self.active
        found = self._refined(a, b, self._solve)
        may_do_better = not found[2] and self._pivoted not in (None, self._solve)
        if may_do_better and (again := self._refined(a, b, self._pivoted))[2]:
            self._solve, found = self._pivoted, again
        return found

    def _by_symmetric_factors(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        assert self._solver is not None
        dx, dy = np.zeros(a.size), np.zeros(b.size)
        dx[self._used], dy[self._rows] = self._solver(a[self._used], b[self._rows])
        return dx, dy

    @cached_property
    def _pivoted(self) -> Any:
        """Solves by an LU factorisation, unless that is singular.

        The symmetric factors have a shift, which a long chain of constraints magnifies.
        """
        free, active = np.flatnonzero(self.free), np.flatnonzero(self.active)
        hessian, jacobian = self.curvature.condensed(), self.jacobian.condensed()[active][:, free]
        sizes, scales = sparse.diags(self._sizes[free]), sparse.diags(self._scales[active])
        hessian, jacobian = sizes @ hessian[free][:, free] @ sizes, scales @ jacobian @ sizes
        weight = 1.0 / (max_norm(hessian.data) or 1.0)
        matrix = sparse.csr_array(sparse.bmat([[weight * hessian, jacobian.T], [jacobian, None]]))
        # A long row, as a parameter has, would fill the factors if it were an early pivot.
        shrunk = np.where(np.diff(matrix.indptr) > _LONG_ROW, _SHRUNK, 1.0)
        if (solver := square_solver(sparse.diags(shrunk) @ matrix)) is None:
            return None

        def solve(a: Vector, b: Vector) -> tuple[Vector, Vector]:
            both = solver(shrunk * np.append(weight * (sizes @ a[free]), scales @ b[active]))
            dx, dy = np.zeros(a.size), np.zeros(b.size)
            dx[free], dy[active] = sizes @ both[: free.size], scales @ both[free.size :] / weight
            return dx, dy

        return solve

    def _refined(self, a: Vector, b: Vector, solve: Any) -> tuple[Vector, Vector, bool]:
        dx, dy, left, missed, error = np.zeros(a.size), np.zeros(b.size), a, b, np.inf
        for _ in range(_MOST_REFINEMENTS):
            move, change = solve(left, missed)
            dx += move
            dy += change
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
            if not 1e-3 * _RESIDUAL < error < 0.1 * previous:
                break
        return dx, dy, error <= _RESIDUAL
