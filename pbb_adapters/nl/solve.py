"""Solving a model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.options.fields import Options, cannot_combine
from ..solver.configure import THOROUGH, parse_options
from ..solver.driver import Interrupted, solve
from ..solver.monitor import Callback, Log, parse_callback
from .model import NLModel, read_nl
from .program import model_program
from .sipopt import Request


def model_options(model: NLModel, given: Mapping[str, Any]) -> Options:
    """Check the options. The model's scaling factors are the default of `x_scale`."""
    factors = np.abs(model._scaling[: model.x0.size])
    usable = (factors > 1e-150) & (factors < 1e150)
    scale = {"x_scale": 1.0 / np.where(usable, factors, 1.0)} if usable.any() else {}
    options = parse_options(given, {**THOROUGH, **scale})
    if options.region_name:
        raise ValueError(cannot_combine(options.region_name, "a model", "it is for minimize only"))
    return options


def solve_model(
    model: NLModel, given: Mapping[str, Any], callback: Callback | None = None, log: Log = print
) -> OptimizeResult:
    """Solve a model. Its result has duals and reduced costs, whether or not it has rows."""
    options = model_options(model, given)
    program = model_program(model, options)
    request = Request(model, options)
    try:
        result = with_duals(solve(program, options, callback, log))
    except Interrupted as interrupt:
        with_duals(interrupt.result)
        raise
    request.answer(program, result, log)
    return result


def with_duals(result: OptimizeResult) -> OptimizeResult:
    if "duals" not in result:
        result.update(duals=np.zeros(0), reduced_costs=result.jac.copy(), constr_violation=0.0)
    return result


def solve_nl(
    path: str | os.PathLike[str] | NLModel,
    *,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Solve an NL file.

    Parameters
    ----------
    path
        The file, or a model from `read_nl`.
    callback
        As for `scipy.optimize.minimize`.
    **options
        ``rule``, and the options of docs/reference.md. An unknown one is a ValueError.

    Returns
    -------
    OptimizeResult
        With ``x`` in the file's order and ``fun`` in its sense. In both senses,
        ``jac = J^T duals + reduced_costs``.
    """
    model = path if isinstance(path, NLModel) else read_nl(path)
    return solve_model(model, options, parse_callback(callback))
