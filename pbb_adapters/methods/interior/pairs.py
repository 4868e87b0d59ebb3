"""Equalities that are written as two inequalities, which leave a barrier method no interior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.program import Rows
from ...foundation.core.sizes import nudged
from ...foundation.core.vectors import Index, Vector
from ...foundation.problem.problem import Problem

#: Two rows are the same function if their scaled slacks and slopes agree to this.
_SAME = 1e-9
#: That is confirmed at a point this fraction of the sizes away, since rows may merely touch.
_AWAY = 0.1


class OppositeRows(NamedTuple):
    """Each row in `second` has the slack of that in `first`, times minus a positive ratio."""

    first: Index
    second: Index
    #: The gradient of the second row, over that of the first.
    ratios: Vector

    def as_equalities(self, rows: Rows) -> tuple[Vector, Vector]:
        """Return the lower and the upper limits, with both rows of each pair as equalities."""
        lower, upper, both = rows.lower.copy(), rows.upper.copy(), np.append(*self[:2])
        lower[both] = upper[both] = np.where(np.isfinite(lower), lower, upper)[both]
        return lower, upper

    def assign(self, rows: Rows, multipliers: Vector) -> None:
        """Move the multiplier of each pair to the row whose limit has its sign, in place."""
        total = multipliers[self.first] + self.ratios * multipliers[self.second]
        fits = (total > 0.0) == np.isfinite(rows.upper[self.first])
        multipliers[self.first], multipliers[self.second] = (
            total * fits,
            total * ~fits / self.ratios,
        )


def opposite_rows(problem: Problem, at: Evaluation) -> OppositeRows:
    """Find them. That costs one evaluation if there seem to be any."""
    rows, sizes = problem.rows, problem.sizes.at(at.x)
    assert rows is not None
    sided = np.flatnonzero(np.isfinite(rows.lower) != np.isfinite(rows.upper))
    if sided.size < 2:
        return OppositeRows(sided[:0], sided[:0], np.zeros(0))
    signs = np.where(np.isfinite(rows.lower[sided]), 1.0, -1.0)
    limits = np.where(signs > 0.0, rows.lower[sided], rows.upper[sided])
    slopes = [at.jacobian().times(nudged(0.0 * sizes, sizes, 1.0, seed)) for seed in (1, 2)]
    table = signs * np.array([at.rows()[sided] - limits, *(each[sided] for each in slopes)])
    norms = np.hypot.reduce(table)
    table /= norms
    order = np.argsort(np.abs(table.T @ [0.5, 0.7, 0.9]))
    first, second = order[:-1], order[1:]
    found = (np.abs(table[:, first] + table[:, second]) <= _SAME).all(axis=0)
    found[1:] &= ~found[:-1]  # a row has one partner
    if found.any():
        there = problem.functions.at(problem.box.project(nudged(at.x, sizes, _AWAY)))
        slacks = signs * (there.rows()[sided] - limits) / norms
        found &= np.abs(slacks[first] + slacks[second]) <= _SAME
    first, second = first[found], second[found]
    ratios = -signs[first] * signs[second] * norms[second] / norms[first]
    return OppositeRows(sided[first], sided[second], ratios)
