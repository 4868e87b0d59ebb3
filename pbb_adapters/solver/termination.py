"""When to ask the judge which question, and what follows from its answers."""

from __future__ import annotations

import math

from ..core.outcome import Status, Verdict
from ..core.point import Point
from ..core.vectors import max_norm
from ..derivatives.estimates import HessianEstimates
from ..derivatives.slope_check import slope_mismatch
from ..judge import verdicts
from ..judge.converged import aim_beyond, converged
from ..judge.diagnose import diagnose
from ..judge.divergence import Divergence
from ..judge.roughness import value_noise
from ..judge.scale import Scale
from ..judge.verify import Finding, Review, verify
from ..problem.iterates import Iterate, Kind
from ..problem.problem import Problem
from ..problem.scaled_tolerances import AcceptableLevel
from .incumbent import Incumbent

#: After a point is rejected, the aim is these fractions of its gradient and of the first one.
_TIGHTENING, _UNIT_FREE = 1e-2, 1e-6
#: Work towards an aim may multiply the gradients by the first number, and add the second.
_POLISH_FACTOR, _POLISH_EXTRA = 3.0, 300
#: After a kink, the methods get as many more, and may multiply them by this.
_KINK_FACTOR = 1.3
#: A point is clearly above another by this fraction of the whole fall in f.
_CLEARLY = 1e-3
#: After a decrease below this fraction of that fall, what lies beyond may be rounding error.
_SMALL_DECREASE = 0.1
#: Two points are near if they differ by at most this fraction of each variable's size.
_NEAR = 1e-2

#: A ruling is a verdict; or an iterate to go on from; or None, to go on as before.
Ruling = Verdict | Iterate | None


class Termination:
    """Rules on each iterate, whichever method found it.

    Attributes
    ----------
    aim
        The accuracy to work towards, which may be tighter than the tolerances that must hold.
    finding
        What `verify` has found at the point of a success.
    """

    def __init__(
        self, problem: Problem, incumbent: Incumbent, hessians: HessianEstimates, scale: Scale
    ) -> None:
        self._problem, self._incumbent, self._required = problem, incumbent, incumbent.tolerances
        self._hessians, self._scale = hessians, scale
        self.aim, self._divergence = aim_beyond(problem, self._required), Divergence(problem)
        self._acceptable, ipopt = None, problem.options.ipopt
        if ipopt is not None and ipopt.acceptable is not None:
            self._acceptable = AcceptableLevel(problem, incumbent.best, ipopt)
        #: The count of gradients at which the aim is given up, and the value at the last kink.
        self._deadline = self._kink = math.inf
        #: After a kink, stalls are not looked into before this count of gradients.
        self._wait = 0.0
        #: What is known of the last point that has passed.
        self._review: Review | None = None
        self.finding, self._has_tried_linear_rows = Finding(), False

    def __call__(self, iterate: Iterate) -> Ruling:
        """Rule on an iterate. If it `is_last`, the ruling is never None."""
        problem, incumbent, point = self._problem, self._incumbent, iterate.point
        if self._divergence.proves_unbounded(iterate, incumbent.best, incumbent.feasible):
            incumbent.restart(point)
            return verdicts.UNBOUNDED
        passed = self._required.hold(point)
        if passed and point.box is not problem.box:  # it has assumed that its constraint is linear
            point = problem.point(point.evaluation, point.multipliers)
            passed = self._required.hold(point)
        if passed:
            incumbent.offer_accepted(point)
            self._deadline = min(self._deadline, self._new_deadline())
        elif self._acceptable is not None and (fair := self._acceptable(point, iterate.is_last)):
            if self._acceptable.is_rough:
                return self._success(Review(fair, "acceptable"))
            return self._verify(fair, "acceptable")
        review = self._review
        rejected = review if review is not None and review.is_rejected else None
        is_late = problem.budget.njev > self._deadline and (passed or not rejected)
        is_final = iterate.stall is not None or is_late or (passed and self.aim.hold(point))
        # An early look, so that a budget which cuts the polish short does not cost the success.
        if not (is_final or (passed and review is None and problem.functions.exact)):
            return None
        with problem.budget.probing():
            ruling = self._reconsider(rejected, iterate) if rejected else self._rule(iterate)
        if not isinstance(ruling, Verdict):
            return ruling
        if ruling.status != Status.CONVERGED:
            incumbent.accept(None)
        elif not is_final:
            return None
        return verdicts.fault_of_the_map(incumbent.preferred, ruling) or ruling

    def after_stop(self, reason: Verdict) -> Verdict:
        """Return the verdict of a solve that a budget or the user has ended."""
        problem, review, point = self._problem, self._review, self._incumbent.accepted
        if point is None or (review and (review.is_rejected or review.is_suspect)):
            self._incumbent.accept(None)
        elif reason.status == Status.BUDGET_SPENT and review is not None:
            if problem.functions.exact and (criterion := converged(problem, self._required, point)):
                review = Review(point, criterion, review.finding)
            return self._success(review)
        best = self._incumbent.preferred
        unmet = self._required.unmet(best, best.violations) if best.violation > 0.0 else None
        if reason.status != Status.BUDGET_SPENT or unmet is None or not unmet.any():
            return reason
        worst = verdicts.worst_constraints(problem, best, unmet)
        return reason._replace(message=f"{reason.message} {worst}")

    def _new_deadline(self) -> float:
        return _POLISH_FACTOR * self._problem.budget.njev + _POLISH_EXTRA

    def _reconsider(self, rejected: Review, iterate: Iterate) -> Ruling:
        """Rule on what has been found since a point was rejected, or go back to that point."""
        problem, incumbent, old = self._problem, self._incumbent, rejected.point
        may_be_stuck = iterate.stall or not incumbent.is_lower(incumbent.preferred, old)
        if may_be_stuck and incumbent.is_lower(incumbent.best, incumbent.preferred):
            incumbent.accept(None)
        if incumbent.is_lower(point := incumbent.preferred, old) and (
            old.fun - (rejected.finding.lower or old).fun
            > _SMALL_DECREASE * abs(problem.origin.value - old.fun)
            or self._is_near(point, old)
            or old.fun - point.fun > 4.0 * value_noise(problem, point)
        ):
            return self._rule(iterate)
        if not (problem.options.may_step or rejected.finding.is_saddle):
            return verdicts.BADLY_SCALED if iterate.is_last else None
        return self._success(rejected)

    def _is_near(self, point: Point, other: Point | None) -> bool:
        return other is not None and (
            point is other
            or max_norm((point.x - other.x) / self._problem.sizes.at(other.x)) <= _NEAR
        )

    def _rule(self, iterate: Iterate) -> Ruling:
        problem, incumbent, review = self._problem, self._incumbent, self._review
        if incumbent.accepted and iterate.stall and self._is_above_the_best(incumbent.accepted):
            incumbent.accept(None)
        if (point := incumbent.accepted) is None:
            return self._rule_on_stall(iterate)
        if point.evaluation.is_forward:
            return self._with_higher_order(point)
        known = review.criterion if review and review.point is point else None
        if criterion := known or converged(problem, self._required, point):
            return self._verify(point, criterion)
        if problem.functions.raise_order():
            return self._with_higher_order(point)
        return verdicts.UNRESOLVED

    def _rule_on_stall(self, iterate: Iterate) -> Ruling:
        """No point has met the tolerances: find out whether the best one is as good as can be."""
        if iterate.stall is None or (
            self._problem.budget.njev < self._wait and not iterate.is_last
        ):
            return None
        problem, point = self._problem, self._incumbent.best
        first = problem.origin.value
        if point.fun < first:
            problem.sizes.revise(point.x, max(abs(first), first - point.fun))
        found = diagnose(problem, self._required, point, iterate.stall, iterate.is_last)
        if found.is_kink:
            return self._at_kink(found.point or point, found.criterion, iterate.is_last)
        if found.criterion is not None:
            return self._verify(point, found.criterion)
        if found.has_raised_order:
            return self._with_higher_order(found.point or point)
        if found.point is not None and not self._has_tried_linear_rows:
            self._has_tried_linear_rows = True
            return Iterate(found.point)
        return found.failure

    def _at_kink(self, point: Point, criterion: str | None, is_last: bool) -> Ruling:
        """Methods often get past a kink, so it is a failure only if met twice at one value."""
        self._incumbent.offer(point)
        if criterion is not None:
            return self._success(Review(point, criterion))
        gain, self._kink = self._kink - point.fun, point.fun
        self._wait = _KINK_FACTOR * self._problem.budget.njev + _POLISH_EXTRA
        scale = min(abs(point.fun), abs(self._problem.origin.value - point.fun))
        return verdicts.kink(point) if gain <= _CLEARLY * scale or is_last else None

    def _with_higher_order(self, point: Point) -> Iterate:
        """Begin again at `point`, with the differences of a higher order that are now taken."""
        self._incumbent.restart(point := self._problem.redifferenced(point))
        self._deadline = math.inf
        return Iterate(point)

    def _verify(self, point: Point, criterion: str) -> Ruling:
        """Look for evidence against a point that has passed."""
        problem, options, earlier = self._problem, self._problem.options, self._review
        self._incumbent.accept(point)
        if (ratio := self._misleading_gradient(point)) is not None:
            return verdicts.wrong_gradient(ratio)
        self._review = review = Review(point, criterion, earlier.finding if earlier else Finding())
        is_known = False
        if earlier is not None and not earlier.is_rejected:
            ends = () if earlier.finding.repeats else (earlier.point, earlier.finding.lower)
            is_known = point is earlier.point or any(self._is_near(point, end) for end in ends)
        if is_known or not options.check_curvature or problem.functions.constant_objective:
            return self._success(review)
        self._scale.measure(point)
        if options.may_step and self._is_above_the_best(point):
            review.finding = Finding(self._incumbent.best, refutes=True)
        else:
            review.finding = verify(problem, review, self._hessians, self._scale)
        self._deadline, finding = self._new_deadline(), review.finding
        if finding.fault is not None:
            return finding.fault
        lower = finding.lower if options.may_step or finding.is_saddle else None
        if review.is_rejected:
            norm = lower.norm if lower and finding.is_saddle else point.norm
            first = max(self._scale.first_norm, norm)
            self.aim.tighten(min(_TIGHTENING * norm, _UNIT_FREE * first))
        if lower is not None:
            return Iterate(lower, Kind.NEWTON)
        return Iterate(point) if review.is_rejected else self._success(review)

    def _is_above_the_best(self, point: Point) -> bool:
        """Return whether a point that is as feasible is known, and is clearly lower."""
        best = self._incumbent.best
        clearly = point.fun - best.fun > _CLEARLY * abs(self._problem.origin.value - best.fun)
        if not (clearly and best.violation <= max(point.violation, 1e-12)):
            return False
        return self._incumbent.is_lower(best, point) and not self._is_near(best, point)

    def _misleading_gradient(self, point: Point) -> float | None:
        """A wrong gradient also has zeros. Suspect it if one lies well above the best value."""
        problem, best = self._problem, self._incumbent.best
        if problem.rows is not None or problem.options.preset != "default":
            return None
        noise = problem.objective().noise(best.f)
        suspect = point.f - best.f - 100.0 * noise > 1e-6 * (problem.origin.value - best.f)
        if not (suspect and problem.functions.supplied()[0]):
            return None
        return slope_mismatch(problem.objective(), best, noise)

    def _success(self, review: Review) -> Verdict:
        self._incumbent.accept(review.point)
        self.finding = finding = review.finding
        point, is_settled = review.point, finding.model.is_settled
        return verdicts.success(self._problem, point, review.criterion, finding.flat, is_settled)
