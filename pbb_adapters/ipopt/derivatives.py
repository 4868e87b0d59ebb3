"""Checking derivatives against differences. Two solvers fed one wrong gradient may well agree."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..spectral.box import Vector
from ..spectral.budget import Budget
from ..spectral.program import Functions, Program
from .driver import nudged

_TOLERANCE = 1e-3


class _Probe:
    """Compares slopes along a direction: of the objective, then of each row."""

    def __init__(self, program: Program, x: Vector) -> None:
        self._functions, self._box, self._x = program.objective(Budget()), program.box, x
        self._values = self._evaluate(x)
        self.usable = self._functions.exact and bool(np.isfinite(self._values).all())
        if self.usable:
            self._gradient = self._functions.gradient()
            functions = self._functions
            self._jacobian = functions.jacobian() if isinstance(functions, Functions) else None

    def _evaluate(self, x: Vector) -> Vector:
        functions = self._functions
        value = functions.value(self._box.project(x.copy()))
        return np.append(value, functions.rows() if isinstance(functions, Functions) else [])

    def slopes(self, direction: Vector) -> tuple[Vector, Vector, NDArray[np.bool_]]:
        """Return the slopes as given and by differences, and where they surely disagree."""
        given = np.append(
            self._gradient @ direction, [] if self._jacobian is None else self._jacobian @ direction
        )
        wrong, settled = np.zeros((2, given.size), dtype=bool)
        found = given
        for length in (1e-2, 1e-4, 1e-6):
            near, far, further = (
                (self._evaluate(self._x + share * length * direction) - self._values)
                / (share * length)
                for share in (0.25, 0.5, 1.0)
            )
            estimate, rougher = 2 * near - far, 2 * far - further
            rounding = 100 * self._functions.precision * np.abs(self._values) / length
            doubt = 10 * np.abs(estimate - rougher) + rounding
            gap, allowed = np.abs(estimate - given), _TOLERANCE * np.abs(estimate)
            settled |= (gap <= allowed) & (doubt <= allowed)
            now = gap > allowed + doubt
            found, wrong = np.where(now, estimate, found), wrong | now
        return given, found, wrong & ~settled


def find_wrong_derivative(program: Program, points: list[Vector]) -> str | None:
    """Return a sentence that names a wrong derivative near one of `points`, or None."""
    for point in points:
        # Off the point itself, where a kink or a zero gradient would blur the comparison.
        x = nudged(program, point, 1e-2)
        probe, direction = _Probe(program, x), nudged(program, x, -0.5) - x
        if not probe.usable or not (wrong := probe.slopes(direction)[2]).any():
            continue
        which, variables = int(wrong.argmax()), np.flatnonzero(direction)
        while variables.size > 1:  # halve the direction until one variable is left
            for half in np.array_split(variables, 2):
                part = np.zeros_like(x)
                part[half] = direction[half]
                if probe.slopes(part)[2][which]:
                    variables, direction = half, part
                    break
            else:
                break
        given, found, _ = (side[which] for side in probe.slopes(direction))
        sign = -1.0 if program.maximize and not which else 1.0
        what = (
            f"Jacobian of {program.rows.name(which - 1)}" if which and program.rows else "gradient"
        )
        if variables.size > 1:
            where, unit = "along a random direction its slope", sign
        else:
            where, unit = f"its component {variables[0]}", sign * direction[variables[0]]
        return (
            f"The {what} looks wrong: {where} is {given / unit:.6g}, where differences give "
            f"{found / unit:.6g}."
        )
    return None
