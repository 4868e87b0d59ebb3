"""The Newton direction of a barrier problem, with inertia correction."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...foundation.core.vectors import Vector
from ...foundation.linalg.kkt import KKTSystem
from .scaled import ScaledPoint, ScaledProgram

#: Given the slopes by w and the residuals, returns the changes in w and in the multipliers.
Direction = Callable[[Vector, Vector], tuple[Vector, Vector]]

#: The first shift of the Hessian and its range: delta_w of Waechter and Biegler (2006).
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-20, 1e100
#: A step of so many times the size of a variable comes from a singular system.
_SINGULAR = 1e10


class Directions:
    """Factorises the system of each iteration, adding to the Hessian until its inertia is right.

    Attributes
    ----------
    shift
        What was added in the last factorisation.
    """

    def __init__(self, program: ScaledProgram, system: KKTSystem) -> None:
        self._program, self._system = program, system
        self.shift = self._last_shift = 0.0
        self._streak = 0

    def load(self, state: ScaledPoint, hessian: Any, weight: float = 1.0) -> None:
        factors = self._program.all_factors
        self._sizes = np.maximum(np.abs(state.w), self._program.units)
        self._matrix = self._system.assemble(hessian, state.jacobian, weight, factors)

    def is_singular(self, move: Vector) -> bool:
        """Return whether `move` is so long that only rounding has kept its pivots from zero."""
        return not self.shift and bool((np.abs(move) > _SINGULAR * self._sizes).any())

    def with_inertia_correction(
        self, curvature: Vector, regularisation: Vector | float = 0.0
    ) -> Direction | None:
        """Return the direction with the least shift, more or less, that makes the model convex."""
        # After several shifts in a row, trying without one is mostly a wasted factorisation.
        shift = self._last_shift / 3.0 if self._streak % 4 == 3 else 0.0
        while shift < _MOST_SHIFT:
            if (direction := self.shifted(curvature, shift, regularisation)) is not None:
                self._streak = self._streak + 1 if shift else 0
                self.shift, self._last_shift = shift, shift or self._last_shift
                return direction
            if shift:
                shift *= 8.0 if self._last_shift else 100.0
            else:
                shift = (
                    max(self._last_shift / 3.0, _LEAST_SHIFT) if self._last_shift else _FIRST_SHIFT
                )
        return None

    def shifted(
        self, curvature: Vector, shift: float, regularisation: Vector | float = 0.0
    ) -> Direction | None:
        """Return the direction with this shift, or None if the model is not convex.

        `curvature` is added to the diagonal, and pins a variable if it is infinite. With
        `regularisation`, the residuals are penalised by its inverse instead of being removed.
        """
        program = self._program
        n, inequalities = program.n, program.inequalities
        diagonal = curvature + shift / self._sizes**2
        stiffness = np.maximum(diagonal[n:], 1e-150)
        dual = np.full(program.rows.size, regularisation)
        dual[inequalities] += 1.0 / stiffness  # the slacks are eliminated
        solver = self._matrix.factorise(diagonal[:n], dual, self._sizes[:n])
        if solver is None or not solver.convex:
            return None

        def direction(slopes: Vector, residuals: Vector) -> tuple[Vector, Vector]:
            right = -residuals
            right[inequalities] -= slopes[n:] / stiffness
            move, change = solver(-slopes[:n], right)
            return np.append(move, (change[inequalities] - slopes[n:]) / stiffness), change

        return direction
