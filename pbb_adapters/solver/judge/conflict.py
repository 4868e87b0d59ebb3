"""Which constraints and bounds cannot hold together, in the names that the user gave them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.problem.problem import Problem

#: The most bounds, or further constraints, that a message names.
_NAMED = 5
#: A part in the conflict below this fraction of the largest is not named.
_MINOR = 1e-6
#: Under nonlinear constraints, a bound takes part if x is on it to this fraction of its size.
_ON_BOUND = 1e-2


def describe_conflict(
    problem: Problem, point: Point, weights: Vector | None, named: list[int]
) -> str:
    """Return sentences on what is in conflict, beside the rows that are already `named`.

    The sum of the rows times their `weights` cannot be made small enough within the bounds.
    """
    rows, stated, box = problem.rows, problem.program.rows, problem.program.box
    assert rows is not None and stated is not None
    jacobian, is_proof = point.evaluation.jacobian(), weights is not None
    terms = jacobian.largest_terms(problem.sizes.at(point.x))
    if weights is None:
        weights = rows.excess(point.evaluation.rows()) / np.where(terms > 0.0, terms, 1.0) ** 2
    parts = np.abs(weights) * terms
    involved = _largest_first(parts, _MINOR * max_norm(parts))
    matrix = jacobian.condensed()[involved]
    # Tangents may meet beyond a distant bound, where the constraints themselves do not.
    is_exact = is_proof and bool(problem.functions.linear_rows()[involved].all())
    bounds, behind = _bounds(problem, point, matrix, weights[involved], is_exact)
    is_equation = stated.lower == stated.upper
    # Inequalities come first, since those are what a modeller can relax.
    others = behind + sorted((k for k in involved if k not in named), key=is_equation.__getitem__)
    text = _listed("Bounds in conflict", bounds)
    text += _listed("Also in conflict", [stated.name(k) for k in others[:_NAMED]], len(others))
    is_free, involved = box.lower < box.upper, involved + behind
    if bounds or not is_equation[involved].all():
        return text
    is_used = is_free & (abs(matrix).sum(axis=0) > 0.0)
    if is_equation.sum() > is_free.sum():
        return text + _too_many("The model has", int(is_equation.sum()), int(is_free.sum()))
    if is_exact and len(involved) > is_used.sum():
        return text + _too_many("These are", len(involved), int(is_used.sum()))
    return text


def _bounds(
    problem: Problem, point: Point, matrix: Any, weights: Vector, is_exact: bool
) -> tuple[list[str], list[int]]:
    """Return the bounds that hold up a sum of rows: the variables' own, and those that are rows."""
    box, sizes, tightening = problem.box, problem.sizes.at(point.x), problem.tightening
    assert tightening is not None
    slopes, terms = weights @ matrix, np.abs(weights) @ abs(matrix)
    limits = np.where(slopes > 0.0, box.lower, box.upper)
    holds = np.isfinite(limits) if is_exact else np.abs(point.x - limits) <= _ON_BOUND * sizes
    holds &= np.abs(slopes) > _MINOR * terms
    bounds, rows = list[str](), list[int]()
    for index in _largest_first(np.abs(slopes) * sizes * holds, 0.0):
        if (row := tightening.row_behind(index, is_lower=slopes[index] > 0.0)) is not None:
            rows.append(row)
        else:
            sign = ">=" if slopes[index] > 0.0 else "<="
            name = problem.program.variable_name(index) if len(bounds) < _NAMED else ""
            bounds.append(f"{name} {sign} {limits[index]:.12g}")
    return bounds, rows


def _largest_first(parts: Vector, least: float) -> list[int]:
    order = np.argsort(-parts, kind="stable")
    return [int(index) for index in order[parts[order] > least]]


def _listed(title: str, names: list[str], count: int = 0) -> str:
    more = max(count, len(names)) - _NAMED
    rest = f" and {more} more" if more > 0 else ""
    return f" {title}: {', '.join(names[:_NAMED])}{rest}." if names else ""


def _too_many(subject: str, m: int, n: int) -> str:
    counts = f"{m} equation{'s' * (m != 1)} in {n} free variable{'s' * (n != 1)}"
    return f" {subject} {counts}, so {n - m} degrees of freedom."
