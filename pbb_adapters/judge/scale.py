"""What the judge measures gains, gradients and steps beside."""

from __future__ import annotations

import math

import numpy as np

from ..core.point import Point
from ..core.state import Arrays
from ..core.vectors import Vector, max_norm
from ..problem.problem import Problem

#: An earlier solve's fall counts up to this many times the size of f.
_MOST_INHERITED = 1e3


class Scale:
    """The whole fall in f, the norm of the first gradient, and the sizes of the variables.

    A warm start understates all three: it is near the answer, and has entries near zero. So those
    of the earlier solve count too, if its metric fits this function.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._earlier: Arrays | None = None
        self.fall, self.first_norm = 0.0, problem.origin.norm

    def inherit(self, metric_fits: bool) -> None:
        problem = self._problem
        saved = problem.ledger.take(
            "scale", fall=(), norm=(), reach=(), sizes=problem.origin.x.shape
        )
        self._earlier = saved if metric_fits else None

    def _at(self, point: Point) -> tuple[float, float, Vector | None]:
        """Return the fall, the first norm, and the least sizes."""
        origin, earlier = self._problem.origin, self._earlier
        fall = abs(origin.value - point.fun)
        if earlier is None or not (earlier["fall"] > 0.0 and earlier["reach"] > 0.0):
            return fall, origin.norm, None
        # They shrink with x, as on a quadratic, and with f.
        of_f = math.sqrt(_MOST_INHERITED * (abs(point.fun) + fall) / earlier["fall"])
        share = float(min(1.0, max_norm(point.x) / earlier["reach"], of_f))
        fall = max(fall, share**2 * float(earlier["fall"]))
        sizes = np.minimum(earlier["sizes"], max_norm(point.x))
        return fall, max(origin.norm, share * float(earlier["norm"])), sizes

    def measure(self, point: Point) -> None:
        """Bring all three up to date, for a point that is to be examined."""
        self.fall, self.first_norm, self._problem.sizes.least = self._at(point)

    def arrays(self, point: Point) -> Arrays:
        fall, norm, least = self._at(point)
        sizes = self._problem.sizes.typical()
        reach = max(max_norm(point.x), max_norm(self._problem.origin.x))
        sizes = sizes if least is None else np.maximum(sizes, least)
        return {"fall": fall, "norm": norm, "reach": reach, "sizes": sizes}
