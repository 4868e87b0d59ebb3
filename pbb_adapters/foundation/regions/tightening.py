"""Rows on a single variable, which are solved as bounds and get their duals back afterwards."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..core.box import Box
from ..core.outcome import Status, Verdict
from ..core.program import Rows
from ..core.vectors import ROUNDING, Vector

#: With `relative`, limits also conflict if they cross by this fraction of their size.
_RELATIVE_CONFLICT = 1e-3


class Tightening:
    """A box and rows in which the singleton rows have become bounds.

    Attributes
    ----------
    conflict
        The reason to stop, if those rows contradict each other or the bounds.
    """

    def __init__(self, box: Box, rows: Rows, ctol: float, relative: bool = False) -> None:
        self._single = single = rows.singletons
        ends = np.array([rows.lower[single.rows], rows.upper[single.rows]]) - single.constants
        self._lower, self._upper = np.sort(ends / single.coefficients, axis=0)
        lower, upper = box.lower.copy(), box.upper.copy()
        np.maximum.at(lower, single.variables, self._lower)
        np.minimum.at(upper, single.variables, self._upper)

        self.conflict = None
        overlaps = (lower - upper)[single.variables] * np.abs(single.coefficients)
        crossed = relative & (lower - upper > _RELATIVE_CONFLICT * np.abs(lower) + ROUNDING)
        if (conflicts := (overlaps > ctol) | crossed[single.variables]).any():
            clashing = single.rows[single.variables == single.variables[conflicts.argmax()]]
            self.conflict = Verdict(
                Status.INFEASIBLE,
                f"Infeasible: {', '.join(map(rows.name, clashing[:5]))} and the bounds leave no "
                "value for a variable. Check their limits.",
            )
        lower = np.minimum(lower, box.upper)
        self.box = Box(lower, np.maximum(lower, upper))
        free_lower, free_upper = rows.lower.copy(), rows.upper.copy()
        free_lower[single.rows], free_upper[single.rows] = -np.inf, np.inf
        self.rows = dataclasses.replace(rows, lower=free_lower, upper=free_upper)

    def row_behind(self, variable: int, is_lower: bool) -> int | None:
        """Return the row that sets a bound of a variable, if one does."""
        limits, bounds = (
            (self._lower, self.box.lower) if is_lower else (self._upper, self.box.upper)
        )
        rows = self._single.rows[
            (self._single.variables == variable) & (limits == bounds[variable])
        ]
        return int(rows[0]) if rows.size else None

    def restore(self, x: Vector, duals: Vector, reduced_costs: Vector) -> None:
        """Where a row holds a variable, turn the reduced cost into that row's dual, in place."""
        single = self._single
        costs, values = reduced_costs[single.variables], x[single.variables]
        holding = ((costs > 0) & (values <= self._lower)) | ((costs < 0) & (values >= self._upper))
        candidates = np.flatnonzero(holding)
        chosen = candidates[np.unique(single.variables[candidates], return_index=True)[1]]
        duals[single.rows[chosen]] = costs[chosen] / single.coefficients[chosen]
        reduced_costs[single.variables[chosen]] = 0.0
