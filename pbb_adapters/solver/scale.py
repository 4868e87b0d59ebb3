"""What the judge measures gains, gradients and steps beside."""

from __future__ import annotations

import math

from ..core.point import Point
from ..core.problem import Problem
from ..core.state import Arrays

#: An earlier solve's fall counts up to this many times the size of f.
_MOST_INHERITED = 1e3


class Scale:
    """The whole fall in f, the norm of the first gradient, and the sizes of the variables.

    A warm start understates all three: it is near the answer, and has entries near zero. So those
    of the earlier solve count too, if its metric fits this function.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._least_fall = problem, 0.0
        self.first_norm = problem.origin.norm

    def inherit(self, metric_fits: bool) -> None:
        problem, origin = self._problem, self._problem.origin
        earlier = problem.ledger.take("scale", fall=(), norm=(), sizes=origin.x.shape)
        if earlier is not None and metric_fits:
            share = min(1.0, _MOST_INHERITED * abs(origin.value) / (abs(earlier["fall"]) or 1.0))
            self._least_fall = share * float(earlier["fall"])
            self.first_norm = max(origin.norm, math.sqrt(share) * float(earlier["norm"]))
            problem.sizes.widen(earlier["sizes"])

    def fall(self, point: Point) -> float:
        return max(abs(self._problem.origin.value - point.fun), self._least_fall)

    def arrays(self, point: Point) -> Arrays:
        return {
            "fall": self.fall(point),
            "norm": self.first_norm,
            "sizes": self._problem.sizes.start,
        }
