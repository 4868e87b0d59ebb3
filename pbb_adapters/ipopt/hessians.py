"""Second derivatives for IPOPT, which needs them as one plain sparse matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..foundation.core.evaluation import Evaluation
from ..foundation.core.matrices import Curvature
from ..foundation.core.point import Point
from ..foundation.core.vectors import Vector
from ..foundation.derivatives.estimates import HessianEstimates
from ..foundation.problem.problem import Problem

#: With more entries than this, IPOPT is better off with its limited-memory Hessian.
_MOST_ENTRIES = 2e7
_SAMPLES = 20


class HessianSource:
    """Exact Hessians from a model or the user; or else differences of an exact gradient."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._estimates, self._fits = problem, HessianEstimates(problem), False

    def at(self, evaluation: Evaluation, multipliers: Vector, weight: float) -> Any:
        """Return the Hessian of ``weight * f + multipliers . c``, or None if it is too costly."""
        functions, x = self._problem.functions, evaluation.x
        if functions.secant_hessian or not (functions.exact or functions.has_hessian):
            return None
        source = evaluation.hessian(multipliers, weight)
        if source is None or not source.explicit:
            gradient = evaluation.lagrangian_gradient(multipliers, weight)
            point = Point(evaluation, evaluation.f, gradient, self._problem.box)
            point.multipliers = multipliers
            return self._estimates.at(point, weight)
        if not (source.lifting and source.lifting.count):
            return source.matrix  # whose stored zeros show the whole pattern
        self._fits = self._fits or _entries(source, x.size) <= _MOST_ENTRIES
        return source.condensed() if self._fits else None


def _entries(curvature: Curvature, n: int) -> float:
    """Estimate the entries of the condensed matrix, from a few of its columns."""
    columns = np.linspace(0, n - 1, _SAMPLES).astype(int)
    counts = [np.count_nonzero(curvature.times(1.0 * (np.arange(n) == j))) for j in columns]
    return float(np.median(counts)) * n
