"""Second derivatives for IPOPT, which needs them as one plain sparse matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import Curvature
from ..core.program import Objective
from ..core.sizes import Sizes
from ..core.vectors import Vector
from ..newton.estimates import HessianEstimates, lagrangian_curvature

#: With more entries than this, IPOPT is better off with its limited-memory Hessian.
_MOST_ENTRIES = 2e7
_SAMPLES = 20


class HessianSource:
    """Exact Hessians from a model or the user; or else differences of an exact gradient."""

    def __init__(self, objective: Objective, box: Box, budget: Budget) -> None:
        self._objective, self._fits = objective, False
        sizes = Sizes(np.zeros(box.lower.size), box, None)
        self._estimates = HessianEstimates(objective, box, sizes, budget)

    def at(self, x: Vector, multipliers: Vector, weight: float) -> Any:
        """Return the Hessian of ``weight * f + multipliers . c``, or None if it is too dear."""
        objective = self._objective
        if objective.secant_hessian or not (objective.exact or objective.has_hessian):
            return None
        source = lagrangian_curvature(objective, x, multipliers, weight)
        if not isinstance(source, Curvature):
            return self._estimates.at(x, multipliers, source(x), weight)
        if not source.explicit:
            return self._estimates.at(x, multipliers, np.zeros_like(x), weight)
        if not (source.lifting and source.lifting.count):
            return source.matrix  # whose stored zeros show the whole pattern
        self._fits = self._fits or _entries(source, x.size) <= _MOST_ENTRIES
        return source.condensed() if self._fits else None


def _entries(curvature: Curvature, n: int) -> float:
    """Estimate the entries of the condensed matrix, from a few of its columns."""
    columns = np.linspace(0, n - 1, _SAMPLES).astype(int)
    counts = [np.count_nonzero(curvature.times(1.0 * (np.arange(n) == j))) for j in columns]
    return float(np.median(counts)) * n
