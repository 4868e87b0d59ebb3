"""Whether the linear constraints and the bounds can be met, by a linear program."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...foundation.core.point import Point
from ...foundation.core.vectors import Mask, Vector, sum_at
from ...foundation.problem.problem import Problem

#: HiGHS may take so many iterations for each variable and constraint. It usually needs about one.
_ITERATIONS = 20
_EQUILIBRATIONS = 10
#: In a proof, a sum counts as zero up to this fraction of its terms.
_CANCELLED = 1e-9


class LinearAnswer(NamedTuple):
    """With no part set, nothing is known."""

    #: Whether a combination of the rows proves that no point within the bounds meets them.
    is_infeasible: bool = False
    #: The point that HiGHS has found otherwise.
    x: Vector | None = None
    #: That combination, with a weight for each of the problem's rows.
    weights: Vector | None = None


def meet_linear_rows(problem: Problem, point: Point, linear: Mask) -> LinearAnswer:
    """Minimise the sum of their violations.

    HiGHS drops small entries and refuses large ones, so it gets a scaled problem, and its word is
    not taken: its duals must prove infeasibility in the problem as stated.
    """
    box, rows = problem.box, problem.rows
    assert rows is not None
    matrix = sparse.csr_array(point.evaluation.jacobian().condensed()[linear])
    shift = point.evaluation.rows()[linear] - matrix @ point.x
    lower, upper = rows.lower[linear] - shift, rows.upper[linear] - shift
    # As equalities, and then as inequalities ``row <= limit``.
    is_equality = lower == upper
    above, below = (np.isfinite(side) & ~is_equality for side in (upper, lower))
    matrix = sparse.csr_array(sparse.vstack([matrix[is_equality], matrix[above], -matrix[below]]))
    limits = np.concatenate([upper[is_equality], upper[above], -lower[below]])
    if not (np.isfinite(matrix.data).all() and np.isfinite(limits).all()):
        return LinearAnswer()
    (m, n), count = matrix.shape, int(is_equality.sum())
    factors, units = _equilibrated(matrix)
    units *= (size := np.abs(limits * factors).max(initial=0.0) or 1.0)
    factors /= size
    scaled = sparse.diags(factors) @ matrix @ sparse.diags(units)
    elastic = sparse.csr_array(sparse.hstack([scaled, -sparse.eye(m), sparse.eye(m, count)]))
    sides = np.column_stack([box.lower / units, box.upper / units])
    problem.budget.check_time()
    answer = linprog(
        np.arange(n + m + count) >= n,
        *(elastic[count:], (limits * factors)[count:], elastic[:count], (limits * factors)[:count]),
        bounds=np.vstack([sides, np.tile([0.0, np.inf], (m + count, 1))]),
        method="highs-ipm",  # on grids, several times as fast as the simplex method
        options={
            "maxiter": _ITERATIONS * (m + n) + 1000,
            "time_limit": min(problem.budget.seconds_left, 1e9),
        },
    )
    problem.budget.check_time()
    if not answer.success:
        return LinearAnswer()
    weights = -np.append(answer.eqlin.marginals, np.minimum(answer.ineqlin.marginals, 0.0))
    if _is_refuted(problem, matrix, limits, weights * factors):
        places = np.flatnonzero(linear)
        places = np.concatenate([places[is_equality], places[above], places[below]])
        signs = np.where(np.arange(m) < m - below.sum(), 1.0, -1.0)
        return LinearAnswer(True, weights=sum_at(places, signs * weights * factors, linear.size))
    return LinearAnswer(x=box.project(answer.x[:n] * units))


def _equilibrated(matrix: Any) -> tuple[Vector, Vector]:
    """Return factors for the rows and columns that bring the entries near 1, in geometric mean."""
    entries = sparse.coo_array(matrix)
    used = entries.data != 0.0
    rows, columns, sizes = entries.row[used], entries.col[used], np.log2(np.abs(entries.data[used]))
    of_rows, of_columns = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
    for _ in range(_EQUILIBRATIONS):
        for exponents, places in ((of_columns, columns), (of_rows, rows)):
            left = np.bincount(places, sizes + of_rows[rows] + of_columns[columns], exponents.size)
            exponents -= left / np.maximum(np.bincount(places, minlength=exponents.size), 1)
    return np.exp2(of_rows.round()), np.exp2(of_columns.round())


def _is_refuted(problem: Problem, matrix: Any, limits: Vector, weights: Vector) -> bool:
    """Return whether the weighted sum of the rows exceeds its limit throughout the box (Farkas)."""
    slopes, terms = weights @ matrix, np.abs(weights) @ abs(matrix)
    counts = np.abs(slopes) > _CANCELLED * terms
    least = slopes[counts] * np.where(slopes > 0.0, problem.box.lower, problem.box.upper)[counts]
    margin = _CANCELLED * (np.abs(least).sum() + np.abs(weights) @ np.abs(limits))
    return bool(least.sum() - weights @ limits > margin)
