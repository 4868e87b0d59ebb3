"""Checking derivatives against differences. Two solvers fed one wrong gradient may well agree."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..foundation.core.box import Box
from ..foundation.core.budget import Budget
from ..foundation.core.program import Program
from ..foundation.core.vectors import Vector, two_norm

_TOLERANCE = 1e-3


class _Probe:
    """Compares slopes along a direction: of the objective, then of each constraint."""

    def __init__(self, program: Program, x: Vector) -> None:
        self._functions = functions = program.functions(Budget())
        self._box, self._x = program.box, x
        self._supplied = functions.supplied()
        self._values = self._evaluate(x)
        self.usable = bool(self._supplied.any() and np.isfinite(self._values).all())
        if self.usable:
            self._gradient = self._last.gradient()
            self._jacobian = None if program.rows is None else self._last.jacobian()

    def _evaluate(self, x: Vector) -> Vector:
        try:
            self._last = self._functions.at(self._box.project(x.copy()))
            return np.append(self._last.f, self._last.rows())
        except (ValueError, ArithmeticError):  # no solver asked for this point: it may be illegal
            return np.full(self._supplied.size, np.nan)

    def _difference(self, direction: Vector, length: float) -> tuple[Vector, Vector]:
        """Return the slopes by differences, and how far off they may be."""
        near, far, further = (
            (self._evaluate(self._x + step * direction) - self._values) / step
            for step in (0.25 * length, 0.5 * length, length)
        )
        estimate, rougher = 2 * near - far, 2 * far - further
        rounding = 100 * self._functions.precision * np.abs(self._values) / length
        return estimate, 10 * np.abs(estimate - rougher) + rounding + _TOLERANCE * np.abs(estimate)

    def slopes(self, direction: Vector) -> tuple[Vector, Vector, NDArray[np.bool_]]:
        """Return the slopes as given and by differences, and where they surely disagree."""
        of_rows: Any = [] if self._jacobian is None else self._jacobian.times(direction)
        given = np.append(self._gradient @ direction, of_rows)
        tries = [self._difference(direction, 10.0**-power) for power in range(1, 6)]
        estimates, doubts = np.array(tries).transpose(1, 0, 2)
        gaps = np.abs(estimates - given)
        # Two lengths in a row must tell the same story, and no length a much better one: curvature
        # spoils the long ones and noise the short ones.
        alarms = (gaps > doubts)[1:] & (gaps > doubts)[:-1]
        alarms &= np.abs(np.diff(estimates, axis=0)) < 0.1 * gaps[1:]
        alarms &= ~(np.fmin.reduce(gaps + doubts) < 0.5 * gaps[1:])
        found = estimates[1 + alarms.argmax(axis=0), np.arange(given.size)]
        return given, found, alarms.any(axis=0) & self._supplied


def _move(box: Box, x: Vector, share: float, seed: int) -> Vector:
    """Return a random move that is small beside each variable and its distance from its bounds."""
    below, above = x - box.lower, box.upper - x
    room = np.minimum(np.where(below > 0, below, above), np.where(above > 0, above, below))
    sizes = np.minimum(np.where(np.abs(x) > 1e-8, np.abs(x), 1.0), room)
    random = np.random.default_rng(seed)
    move = share * sizes * random.uniform(0.5, 1, x.size) * random.choice([-1, 1], x.size)
    inwards: Vector = np.where(box.held(x, -move), -move, move)
    return inwards


def _near(box: Box, point: Vector) -> Vector:
    """Return a place just off `point`, where a kink or a zero gradient would blur a comparison."""
    x = box.project(point.copy())
    return x + _move(box, x, 1e-2, seed=0)


def find_wrong_derivative(program: Program, points: Mapping[str, Vector]) -> str | None:
    """Return a sentence that names a wrong derivative near one of `points`, or None."""
    for place, point in points.items():
        x = _near(program.box, point)
        probe, direction = _Probe(program, x), _move(program.box, x, 0.5, seed=1)
        if not probe.usable or not (wrong := probe.slopes(direction)[2]).any():
            continue
        which = int(wrong.argmax())
        direction = _narrow(probe, direction, which)
        given, found, _ = (side[which] for side in probe.slopes(direction))
        rows, variables = program.rows, np.flatnonzero(direction)
        what = f"Jacobian of {rows.name(which - 1)}" if which and rows else "gradient"
        if variables.size > 1:
            part, unit = "its slope in a random direction", 1.0
        else:
            part, unit = f"its component {variables[0]}", direction[variables[0]]
        return (
            f"The {what} looks wrong: {part} is {given / unit:.6g} near {place}, where "
            f"differences give {found / unit:.6g}."
        )
    return None


def has_wrong_hessian(program: Program) -> bool:
    """Return whether a given Hessian surely differs from the change in the given gradients."""
    objective, box = program.functions(Budget()), program.box
    if not (objective.exact and objective.has_hessian) or objective.secant_hessian:
        return False
    x = _near(box, program.x0)
    direction = _move(box, x, 1.0, seed=1)
    multipliers = np.ones(0 if program.rows is None else program.rows.lower.size)
    here = objective.at(x)
    if (hessian := here.hessian(multipliers)) is None:
        return False
    given, gradient = hessian.times(direction), here.lagrangian_gradient(multipliers)
    far, near = (
        (objective.at(x + t * direction).lagrangian_gradient(multipliers) - gradient) / t
        for t in (1e-3, 1e-4)
    )
    doubt = 10.0 * two_norm(far - near) + 10.0 * _TOLERANCE * two_norm(near)
    return two_norm(given - near) > doubt


def _narrow(probe: _Probe, direction: Vector, which: int) -> Vector:
    """Drop half of the variables from a direction for as long as its slope stays wrong."""
    while (variables := np.flatnonzero(direction)).size > 1:
        for half in np.array_split(variables, 2):
            part = np.zeros_like(direction)
            part[half] = direction[half]
            if probe.slopes(part)[2][which]:
                direction = part
                break
        else:
            break
    return direction
