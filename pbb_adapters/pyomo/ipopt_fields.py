"""The fields of ``extra_info`` that Pyomo fills from IPOPT's log."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.common.config import ADVANCED_OPTION, ConfigList, ConfigValue
from scipy.optimize import OptimizeResult

from ..foundation.core.vectors import Vector, max_norm
from ..nl.model import NLModel

#: The columns of IPOPT's log that belong to its own algorithm.
_NO_COUNTERPART = ("lg_mu", "d_norm", "lg_rg", "alpha_du", "alpha_pr", "step_acceptance")


def _distances(values: Vector, lower: Vector, upper: Vector) -> Vector:
    """Return how far each value is inside its nearer bound, or 0 if it has none."""
    distances = np.minimum(values - lower, upper - values)
    return np.where(np.isfinite(distances), np.maximum(distances, 0.0), 0.0)


def _errors(model: NLModel, result: OptimizeResult) -> dict[str, float]:
    x = result.x
    rows = _distances(model.constraints(x), model.constraint_lower, model.constraint_upper)
    # Of a reduced cost, only what exceeds the dual infeasibility is a bound's multiplier.
    of_bounds = np.maximum(np.abs(result.reduced_costs) - result.optimality, 0.0)
    products = np.append(result.duals * rows, of_bounds * _distances(x, model.lower, model.upper))
    errors = {
        "dual_infeasibility": float(result.optimality),
        "constraint_violation": float(result.constr_violation),
        "variable_bound_violation": max_norm(x - np.clip(x, model.lower, model.upper)),
        "complementarity_error": max_norm(products),
    }
    return {**errors, "overall_nlp_error": float(np.max([*errors.values()]))}


def _iteration_log(history: dict[str, Vector]) -> list[dict[str, Any]]:
    trials = np.diff(history["nfev"], prepend=history["nfev"][:1]).astype(int)
    columns = (history["fun"], history["violation"], history["gradient_norm"], trials)
    rest = {**dict.fromkeys(_NO_COUNTERPART), "restoration": False}
    return [
        {"iter": index, "objective": f, "inf_pr": primal, "inf_du": dual, "ls": ls, **rest}
        for index, (f, primal, dual, ls) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        )
    ]


def add_ipopt_fields(extra_info: Any, model: NLModel, result: OptimizeResult) -> None:
    """Add them, for a result that has a history."""
    with np.errstate(all="ignore"):
        final = {"incumbent_objective": float(result.fun), **_errors(model, result)}
    extra_info.update({**final, "final_scaled_results": final, "return_code": 0})
    extra_info.add("command_line", ConfigValue([], visibility=ADVANCED_OPTION))
    log = ConfigList(_iteration_log(result.history), visibility=ADVANCED_OPTION)
    extra_info.add("iteration_log", log)
