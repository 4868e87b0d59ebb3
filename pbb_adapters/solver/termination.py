"""When to ask the judge which question, and what follows from its answers.

A solve is in one of three states::

    Searching --- the tolerances hold ---> Polishing --- curvature leads lower ---> Refuted
        ^                                   |     ^                                    |
        +----- differences get finer -------+     +----- a lower point has passed -----+

Any of them may end in a verdict, but only evidence gives a success: a point that has passed and
that the check does not refute, or whose refutation has been measured to be noise.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

from ..foundation.core.outcome import Status, Stop, Verdict
from ..foundation.core.point import Point
from ..foundation.core.vectors import max_norm
from ..foundation.derivatives.estimates import HessianEstimates
from ..foundation.problem.iterates import Iterate, Kind, Stall
from ..foundation.problem.problem import Problem
from ..foundation.problem.scaled_tolerances import AcceptableLevel
from ..methods.spectral.metric_choice import MetricChoice
from .incumbent import Incumbent
from .judge import verdicts
from .judge.converged import aim_beyond, converged
from .judge.diagnose import diagnose
from .judge.divergence import Divergence
from .judge.roughness import is_noise
from .judge.scale import Scale
from .judge.verify import Finding, Review, verify

#: After a point is refuted, the aim is these fractions of its gradient and of the first one.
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


class Searching(NamedTuple):
    """No point meets the tolerances. A stall is diagnosed."""


class Polishing(NamedTuple):
    """A point does. The methods work towards the aim, up to the `deadline`, in gradients."""

    deadline: float


class Refuted(NamedTuple):
    """The check has led lower than a point that passed. The methods must do better than that."""

    review: Review
    deadline: float
    #: Whether the decrease that the check found has been measured to be more than noise.
    is_confirmed: bool = False


class Kink(NamedTuple):
    """The value at the last kink, and the gradients before which no stall is diagnosed again."""

    value: float = math.inf
    wait: float = 0.0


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
        self,
        problem: Problem,
        incumbent: Incumbent,
        hessians: HessianEstimates,
        scale: Scale,
        metrics: MetricChoice | None = None,
    ) -> None:
        self._problem, self._incumbent, self._required = problem, incumbent, incumbent.tolerances
        self._hessians, self._scale, self._metrics = hessians, scale, metrics
        self.aim, self._divergence = aim_beyond(problem, self._required), Divergence(problem)
        self._acceptable, ipopt = None, problem.options.ipopt
        if ipopt is not None and ipopt.acceptable is not None:
            self._acceptable = AcceptableLevel(problem, incumbent.best, ipopt)
        self.state: Searching | Polishing | Refuted = Searching()
        #: What is known of the last point that was checked.
        self._review: Review | None = None
        self.finding, self._kink, self._has_tried_linear_rows = Finding(), Kink(), False

    def needs_ruling(self, point: Point) -> bool:
        """Return whether anything could follow from a step of descent that has not stalled."""
        return (
            isinstance(self.state, Polishing)
            or self._acceptable is not None
            or self._required.stationary(point)
            or (self._scale.is_faint and self._scale.may_change(point))
            or self._divergence.is_suspect(point, self._problem.budget.nit + 1)
        )

    def __call__(self, iterate: Iterate) -> Ruling:
        """Rule on an iterate. If it `is_last`, the ruling is never None."""
        problem, incumbent = self._problem, self._incumbent
        if self._divergence.proves_unbounded(iterate, incumbent.best, incumbent.feasible):
            incumbent.restart(iterate.point)
            return verdicts.UNBOUNDED
        if self._scale.is_faint and iterate.point is incumbent.best:
            self._follow_slopes(iterate.point)
        passing = self._passing(iterate.point)
        fair = (
            None
            if passing
            else self._acceptable and self._acceptable(iterate.point, iterate.is_last)
        )
        if fair and self._acceptable:
            with problem.budget.probing():
                conclude = self._succeed_at if self._acceptable.is_rough else self._check
                return conclude(fair, "acceptable")
        if passing is None and iterate.stall is None and not isinstance(self.state, Polishing):
            return None
        with problem.budget.probing():
            match state := self.state:
                case Searching():
                    ruling = self._on_stall(iterate)
                case Polishing():
                    ruling = self._while_polishing(state, iterate, passing)
                case Refuted():
                    ruling = self._while_refuted(state, iterate, passing)
        if not isinstance(ruling, Verdict):
            return ruling
        if ruling.status != Status.CONVERGED:
            incumbent.accept(None)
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
        unmet = None
        with contextlib.suppress(Stop):  # the budget may not allow a differenced Jacobian
            unmet = self._required.unmet(best, best.violations) if best.violation > 0.0 else None
        if reason.status != Status.BUDGET_SPENT or unmet is None or not unmet.any():
            return reason
        worst = verdicts.worst_constraints(problem, best, unmet)
        return reason._replace(message=f"{reason.message} {worst}")

    def _follow_slopes(self, point: Point) -> None:
        """Keep the default tolerance in proportion to the slopes of an objective that is faint."""
        factor = self._scale.follow(point)
        self._required.gtol *= factor
        self.aim.gtol *= 1.0 if self.aim.is_tightened else factor
        self._problem.functions.expect(self._required.gtol)

    def _passing(self, point: Point) -> Point | None:
        """Return the point if the tolerances hold there, and offer it as the accepted one."""
        problem = self._problem
        if not self._required.hold(point):
            return None
        if point.box is not problem.box:  # it has assumed that its constraint is linear
            point = problem.point(point.evaluation, point.multipliers)
            if not self._required.hold(point):
                return None
        self._incumbent.offer_accepted(point)
        if isinstance(self.state, Searching):
            self.state = Polishing(self._new_deadline())
        return point

    def _new_deadline(self) -> float:
        return _POLISH_FACTOR * self._problem.budget.njev + _POLISH_EXTRA

    def _while_polishing(self, state: Polishing, iterate: Iterate, passing: Point | None) -> Ruling:
        is_late = self._problem.budget.njev > state.deadline
        if iterate.stall or is_late or (passing and self.aim.hold(passing)):
            return self._conclude(iterate)
        if not (passing and self._review is None and self._problem.functions.exact):
            return None
        # An early look, so that a budget which cuts the polish short does not cost the success.
        ruling = self._conclude(iterate)
        return None if isinstance(ruling, Verdict) and ruling.status == Status.CONVERGED else ruling

    def _while_refuted(self, state: Refuted, iterate: Iterate, passing: Point | None) -> Ruling:
        problem, incumbent, old = self._problem, self._incumbent, state.review.point
        is_late = problem.budget.njev > state.deadline
        if not (iterate.stall or (passing and (is_late or self.aim.hold(passing)))):
            return None
        may_be_stuck = iterate.stall or not incumbent.is_lower(incumbent.preferred, old)
        if may_be_stuck and incumbent.is_lower(incumbent.best, incumbent.preferred):
            incumbent.accept(None)
        point, gain = incumbent.preferred, state.review.finding.gain
        if incumbent.is_lower(point, old):
            is_large = gain > _SMALL_DECREASE * abs(problem.origin.value - old.fun)
            is_real = is_large or self._is_near(point, old)
            if is_real or not is_noise(problem, point, old.fun - point.fun):
                return self._conclude(iterate)
            return self._success(state.review)
        if point is incumbent.accepted and point.kkt_error < 0.5 * old.kkt_error:
            return self._conclude(iterate)  # the old one may have been low only by its violations
        if not state.is_confirmed and (not gain or is_noise(problem, old, gain)):
            return self._success(state.review)
        self.state = state._replace(is_confirmed=True)
        return verdicts.refuted(problem, gain) if iterate.is_last else None

    def _is_near(self, point: Point, other: Point | None) -> bool:
        return other is not None and (
            point is other
            or max_norm((point.x - other.x) / self._problem.sizes.at(other.x)) <= _NEAR
        )

    def _conclude(self, iterate: Iterate) -> Ruling:
        """Rule on the accepted point, or if there is none any more, on the stall."""
        problem, review = self._problem, self._review
        if (point := self._incumbent.accepted) is None:
            return self._on_stall(iterate)
        if point.evaluation.is_forward:
            return self._with_higher_order(point)
        known = review.criterion if review and review.point is point else None
        if criterion := known or converged(problem, self._required, point):
            return self._check(point, criterion)
        if problem.functions.raise_order():
            return self._with_higher_order(point)
        self._incumbent.accept(None)
        return self._on_stall(Iterate(point, stall=Stall.UNRESOLVED, is_last=True))

    def _on_stall(self, iterate: Iterate) -> Ruling:
        """No point has met the tolerances: find out whether the best one is as good as can be."""
        problem, point = self._problem, self._incumbent.best
        if iterate.stall is None or (problem.budget.njev < self._kink.wait and not iterate.is_last):
            return None
        self._scale.revise_sizes(point)
        found = diagnose(problem, self._required, point, iterate.stall, iterate.is_last)
        if found.is_kink and found.failure is None:
            return self._at_kink(found.point or point, found.criterion, iterate.is_last)
        if found.criterion is not None:
            return self._check(point, found.criterion)
        if found.has_raised_order:
            return self._with_higher_order(found.point or point)
        if found.is_kink:
            self._incumbent.offer(found.point or point)
        elif found.point is not None and not self._has_tried_linear_rows:
            self._has_tried_linear_rows = True
            return Iterate(found.point)
        if found.is_stationary and isinstance(onward := self._check(point, "precision"), Iterate):
            return onward  # a tolerance that is out of reach is not to leave x on a saddle
        return found.failure

    def _at_kink(self, point: Point, criterion: str | None, is_last: bool) -> Ruling:
        """Methods often get past a kink, so it is a failure only if met twice at one value."""
        problem, gain = self._problem, self._kink.value - point.fun
        self._incumbent.offer(point)
        if criterion is not None:
            return self._succeed_at(point, criterion)
        self._kink = Kink(point.fun, _KINK_FACTOR * problem.budget.njev + _POLISH_EXTRA)
        scale = min(abs(point.fun), abs(problem.origin.value - point.fun))
        return verdicts.kink(point) if gain <= _CLEARLY * scale or is_last else None

    def _with_higher_order(self, point: Point) -> Iterate:
        """Begin again at `point`, with the differences of a higher order that are now taken."""
        self._incumbent.restart(point := self._problem.redifferenced(point))
        if isinstance(self.state, Polishing):
            self.state = Searching()
        return Iterate(point)

    def _check(self, point: Point, criterion: str) -> Ruling:
        """Look for evidence against a point that has passed."""
        problem, options, earlier = self._problem, self._problem.options, self._review
        self._incumbent.accept(point)
        if not options.check_curvature or problem.functions.constant_objective:
            self._review = Review(point, criterion)
            return self._success(self._review)
        if earlier is not None and self._covers(earlier, point):
            self._review = Review(point, criterion, earlier.finding)
            return self._success(self._review)
        self._review = review = Review.after(earlier, point, criterion)
        self._scale.measure(point)
        if options.may_step and self._is_above_the_best(point):
            best = self._incumbent.best
            review.finding = Finding(best, point.fun - best.fun, refutes=True)
        else:
            review.finding = verify(problem, review, self._hessians, self._scale, self._metrics)
        finding, self.state = review.finding, Polishing(self._new_deadline())
        if finding.fault is not None:
            return finding.fault
        lower = finding.lower if options.may_step or finding.is_saddle else None
        if review.is_rejected:
            self.state = Refuted(review, self._new_deadline())
            norm = lower.norm if lower and finding.is_saddle else point.norm
            first = max(self._scale.first_norm, norm)
            self.aim.tighten(min(_TIGHTENING * norm, _UNIT_FREE * first))
        if lower is not None:
            return Iterate(lower, Kind.NEWTON)
        return Iterate(point) if review.is_rejected else self._success(review)

    def _covers(self, review: Review, point: Point) -> bool:
        """Return whether an earlier check, which found no objection, holds for this point too."""
        ends = () if review.finding.repeats else (review.point, review.finding.lower)
        is_near = point is review.point or any(self._is_near(point, end) for end in ends)
        return is_near and not review.is_rejected

    def _is_above_the_best(self, point: Point) -> bool:
        """Return whether a point that is as feasible is known, and is clearly lower."""
        best = self._incumbent.best
        clearly = point.fun - best.fun > _CLEARLY * abs(self._problem.origin.value - best.fun)
        if not (clearly and best.violation <= max(point.violation, 1e-12)):
            return False
        return self._incumbent.is_lower(best, point) and not self._is_near(best, point)

    def _succeed_at(self, point: Point, criterion: str) -> Verdict:
        return self._success(Review(point, criterion))

    def _success(self, review: Review) -> Verdict:
        self._incumbent.accept(review.point)
        self.finding = finding = review.finding
        point, is_settled = (
            review.point,
            finding.model.is_settled and not finding.model.may_be_saddle,
        )
        return verdicts.success(self._problem, point, review.criterion, finding.flat, is_settled)
