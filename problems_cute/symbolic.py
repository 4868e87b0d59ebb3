"""Pyomo models from formulas. This is the only module that imports Pyomo."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds
from scipy.sparse import csr_array

from problems_cute.formula import Array, Definition, Math


def _sum(terms: Array) -> Any:
    # Pyomo turns an array of one expression into a bare expression.
    return pyo.quicksum(np.asarray(terms, dtype=object).flat)


def _matvec(matrix: Any, vector: Array) -> Array:
    sparse = csr_array(matrix)
    terms = sparse.data * vector[sparse.indices]
    rows = (_sum(terms[start:end]) for start, end in pairwise(sparse.indptr))
    return np.fromiter(rows, dtype=object)


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    # Pyomo's own array protocol does not cover these functions, so go through a plain array.
    vectorised = np.frompyfunc(function, 1, 1)
    return lambda values: vectorised(np.asarray(values, dtype=object))


PYOMO = Math(
    sum=_sum,
    sum_squares=lambda values: _sum(values**2),
    dot=lambda left, right: _sum(left * right),
    matvec=_matvec,
    cube=lambda values: values**3,
    sin=_elementwise(pyo.sin),
    cos=_elementwise(pyo.cos),
    tan=_elementwise(pyo.tan),
    exp=_elementwise(pyo.exp),
    sqrt=_elementwise(pyo.sqrt),
)


def build_model(name: str, definition: Definition, start: Array, bounds: Bounds | None) -> Any:
    """Return a ``ConcreteModel`` of the definition, over the variables ``x``."""
    model = pyo.ConcreteModel(name=name)
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start.tolist())))
    variables = np.fromiter(model.x.values(), dtype=object, count=len(start))
    # Bounds come second: some starts lie outside them, which Pyomo would warn about.
    if bounds is not None:
        for variable, lower, upper in zip(variables, bounds.lb, bounds.ub, strict=True):
            variable.bounds = float(lower), float(upper)
    model.objective = pyo.Objective(expr=next(definition.formula(variables, PYOMO)))
    relations = [
        body == rows.lower if rows.lower == rows.upper else (rows.lower, body, rows.upper)
        for rows in definition.constraints
        for body in next(rows.formula(variables, PYOMO))
    ]
    if relations:
        model.constraints = pyo.Constraint(range(len(relations)), rule=lambda _, i: relations[i])
    return model
