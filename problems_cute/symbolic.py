"""Pyomo models from formulas. This is the only module that imports Pyomo."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds

from problems_cute.formula import Array, Formula, Math


def _sum(terms: Array) -> Any:
    # Pyomo turns an array of one expression into a bare expression.
    return pyo.quicksum(np.asarray(terms, dtype=object).flat)


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    # Pyomo's own array protocol does not cover these functions, so go through a plain array.
    vectorised = np.frompyfunc(function, 1, 1)
    return lambda values: vectorised(np.asarray(values, dtype=object))


PYOMO = Math(
    sum=_sum,
    sum_squares=lambda values: _sum(values**2),
    dot=lambda left, right: _sum(left * right),
    cube=lambda values: values**3,
    sin=_elementwise(pyo.sin),
    cos=_elementwise(pyo.cos),
    tan=_elementwise(pyo.tan),
    exp=_elementwise(pyo.exp),
    sqrt=_elementwise(pyo.sqrt),
)


def build_model(name: str, formula: Formula, start: Array, bounds: Bounds | None) -> Any:
    """Return a ``ConcreteModel`` that minimises the formula over the variables ``x``."""
    model = pyo.ConcreteModel(name=name)
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start.tolist())))
    variables = np.fromiter(model.x.values(), dtype=object, count=len(start))
    # Bounds come second: some starts lie outside them, which Pyomo would warn about.
    if bounds is not None:
        for variable, lower, upper in zip(variables, bounds.lb, bounds.ub, strict=True):
            variable.bounds = float(lower), float(upper)
    model.objective = pyo.Objective(expr=next(formula(variables, PYOMO)))
    return model
