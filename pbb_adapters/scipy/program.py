"""The arguments of `minimize`, as a program."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..foundation.core.program import Program
from ..foundation.core.sizes import Sizes
from ..foundation.core.vectors import Vector, real_array
from ..foundation.derivatives.differences import StepSizes
from ..foundation.options.fields import Options, cannot_combine
from .calls import Function, unwrap_pair, with_args
from .constraints import as_list, parse_constraints, stack, within_domain
from .evaluation import UserFunctions
from .hessians import parse_hessian
from .inputs import parse_bounds, parse_start
from .objective import UserObjective
from .proximal import parse_region
from .workers import Map

_MAKE_PART = "make them part of your own map"


def _step_option(name: str, value: Any, n: int) -> Vector | None:
    if value is None or not np.any(value):  # to SciPy, a step of zero means the default
        return None
    steps = np.abs(real_array(f"option {name}", value))
    if steps.shape not in ((), (1,), (n,)) or not np.all((steps > 0) & (steps < np.inf)):
        raise ValueError(f"option {name} must be a positive number, or one for each variable")
    return np.broadcast_to(steps, n)


def make_program(
    fun: Function,
    x0: Any,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    *,
    hess: Any = None,
    hessp: Any = None,
    duals: Any = None,
    eps: Any = None,
    finite_diff_rel_step: Any = None,
    workers: Map | None = None,
    options: Options | None = None,
) -> Program:
    """Check the arguments, which mean what they mean to `minimize`."""
    start = parse_start(x0)
    box = parse_bounds(bounds, start.size)
    steps = StepSizes(
        Sizes(start, box, options.scale_for(start.size) if options else None),
        _step_option("eps", eps, start.size),
        _step_option("finite_diff_rel_step", finite_diff_rel_step, start.size),
        options.gtol if options else 0.0,
    )
    fun, jac = unwrap_pair(fun, jac)
    gradient = with_args(jac, args) if callable(jac) else jac is True
    constraints, region = as_list(constraints), None
    if options is not None and options.region_name:
        for name, stated in (("bounds", box.bounded), ("constraints", constraints)):
            if stated:
                raise ValueError(cannot_combine(options.region_name, name, _MAKE_PART))
        region = partial(parse_region, options.project, options.prox, start)
    blocks = parse_constraints(constraints, box.project(start.copy())) if constraints else []
    objective = partial(
        UserObjective, within_domain(with_args(fun, args), blocks), gradient, workers
    )
    hessian = parse_hessian(hess, hessp, args)
    functions = partial(UserFunctions, objective, hessian, blocks, box, steps)
    rows = stack(blocks, duals) if blocks else None
    return Program(functions, start, box, steps.sizes, rows, region)
