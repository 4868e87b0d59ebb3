"""Stabilised Newton steps on a guess of the active set, from a point that is nearly a solution.

At a degenerate solution the multipliers of other methods grow without bound. These start from zero
and are regularised (Wright, 1998), so they stay small if any multipliers prove the point.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.problem.iterates import Iterate, Iterates, Kind, Stall, advance
from ...foundation.problem.patience import Patience
from ...foundation.problem.problem import Problem

#: A bound or a constraint is guessed to be active within these fractions of the size of x, in turn.
_WIDTHS = (1e-7, 1e-4, 1e-2)
#: After an earlier solve, so is a bound within `_MOVED`, if a multiplier of more than `_PRESSED`
#: times the objective's slope presses the variable towards it.
_MOVED, _PRESSED = 0.05, 1e-6
#: Beside the objective's slope: the dual regularisation, and the shifts that the Hessian may get.
_STABILISATION, _SHIFTS = 1e-10, (1e-8, 1e-4, 1e-1, 1e2)
_MOST_STEPS = 12
#: A guess is given up after so many steps that fail to halve the error.
_PATIENCE = 3


def _sides(values: Vector, lower: Vector, upper: Vector, width: Vector | float) -> Vector:
    """Return -1 for each value that is near its lower bound, 1 near its upper one, and else 0."""
    below, above = values - lower, upper - values
    return np.where(np.minimum(below, above) <= width, np.where(below <= above, -1.0, 1.0), 0.0)


class Finisher:
    """Takes its guess from the point itself, from another method, or from an earlier solve."""

    def __init__(self, problem: Problem, hessians: HessianEstimates) -> None:
        self._problem, self._hessians = problem, hessians
        self._last: Point | None = None

    def iterates(self, start: Point) -> Iterates:
        box, rows, x, tried = self._problem.box, self._problem.rows, start.x, b""
        assert rows is not None
        sizes, values = self._problem.sizes.at(x), start.evaluation.rows()
        slopes = start.evaluation.jacobian().largest_terms(sizes)
        widths, self._last = () if start is self._last else _WIDTHS, start
        for width in widths:
            of_bounds = _sides(x, box.lower, box.upper, width * sizes)
            of_rows = _sides(values, rows.lower, rows.upper, width * slopes)
            if (guess := of_bounds.tobytes() + of_rows.tobytes()) != tried:
                tried = guess
                yield from self._steps(start, of_bounds, of_rows, 0.0 * start.multipliers)
        return Stall.PASSED

    def after(self, steps: Iterates, is_near: Callable[[], bool] = bool) -> Iterates:
        """Yield a method's `steps`, and some on each active set that it guesses, or stalls near."""
        while not isinstance(iterate := advance(steps), Stall):
            if (guess := iterate.active_set) is None:
                yield iterate
            else:
                yield from self._steps(iterate.point, *guess, iterate.point.multipliers)
            if iterate.stall not in (None, Stall.SLOW) and is_near():
                yield from self.iterates(iterate.point)
        return iterate

    def on_last_active_set(self, start: Point) -> Iterates:
        """Step from the end of an earlier solve, whose multipliers tell what was active there."""
        box, sizes = self._problem.box, self._problem.sizes.at(start.x)
        of_bounds = _sides(start.x, box.lower, box.upper, _WIDTHS[0] * sizes)
        # A bound may have moved since: then its multiplier still presses the variable towards it.
        pressed = np.abs(start.g * sizes) > _PRESSED * max_norm(start.evaluation.gradient() * sizes)
        near = _sides(start.x, box.lower, box.upper, _MOVED * sizes)
        of_bounds = np.where(pressed & (near * start.g < 0.0), near, of_bounds)
        return self._steps(start, of_bounds, np.sign(start.multipliers), start.multipliers)

    def _steps(
        self, start: Point, of_bounds: Vector, of_rows: Vector, multipliers: Vector
    ) -> Iterates:
        problem = self._problem
        box = problem.box
        rows = problem.rows
        system = self._hessians.system
        sizes = problem.sizes.at(start.x)
        assert rows is not None
        used, equality, patience = system.variables, rows.lower == rows.upper, Patience(_PATIENCE)
        x = np.where(of_bounds == 0.0, start.x, np.where(of_bounds < 0.0, box.lower, box.upper))
        multipliers = multipliers * (equality | (of_rows != 0.0))
        unmoved = np.array_equal(x, start.x)
        point = problem.point(start.evaluation if unmoved else problem.functions.at(x), multipliers)
        slope = max_norm(start.evaluation.gradient() * sizes) or 1.0
        for _ in range(_MOST_STEPS):
            hessian = self._hessians.at(point) if point.finite else None
            if hessian is None:
                break
            jacobian, active = point.evaluation.jacobian(), equality | (of_rows != 0.0)
            matrix = system.assemble(hessian, jacobian)
            targets = rows.matching_bounds(of_rows)
            residuals = np.where(active, point.evaluation.rows() - targets, 0.0)
            terms = np.maximum(jacobian.largest_terms(sizes), min(float(sizes.min()), 1.0))
            for shift in _SHIFTS:
                primal = np.where(of_bounds == 0.0, shift * slope / sizes**2, np.inf)
                dual = np.where(active, _STABILISATION * terms**2 / slope, np.inf)
                solver = matrix.factorise(primal[used], dual[system.rows], sizes[used])
                if solver is not None and solver.convex:
                    break
            else:
                break
            x, multipliers = point.x.copy(), point.multipliers.copy()
            move, change = solver(-point.g[used], -residuals[system.rows])
            x[used] += move
            multipliers[system.rows] += change
            released = ~equality & (multipliers * of_rows < 0.0)
            multipliers[released] = of_rows[released] = 0.0
            point = problem.evaluate(box.project(x), multipliers)
            if not point.finite:
                break
            yield Iterate(point, Kind.NEWTON)
            of_bounds = _sides(x, box.lower, box.upper, 0.0) * ~((of_bounds * point.g) > 0.0)
            violated = (of_rows == 0.0) & (point.violations > 0.0)
            of_rows[violated] = _sides(point.evaluation.rows(), rows.lower, rows.upper, 0.0)[
                violated
            ]
            stationarity = max_norm(point.projected_gradient() * sizes) / slope
            patience.note(max(stationarity, max_norm(point.row_errors)))
            if patience.is_spent:
                break
        return Stall.PASSED
