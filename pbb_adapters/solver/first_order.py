"""The first-order method of a problem: descent, or projections and the augmented Lagrangian."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..core.point import Point
from ..lagrangian.method import MultiplierMethod
from ..problem.iterates import Iterate, Iterates, Stall
from ..problem.problem import Problem
from ..problem.tolerances import Tolerances
from ..spectral.descent import Descent
from ..spectral.metric_choice import MetricChoice
from ..spectral.projection import can_project, projected_iterates
from .incumbent import Incumbent

#: How often the augmented Lagrangian is begun anew from a restored point.
_RESTORATIONS = 3
#: A restoration begins this far off, relative to x, since 0 is a saddle for ``x**2 == 1``.
_NUDGE = 1e-2


class FirstOrder:
    """`report` shows the judge a stall after which there is still something to try.

    Attributes
    ----------
    projecting
        Whether the one constraint may yet be linear, so that it is projected onto.
    """

    def __init__(
        self,
        problem: Problem,
        incumbent: Incumbent,
        aim: Tolerances,
        metrics: MetricChoice,
        report: Callable[[Stall], Iterator[Iterate]],
    ) -> None:
        self._problem, self._incumbent, self._aim, self._metrics = problem, incumbent, aim, metrics
        self._report, self.projecting = report, can_project(problem)

    def iterates(self, point: Point) -> Iterates:
        problem = self._problem
        if problem.rows is None:
            return Descent(problem, problem.objective(), self._metrics).iterates(point)
        return self._with_constraints(point)

    def _with_constraints(self, point: Point) -> Iterates:
        problem, incumbent = self._problem, self._incumbent
        if point.evaluation.coarse:  # multipliers would magnify the error of forward differences
            point = problem.sharpened(point)
        if point.multipliers.any():  # those of a failed run may be worse than none
            point = min(point, problem.point(point.evaluation), key=lambda each: each.norm)
        if self.projecting:
            stall = yield from projected_iterates(problem, self._metrics, point)
            if stall is not Stall.INFEASIBLE:
                yield from self._report(stall)
                point = incumbent.best
            self.projecting = False
            self._metrics.forget()
        method, random = (
            MultiplierMethod(problem, self._metrics, self._aim),
            np.random.default_rng(0),
        )
        for attempt in range(_RESTORATIONS + 1):
            stall = yield from method.iterates(point, 10.0 ** (1 + 2 * attempt))
            if stall not in (Stall.INFEASIBLE, Stall.DIVERGED) or attempt == _RESTORATIONS:
                break
            # Far out, rounding hides any violation: first make sure that the rows can be met.
            far = stall is Stall.DIVERGED
            x = incumbent.best.x if far and not incumbent.feasible else method.reached.x
            nudge = _NUDGE * problem.sizes.at(x) * random.uniform(-1.0, 1.0, x.size)
            restored = yield from method.restore(problem.evaluate(problem.box.project(x + nudge)))
            if restored is None:
                return Stall.INFEASIBLE
            yield Iterate(point := restored)
        return Stall.NO_DESCENT if stall is Stall.INFEASIBLE else stall
