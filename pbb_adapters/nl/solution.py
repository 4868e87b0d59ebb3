"""The .sol file, with which a solver answers AMPL, Pyomo or JuMP."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.outcome import Status
from ..core.vectors import Vector
from .model import NLModel

# Codes from 100 to 199 are never used: Pyomo and JuMP read them as solved. A stall counts as a
# limit, because on a code from 500 up Pyomo raises and the point is lost.
_CODES = {
    Status.CONVERGED: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.BUDGET_SPENT: 400,
    Status.NO_PROGRESS: 410,
    Status.STOPPED: 420,
    Status.NOT_FINITE: 500,
}


def _reals(values: Vector) -> list[str]:
    return [
        repr(value).replace("inf", "Infinity").replace("nan", "NaN") for value in values.tolist()
    ]


def write_solution(path: Path, model: NLModel, title: str, result: OptimizeResult) -> None:
    """Write the file whole or not at all."""
    header = model._header
    options, m, n = header.options, header.rows, header.variables
    has_tolerance = header.tolerance is not None
    lines: list[object] = [" ".join(f"{title}: {result.message}".split()), ""]
    if options:
        lines += ["Options", len(options) + 2 * has_tolerance, *options, m, m, n, n]
        lines += [header.tolerance] * has_tolerance
    lines += [*_reals(result.duals), *_reals(result.x), f"objno 0 {_CODES[result.status]}"]
    # Pyomo looks for reduced costs under the first name, JuMP under the other two.
    costs = result.reduced_costs
    at_lower = (costs > 0) != model.maximize
    for name, values in (
        ("rc", costs),
        ("lower_bound_duals", np.where(at_lower, costs, 0.0)),
        ("upper_bound_duals", np.where(at_lower, 0.0, costs)),
    ):
        if n:
            lines += [f"suffix 4 {n} {len(name) + 1} 0 0", name]
            lines += [f"{index} {value}" for index, value in enumerate(_reals(values))]
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes("".join(f"{line}\n" for line in lines).encode())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
