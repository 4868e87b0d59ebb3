"""One member, handed to the single solver: for kinks, noise, and whatever else is not clear."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from ..scipy.method import pbb
from .members import Array, Members
from .objective import Objective
from .settings import Settings


def solve_alone(
    objective: Objective, settings: Settings, block: Members, k: int, x0: Array, **changes: Any
) -> OptimizeResult:
    """Solve member `k` from `x0`, with what is left of its budgets."""
    function, options = objective.function, settings.options

    def args() -> list[Array]:
        return [each[k : k + 1].copy() for each in objective.args]

    def fun(x: Array) -> Any:
        f, g = function(x[None], args())
        return f[0] if g is None else (f[0], g[0])

    def jac(x: Array) -> Array:
        return function.gradients(x[None], args())[0]

    objective.check_time()
    given = {
        **settings.given,
        "maxiter": options.maxiter - int(block.nit[k]),
        "maxfun": max(objective.maxfun - int(objective.nfev[k]), 0),
        "maxtime": max(objective.deadline - time.time(), 0.0),
        "x_scale": block.typical[:, k] if settings.has_scale else None,
    }
    if options.rtol:  # which is relative to the first gradient, and not to this one
        z = block.take(np.array([k]))
        there = float(z.allowed[0] / (np.linalg.norm(z.g * ~z.held()) or 1.0))
        given["rtol"] = there if (x0 == z.x[:, 0]).all() else options.rtol
    result = pbb(
        fun,
        x0.copy(),
        jac=jac if callable(function.jac) else function.jac,
        bounds=Bounds(block.lower[:, k], block.upper[:, k]),
        **{**given, **changes},
    )
    objective.nfev[k] += result.nfev
    objective.njev[k] += result.njev
    return result
