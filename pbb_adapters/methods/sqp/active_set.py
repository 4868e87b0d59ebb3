"""A strictly convex quadratic program, by the dual active-set method of Goldfarb and Idnani (1983).

SciPy has no such solver. This one begins with the active set of the last subproblem, so that most
need one factorisation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, qr_delete, qr_insert
from scipy.linalg.lapack import dtrtrs

from ...foundation.core.budget import Budget
from ...foundation.core.vectors import ROUNDING, Index, Vector, two_norm

#: A unit normal depends on the active ones if less than this is left of it.
_DEPENDENT = 1e-10
#: A constraint that depends on the active ones may be violated by this many times its tolerance.
_FORGIVEN = 1e4
#: The changes to the active set that are allowed for each variable, in case they cycle.
_MOST_CHANGES = 10


class Solution(NamedTuple):
    z: Vector
    #: Those of the Lagrangian ``objective + multipliers . (normals @ z)``.
    multipliers: Vector
    #: -1 for each constraint that is held at its lower limit, 1 at its upper one, and else 0.
    sides: Vector


class DualActiveSet:
    """Minimises ``gradient . z + z . z / 2`` subject to ``lower <= normals @ z <= upper``."""

    #: The active constraints, their multipliers, and the QR factors of their normals.
    _active: Index
    _multipliers: Vector
    _q: Vector
    _r: Vector

    def __init__(self, gradient: Vector, normals: Vector, budget: Budget) -> None:
        lengths = np.linalg.norm(normals, axis=1)
        self._lengths = np.where(lengths > 0.0, lengths, 1.0)
        self._gradient, self._normals = gradient, normals / self._lengths[:, None]
        self._budget = budget

    def solve(
        self, lower: Vector, upper: Vector, tolerances: Vector, guess: Vector
    ) -> Solution | None:
        """Return None if the constraints are inconsistent. `guess` is one of the sides."""
        self._lower, self._upper = lower, upper = lower / self._lengths, upper / self._lengths
        self._equal, tolerances = lower == upper, tolerances / self._lengths
        self._begin(
            np.where(self._equal, -1.0, guess * np.isfinite(np.where(guess > 0.0, upper, lower)))
        )
        for _ in range(_MOST_CHANGES * (self._gradient.size + 10)):
            self._budget.check_time()
            values = self._normals @ self._z
            violations = np.maximum(lower - values, values - upper)
            limits = tolerances + ROUNDING * two_norm(self._z)
            violations[(violations <= limits) | (self._sides != 0.0)] = 0.0
            if not violations.any():
                self._solve_on_active_set()  # afresh, without the rounding of many updates
                multipliers = np.zeros(lower.size)
                multipliers[self._active] = self._sides[self._active] * np.where(
                    self._equal[self._active], self._multipliers, np.maximum(self._multipliers, 0.0)
                )
                return Solution(self._z, multipliers / self._lengths, self._sides)
            worst = int(violations.argmax())
            if violations[worst] <= _FORGIVEN * limits[worst] and self._is_dependent(worst):
                tolerances[worst] = 2.0 * violations[worst]
            elif not self._add(worst, 1.0 if values[worst] > upper[worst] else -1.0):
                break
        return None

    def _begin(self, sides: Vector) -> None:
        """Keep as much of a guess as is independent, and has multipliers of the right sign."""
        self._sides, n = sides, self._gradient.size
        active = np.flatnonzero(sides)
        active = active[np.argsort(~self._equal[active], kind="stable")]
        while True:
            columns = (self._normals[active] * sides[active, None]).T
            self._q, self._r = (
                qr(columns, check_finite=False) if active.size else (np.eye(n), columns)
            )
            unwanted = np.zeros(active.size, dtype=bool)
            unwanted[:n] = np.abs(self._r.diagonal()) <= _DEPENDENT
            if not unwanted.any():
                unwanted[n:] = True
            if not unwanted.any():
                self._active = active
                self._solve_on_active_set()
                unwanted = (self._multipliers < 0.0) & ~self._equal[active]
                if not unwanted.any():
                    return
            sides[active[unwanted]] = 0.0
            active = active[~unwanted]

    def _triangular(self, right: Vector, transposed: bool = False) -> Vector:
        if not right.size:
            return right
        solution: Vector = dtrtrs(self._r[: right.size], right, trans=transposed)[0]
        return solution

    def _solve_on_active_set(self) -> None:
        active, sides = self._active, self._sides[self._active]
        targets = np.where(sides > 0.0, self._upper[active], -self._lower[active])
        across, slopes = self._triangular(targets, transposed=True), self._gradient @ self._q
        self._z = self._q @ np.concatenate([across, -slopes[active.size :]])
        self._multipliers = -self._triangular(across + slopes[: active.size])

    def _is_dependent(self, index: int) -> bool:
        return two_norm(self._normals[index] @ self._q[:, self._active.size :]) <= _DEPENDENT

    def _add(self, index: int, side: float) -> bool:
        """Make a violated constraint active, and drop those whose multipliers reach zero."""
        normal, entering = side * self._normals[index], 0.0
        target = self._upper[index] if side > 0.0 else -self._lower[index]
        while True:
            count, parts = self._active.size, normal @ self._q
            rates, left = self._triangular(parts[:count]), two_norm(parts[count:])
            falling = (rates > _DEPENDENT) & ~self._equal[self._active]
            ratios = np.where(falling, np.maximum(self._multipliers, 0.0) / rates, np.inf)
            partial = float(ratios.min(initial=np.inf))
            full = (normal @ self._z - target) / left**2 if left > _DEPENDENT else math.inf
            if not (length := min(partial, full)) < math.inf:
                return False
            self._z = self._z - length * (self._q[:, count:] @ parts[count:])
            self._multipliers, entering = self._multipliers - length * rates, entering + length
            if full <= partial:
                self._q, self._r = qr_insert(
                    self._q, self._r, normal, count, "col", overwrite_qru=False, check_finite=False
                )
                self._active = np.append(self._active, index)
                self._multipliers = np.append(self._multipliers, entering)
                self._sides[index] = side
                return True
            leaving = int(ratios.argmin())
            self._q, self._r = qr_delete(self._q, self._r, leaving, which="col", check_finite=False)
            self._sides[self._active[leaving]] = 0.0
            self._active = np.delete(self._active, leaving)
            self._multipliers = np.delete(self._multipliers, leaving)
