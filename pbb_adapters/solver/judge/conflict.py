"""Which constraints and bounds cannot hold together, in the names that the user gave them."""

from __future__ import annotations

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.vectors import Mask, Vector, max_norm
from ...foundation.problem.problem import Problem

#: The most bounds, or further constraints, that a message names.
_NAMED = 5
#: A part in the conflict below this fraction of the largest is not named.
_MINOR = 1e-6
#: Without a certificate, a bound takes part if x is on it to this fraction of its size.
_ON_BOUND = 1e-4


def describe_conflict(
    problem: Problem, point: Point, weights: Vector | None, named: list[int]
) -> str:
    """Return sentences on what is in conflict, beside the rows that are already `named`.

    The sum of the rows times their `weights` cannot be made small enough within the bounds.
    """
    rows, box, x, tightening = problem.rows, problem.box, point.x, problem.tightening
    assert rows is not None and tightening is not None
    jacobian, sizes, is_proof = (
        point.evaluation.jacobian(),
        problem.sizes.at(x),
        weights is not None,
    )
    terms = jacobian.largest_terms(sizes)
    if weights is None:
        weights = rows.excess(point.evaluation.rows()) / np.where(terms > 0.0, terms, 1.0) ** 2
    slopes, of_rows = jacobian.transposed_times(weights), np.abs(weights) * terms
    limits = np.where(slopes > 0.0, box.lower, box.upper)
    holds = np.isfinite(limits) if is_proof else np.abs(x - limits) <= _ON_BOUND * sizes
    of_bounds, least = np.abs(slopes) * sizes * holds, _MINOR * max_norm(of_rows)
    bounds, others = [], []
    for index in _largest_first(of_bounds, least):
        if (row := tightening.row_behind(index, is_lower=slopes[index] > 0.0)) is not None:
            others.append(row)
        elif box.lower[index] < box.upper[index]:
            sign = ">=" if slopes[index] > 0.0 else "<="
            bounds.append((index, f"{sign} {limits[index]:g}"))
    stated, name = problem.program.rows, problem.program.variable_name
    assert stated is not None
    involved = others + _largest_first(of_rows, least)
    is_equation = stated.lower == stated.upper
    # Inequalities come first, since those are what a modeller can relax.
    others = sorted(
        (k for k in involved if k not in named), key=lambda k: is_equation[k] * (k not in others)
    )
    sentences = [
        _listed(
            "Bounds in conflict", [f"{name(k)} {text}" for k, text in bounds[:_NAMED]], len(bounds)
        ),
        _listed("Also in conflict", [stated.name(k) for k in others[:_NAMED]], len(others)),
    ]
    is_free = problem.program.box.lower < problem.program.box.upper
    if is_equation.sum() > is_free.sum():
        sentences.append(_too_many("The model has", is_equation, is_free))
    elif is_proof and not bounds and is_equation[involved].all():
        is_used = abs(jacobian.condensed()[involved]).sum(axis=0) > 0.0
        if (
            len(involved) > (is_used & is_free).sum()
            and problem.functions.linear_rows()[involved].all()
        ):
            sentences.append(_too_many("These are", is_equation[involved], is_used & is_free))
    return "".join(sentences)


def _largest_first(parts: Vector, least: float) -> list[int]:
    order = np.argsort(-parts, kind="stable")
    return [int(index) for index in order[parts[order] > least]]


def _listed(title: str, names: list[str], count: int) -> str:
    more = f" and {count - len(names)} more" if count > len(names) else ""
    return f" {title}: {', '.join(names)}{more}." if names else ""


def _too_many(subject: str, equations: Mask, variables: Mask) -> str:
    m, n = int(equations.sum()), int(variables.sum())
    return f" {subject} {m} equations in {n} free variables, so {n - m} degrees of freedom."
