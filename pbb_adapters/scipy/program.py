"""The arguments of `minimize`, as a program."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..core.budget import Budget
from ..core.options import Options, cannot_combine
from ..core.program import Objective, Program
from ..core.sizes import Sizes
from ..core.vectors import Vector, real_array
from .calls import Function, guarded, unwrap_pair
from .constraints import as_list, parse_constraints, stack
from .differences import StepSizes
from .functions import UserFunctions
from .gateway import Gateway, PairGateway
from .hessians import parse_hessian
from .inputs import parse_bounds, parse_start
from .proximal import Composite, parse_region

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
    args = args if isinstance(args, tuple) else (args,)
    fun, jac = unwrap_pair(fun, jac)
    function, hessian = guarded(fun, args), parse_hessian(hess, hessp, args)
    objective: Callable[[Budget], Objective]
    if jac is True:
        objective = partial(PairGateway, function, function, hessian, box, steps)
    else:
        gradient = guarded(jac, args) if callable(jac) else None
        objective = partial(Gateway, function, gradient, hessian, box, steps)
    if options is not None and options.region_name:
        for name, stated in (("bounds", box.bounded), ("constraints", as_list(constraints))):
            if stated:
                raise ValueError(cannot_combine(options.region_name, name, _MAKE_PART))
        region = parse_region(options.project, options.prox, start)
        return Program(partial(Composite, objective, region), region.admit(start), region)
    if not (constraints := as_list(constraints)):
        return Program(objective, start, box)
    blocks = parse_constraints(constraints, box.project(start.copy()))
    return Program(
        partial(UserFunctions, objective, blocks, box, steps), start, box, stack(blocks, duals)
    )
