"""IPOPT's convergence test, for scripts that set its options (Waechter and Biegler, 2006)."""

from __future__ import annotations

import numpy as np

from ..core.evaluation import GradientError
from ..core.point import Point
from ..core.vectors import Mask, Vector, max_norm
from ..options.fields import IpoptSettings, IpoptTolerances, Options
from .problem import Problem
from .tolerances import Tolerances


def scaling_factors(
    problem: Problem, start: Point, settings: IpoptSettings
) -> tuple[float, Vector]:
    """Return the factors of the objective and of the constraints, by `nlp_scaling_method`."""
    rows, evaluation = problem.program.rows, start.evaluation
    factors = np.ones(1 + (0 if rows is None else rows.lower.size))
    if settings.scaling_method == "user-scaling" and problem.program.factors is not None:
        factors = problem.program.factors
    elif settings.scaling_method == "gradient-based" and start.finite:
        movable = np.where(problem.box.lower < problem.box.upper, 1.0, 0.0)
        slopes = [[max_norm(np.nan_to_num(evaluation.gradient() * movable))]]
        if rows is not None:
            slopes.append(evaluation.jacobian().largest_terms(movable).tolist())
        factors = np.clip(
            settings.max_gradient / np.concatenate(slopes), settings.least_factor, 1.0
        )
    return float(factors[0]) * abs(settings.objective_factor), factors[1:]


class ScaledTolerances(Tolerances):
    """The scaled errors are within `tol`, and each unscaled one within its own tolerance.

    Complementarity is a product, so a variable or a constraint need not lie exactly on its bound.
    """

    def __init__(self, problem: Problem, start: Point, limits: IpoptTolerances) -> None:
        settings = problem.options.ipopt
        assert settings is not None
        self._weight, self._factors = scaling_factors(problem, start, settings)
        gtol = min(limits.tol / self._weight, limits.dual_inf_tol)
        super().__init__(gtol, ctol=limits.constr_viol_tol)
        self._limits, self._s_max = limits, settings.s_max
        self._ctols = np.minimum(limits.tol / self._factors, limits.constr_viol_tol)

    def _scaled_tol(self, point: Point) -> float:
        """Return `tol` in the user's units. Large multipliers, as in degeneracy, loosen it."""
        of_bounds = np.abs(point.g - point.projected_gradient())
        of_rows = np.abs(point.multipliers) / self._factors[: point.multipliers.size]
        count = np.count_nonzero(of_bounds) + of_rows.size
        mean = self._weight * (of_bounds.sum() + of_rows.sum()) / max(count, 1)
        return float(self._limits.tol * max(mean / self._s_max, 1.0) / self._weight)

    def stationary(self, point: Point) -> bool:
        if self.is_tightened:
            return point.norm <= self.gtol
        box, limits, tol = point.box, self._limits, self._scaled_tol(point)
        slopes = np.abs(point.projected_gradient())
        products = slopes * np.where(point.g > 0.0, point.x - box.lower, box.upper - point.x)
        dual = slopes <= min(tol, limits.dual_inf_tol)
        return point.finite and bool((dual | (products <= min(tol, limits.compl_inf_tol))).all())

    def unmet(self, point: Point, errors: Vector | None = None) -> Mask:
        if not point.multipliers.size:
            return np.zeros(0, dtype=bool)
        unmet = ~(point.violations <= self._ctols)
        if self.sizes is not None:
            unmet |= super().unmet(point, point.violations)
        if errors is None:
            limit = min(self._scaled_tol(point), self._limits.compl_inf_tol)
            distances = point.row_errors - point.violations
            unmet |= ~(np.abs(point.multipliers) * distances <= limit) & (distances > 0.0)
        return unmet

    def criterion(self, point: Point, error: GradientError | None) -> str | None:
        return "tol"


class AcceptableLevel:
    """IPOPT's second test: looser tolerances that hold for `acceptable_iter` steps in a row."""

    def __init__(self, problem: Problem, start: Point, settings: IpoptSettings) -> None:
        assert settings.acceptable is not None
        self._tolerances = ScaledTolerances(problem, start, settings.acceptable)
        self.is_rough = settings.acceptable.tol > Options.gtol
        self._settings, self._budget = settings, problem.budget
        self._last: Point | None = None
        #: The value before this point, and the last iteration that was not acceptable.
        self._value, self._failed = start.fun, 0

    def __call__(self, point: Point, exhausted: bool) -> Point | None:
        """Return an acceptable point if there have been enough, or if nothing better can come."""
        settings, nit = self._settings, self._budget.nit
        change, self._value = abs(point.fun - self._value) / max(abs(point.fun), 1.0), point.fun
        if change <= settings.acceptable_obj_change_tol and self._tolerances.hold(point):
            self._last = point
        else:
            self._failed = nit
        if not (exhausted or 0 < settings.acceptable_iter <= nit - self._failed):
            return None
        found, self._last, self._failed = self._last, None, nit
        return found
