"""Measuring an answer from the problem itself, whatever its solver said."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear

from ..foundation.core.budget import Budget
from ..foundation.core.objective import Objective
from ..foundation.core.program import Program, Rows
from ..foundation.core.vectors import Vector, max_norm
from .driver import Answer

#: An answer that is not ours counts as a solution within these, or the user's if larger.
LOOSE_GTOL, LOOSE_CTOL = 1e-4, 1e-6
#: An objective is faint if moves as large as x change it by less than this.
_FAINT = 1e-2
#: Below this fraction of its size, it is constant.
_CONSTANT = 1e-9


@dataclass(frozen=True)
class Solution:
    """One side of a cross-check. The measures are max-norms, in the user's units and sense.

    Attributes
    ----------
    violation
        Of the bounds and constraints.
    stationarity
        ``x - clip(x - g)`` for the gradient g of the Lagrangian.
    complementarity
        For each constraint, the lesser of its dual and its distance from that dual's bound.
    """

    x: Vector
    fun: float
    duals: Vector
    violation: float
    stationarity: float
    complementarity: float
    #: Whether the solver reported success, and in what words.
    claimed: bool
    message: str
    iterations: int
    evaluations: int
    seconds: float

    def within(self, gtol: float, ctol: float) -> bool:
        """Return whether the optimality conditions hold to these tolerances."""
        optimal = self.stationarity <= gtol and self.complementarity <= max(gtol, ctol)
        return optimal and self.violation <= ctol and math.isfinite(self.fun)


def assess(program: Program, answer: Answer, seconds: float, hurry: bool = False) -> Solution:
    """Evaluate the program at the answer. Duals that it lacks are fitted by least squares.

    In a `hurry` no differences are taken, and what would need them is NaN.
    """
    functions, box, rows = program.functions(Budget()), program.box, program.rows
    if functions.is_forward:
        functions.raise_order()
    sign, x = -1.0 if program.maximize else 1.0, box.project(answer.x.copy())
    evaluation, measured = functions.at(x), functions.exact or not hurry
    gradient = (
        Objective(functions, box).complete(evaluation).g if measured else np.full_like(x, np.nan)
    )
    duals, violation, complementarity = np.zeros(0), max_norm(x - answer.x), 0.0
    if rows is not None:
        values, duals = evaluation.rows(), np.full(rows.lower.size, np.nan)
        if measured:
            jacobian = evaluation.jacobian()
            if answer.duals is not None:
                duals = sign * answer.duals
            else:
                duals = _fitted_duals(program, rows, x, gradient, values, jacobian.condensed())
            gradient = gradient - jacobian.transposed_times(duals)
        distances = np.abs(values - np.where(duals > 0, rows.lower, rows.upper))
        complementarity = max_norm(np.minimum(np.abs(duals), distances))
        violation = max(max_norm(rows.violations(values)), violation)
    return Solution(
        answer.x,
        sign * evaluation.f,
        sign * duals + 0.0,
        violation,
        max_norm(box.clipped_gradient(x, gradient)),
        complementarity,
        answer.claimed,
        answer.message,
        answer.iterations,
        answer.evaluations,
        seconds,
    )


def _fitted_duals(
    program: Program, rows: Rows, x: Vector, gradient: Vector, values: Vector, jacobian: Any
) -> Vector:
    """Best explain the gradient by the rows and bounds that are active, with the right signs."""
    at_lower = np.concatenate([values - rows.lower, x - program.box.lower]) <= LOOSE_GTOL
    at_upper = np.concatenate([rows.upper - values, program.box.upper - x]) <= LOOSE_GTOL
    active = np.flatnonzero(at_lower | at_upper)
    normals = sparse.csr_array(sparse.vstack([jacobian, sparse.identity(x.size)]))[active].T
    duals = np.zeros(at_lower.size)
    if active.size and np.isfinite(normals.data).all() and np.isfinite(gradient).all():
        limits = np.where(at_upper[active], -np.inf, 0.0), np.where(at_lower[active], np.inf, 0.0)
        if x.size * active.size <= 10**5:
            fit = lsq_linear(normals.toarray(), gradient, limits, method="bvls", tol=1e-14)
        else:
            fit = lsq_linear(
                normals, gradient, limits, tol=1e-14, lsmr_tol=1e-13, lsmr_maxiter=5000
            )
        duals[active] = fit.x
    return duals[: values.size]


def objective_unit(program: Program, end: Vector) -> float:
    """Return 1; or less, if f is so faint around the start and `end` that any point would pass."""
    functions, box = program.functions(Budget()), program.box
    shares = np.random.default_rng(0).uniform(-0.5, 0.5, end.size)
    try:
        with np.errstate(all="ignore"):
            values = [
                functions.at(box.project(x + side * shares * np.maximum(np.abs(x), 1.0))).f
                for x in (program.x0, end)
                for side in (0.0, 1.0, -1.0)
            ]
            spread, size = float(np.ptp(values)), max(map(abs, values))
    except (ValueError, ArithmeticError):  # no solver asked for these, so they may be illegal
        return 1.0
    return spread / _FAINT if max(_CONSTANT * size, 1e-100) < spread < _FAINT else 1.0
