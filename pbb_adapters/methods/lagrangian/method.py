"""A safeguarded method of multipliers, after Birgin and Martinez."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.sizes import nudged
from ...foundation.core.state import RUN, Arrays
from ...foundation.core.vectors import ROUNDING, max_norm
from ...foundation.problem.iterates import Iterate, Iterates, Stall
from ...foundation.problem.patience import Patience
from ...foundation.problem.problem import Problem
from ...foundation.problem.tolerances import Tolerances
from ..spectral.descent import Descent
from ..spectral.metric_choice import MetricChoice
from .merit import AugmentedLagrangian
from .penalties import Penalties

#: The factor by which the penalty's strength grows, and a subproblem's tolerance falls.
_STRIDE = 10.0
#: Beyond this strength, no subproblem is rejected for its violation.
_STRONG = 1e16
#: Beyond this one, the method gives up.
_STRONGEST = 1e20
#: The most strength that is taken from a solve of another problem.
_MOST_INHERITED = 1e4
#: An outer iteration is slow unless it cuts the change in the multipliers to this fraction.
_FAST = 0.25
#: The method ends after so many slow iterations that come no nearer to feasibility, or none at all.
_MOST_STUCK, _MOST_IDLE = 4, 8
#: A subproblem is left if x grows by this factor, since its scaling then no longer fits.
_RUNAWAY = 1e3
#: A stronger penalty cannot help a relative error below this.
_NEGLIGIBLE = 1e-9
#: The method is begun anew from a restored point so many times, each with a stronger penalty.
_RESTORATIONS = 3
_SUBPROBLEM = RUN + "subproblem"


class MultiplierMethod:
    """Minimises a sequence of augmented Lagrangians over the box, to the accuracy of `aim`."""

    def __init__(self, problem: Problem, metrics: MetricChoice, aim: Tolerances) -> None:
        self._problem, self._metrics, self._aim = problem, metrics, aim

    def _inherit(self, shape: tuple[int, ...]) -> Arrays | None:
        """Take up an earlier solve's penalties. Return the subproblem that it was cut off in."""
        ledger, penalties = self._problem.ledger, self._penalties
        scalars = dict.fromkeys(("tolerance", "change", "limit", "objective_size"), ())
        unfinished = ledger.take(_SUBPROBLEM, multipliers=shape, row_sizes=shape, **scalars)
        if (earlier := ledger.take("penalty", strength=())) is not None:
            most = _STRONG if unfinished else _MOST_INHERITED
            penalties.strength = min(max(float(earlier["strength"]), penalties.strength), most)
        if unfinished is not None:
            penalties.restore(unfinished)
        ledger.provide("penalty", lambda: {"strength": penalties.strength})
        return unfinished

    def with_restorations(self, point: Point) -> Iterates:
        """Run the method, and begin again from a feasible point if it cannot find one itself."""
        problem = self._problem
        point = problem.with_central_differences(point)  # multipliers magnify the error of others
        if point.multipliers.any():  # those of a failed run may be worse than none
            point = min(point, problem.point(point.evaluation), key=lambda each: each.norm)
        near = point
        for attempt in range(_RESTORATIONS + 1):
            stall = yield from self.iterates(point, 10.0 ** (1 + 2 * attempt))
            if stall not in (Stall.INFEASIBLE, Stall.DIVERGED) or attempt == _RESTORATIONS:
                break
            # Far out, rounding hides any violation: first make sure that the rows can be met.
            is_unsure = stall is Stall.DIVERGED and near.violation > problem.options.ctol
            x = (near if is_unsure else self._reached).x
            x = problem.box.project(nudged(x, problem.sizes.at(x), seed=attempt))
            if (restored := (yield from self._restore(problem.evaluate(x)))) is None:
                return Stall.INFEASIBLE
            point, near = restored, restored if is_unsure else near
            yield Iterate(point)
        return Stall.NO_DESCENT if stall is Stall.INFEASIBLE else stall

    def iterates(self, point: Point, strength: float = _STRIDE) -> Iterates:
        problem, ctol, multipliers = self._problem, self._problem.options.ctol, point.multipliers
        self._penalties = penalties = Penalties(problem, point, strength)
        #: Where the last subproblem has ended.
        self._reached = point
        tolerance = change = math.inf
        stuck, patience, weights = 0, Patience(_MOST_IDLE), np.zeros(0)
        if unfinished := self._inherit(multipliers.shape):
            multipliers = unfinished["multipliers"]
            change = unfinished["change"]
            weights = penalties.values()
        while stuck < _MOST_STUCK and not patience.is_spent and penalties.strength <= _STRONGEST:
            weights, old_weights = penalties.values(), weights
            if not np.array_equal(weights, old_weights):
                self._metrics.forget_pairs()
            merit = AugmentedLagrangian(problem, multipliers, weights, penalties.row_sizes)
            start = merit.complete(point.evaluation)
            if not start.finite:
                return Stall.INFEASIBLE if point.violation > ctol else Stall.NOT_FINITE
            yield Iterate(start)
            goal = start.norm / _STRIDE
            tolerance = max(min(tolerance, goal) / _STRIDE, 0.5 * self._aim.gtol)
            limit = max(2.0 * penalties.distance(point.violations), 0.5)
            if unfinished:
                tolerance, limit = float(unfinished["tolerance"]), float(unfinished["limit"])
                goal, unfinished = math.inf, None
            targets = {
                "tolerance": min(tolerance, goal),
                "change": min(change, 1e300),
                "limit": limit,
            }
            problem.ledger.provide(
                _SUBPROBLEM, {"multipliers": multipliers, **targets, **penalties.arrays()}.copy
            )
            end, solved = yield from self._minimise(merit, start, min(tolerance, goal), limit)
            if penalties.distance(end.violations) > limit and penalties.strength < _STRONG:
                # The penalty was too weak to hold x near the feasible set: reject the step.
                penalties.strength *= _STRIDE
                tolerance = math.inf
                self._metrics.forget()
                continue
            self._reached = end
            if problem.diverged(end.x):
                return Stall.DIVERGED
            change, previous = penalties.distance((end.multipliers - multipliers) / weights), change
            slow = change > _FAST * previous
            stuck = stuck + 1 if slow and end.violation > max(0.9 * point.violation, ctol) else 0
            patience.note(change, solved and end is not start)
            stiff = not solved and end.violation <= ctol  # a larger penalty would only hinder
            if slow and not stiff and penalties.distance(end.row_errors) > _NEGLIGIBLE:
                penalties.strength *= _STRIDE
            point, multipliers = end, end.multipliers
            penalties.follow(point)
        return Stall.INFEASIBLE if point.violation > ctol else Stall.NO_DESCENT

    def _minimise(
        self, merit: AugmentedLagrangian, best: Point, tolerance: float, limit: float
    ) -> Generator[Iterate, None, tuple[Point, bool]]:
        """Return the end of a subproblem, and False if that is because it stalled."""
        problem, budget = self._problem, self._problem.budget
        test = Tolerances(tolerance, allow_noise=problem.options.default_gtol)
        horizon, allowance = _RUNAWAY * max(1.0, max_norm(best.x)), 2 * budget.nfev + 5000
        if test.stationary(best):
            return best, True
        for iterate in Descent(problem, merit, self._metrics).iterates(best):
            point, noise = iterate.point, merit.noise(best.f)
            yield (
                iterate if merit.weight else iterate._replace(point=problem.point(point.evaluation))
            )
            if test.stationary(point):
                return point, True
            if point.f < best.f - noise or (point.f <= best.f + noise and point.norm < best.norm):
                best = point
                if self._penalties.distance(best.violations) > limit or max_norm(best.x) > horizon:
                    return best, True
            if budget.nfev >= allowance:
                return best, True
        return best, False

    def _restore(self, point: Point) -> Generator[Iterate, None, Point | None]:
        """Minimise the squared violations alone. Return a feasible point, if that leads to one."""
        if not point.finite:
            return None
        problem, idle = self._problem, 0
        self._penalties = penalties = Penalties(problem, point, 1.0)
        self._metrics.forget_pairs()
        zeros, sizes = 0.0 * point.multipliers, penalties.row_sizes
        merit = AugmentedLagrangian(problem, zeros, sizes**-2.0, sizes, weight=0.0)
        end = merit.complete(point.evaluation)
        while (
            end.violation > problem.options.ctol
            and penalties.distance(end.violations) > 30.0 * ROUNDING
        ):
            if idle >= 3 or not end.finite:
                return None
            start = end
            end, solved = yield from self._minimise(merit, start, 1e-4 * start.norm, math.inf)
            idle = 0 if end.f < 0.99 * start.f else idle + 1 if solved else 3
        return problem.point(end.evaluation)
