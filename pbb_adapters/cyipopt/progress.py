"""The callback ``intermediate``, and what it may ask about the iterate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.budget import Budget
from ..foundation.core.outcome import Status, Stop
from ..foundation.core.program import Program
from ..foundation.core.vectors import Vector, max_norm

STOPPED = "`intermediate` returned False."


def multipliers_of(program: Program, duals: Vector, costs: Vector) -> dict[str, Vector]:
    """Return IPOPT's multipliers, for which ``grad f + J' mult_g = mult_x_L - mult_x_U``."""
    box = program.box
    is_lower = (costs > 0.0) != (program.maximize & (box.lower < box.upper))
    return {
        "mult_g": 0.0 - duals,
        "mult_x_L": np.where(is_lower & (box.lower > -np.inf), costs, 0.0),
        "mult_x_U": np.where(~is_lower & (box.upper < np.inf), 0.0 - costs, 0.0),
    }


class Progress:
    """Passes each iterate on. pbb reports no barrier parameter, shift or step lengths."""

    def __init__(self, program: Program, intermediate: Callable[..., Any]) -> None:
        self._program, self._intermediate = program, intermediate
        self._functions, self._sign = program.functions(Budget()), -1.0 if program.maximize else 1.0
        self._x, self._nfev, self.is_stopped = program.x0, 1, False
        self._duals = np.zeros(0) if program.rows is None else program.rows.duals

    def begin(self) -> None:
        """Report the start, as iteration 0."""
        with np.errstate(all="ignore"):
            errors, f = self.violations(), self._sign * self._functions.at(self._x).f
        self._report(0, f, max_norm(errors["g_violation"]), max_norm(errors["grad_lag_x"]), 0.0, 0)

    def __call__(self, state: OptimizeResult) -> None:
        if not self.is_stopped:
            length, trials = max_norm(state.x - self._x), state.nfev - self._nfev
            self._x, self._nfev, self._duals = state.x, state.nfev, state.get("duals", self._duals)
            errors = state.constr_violation, state.optimality
            self._report(state.nit, state.fun, *errors, length, trials)
        if self.is_stopped:
            raise Stop(Status.STOPPED, STOPPED)

    def _report(
        self, count: int, f: float, violation: float, norm: float, length: float, trials: int
    ) -> None:
        alpha, figures = float(count > 0), map(float, (f, violation, norm, 0.0, length, 0.0))
        goes_on = self._intermediate(0, count, *figures, alpha, alpha, trials)
        self.is_stopped = goes_on is not None and not goes_on

    def _at(self) -> tuple[dict[str, Vector], Vector]:
        at = self._functions.at(self._x)
        costs = self._sign * at.lagrangian_gradient(-self._sign * self._duals)
        box, slopes = self._program.box, self._sign * costs
        is_held = np.where(slopes > 0.0, self._x <= box.lower, self._x >= box.upper)
        multipliers = multipliers_of(self._program, self._duals, costs * is_held)
        return {"x": self._x.copy(), "g": at.rows(), **multipliers}, costs

    def iterate(self) -> dict[str, Vector]:
        return self._at()[0]

    def violations(self) -> dict[str, Vector]:
        (now, costs), rows = self._at(), self._program.rows
        violations = products = np.zeros(0)
        if rows is not None:
            violations, weights = rows.violations(now["g"]), self._sign * now["mult_g"]
            gaps = np.where(weights != 0.0, now["g"] - rows.matching_bounds(weights), 0.0)
            products = np.where(np.isfinite(gaps), -gaps * weights, np.abs(weights))
        # The bounds always hold, and only one that is touched has a multiplier.
        names = "x_L_violation", "x_U_violation", "compl_x_L", "compl_x_U"
        return {
            **{name: np.zeros(costs.size) for name in names},
            "grad_lag_x": costs - now["mult_x_L"] + now["mult_x_U"],
            "g_violation": violations,
            "compl_g": products,
        }
