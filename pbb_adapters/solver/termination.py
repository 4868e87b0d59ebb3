"""Every verdict, whichever method found the point. docs/reference.md says what success means."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from ..core.outcome import Status, Verdict
from ..core.point import Point
from ..core.vectors import Mask, max_norm
from ..derivatives.slope_check import slope_mismatch
from ..judge import verdicts
from ..judge.roughness import Divergence, GradientProbe, differenced_error, value_noise
from ..judge.verify import Examiner, Finding
from ..problem.iterates import Iterate, Kind, Stall
from ..problem.problem import Problem
from ..problem.scaled_tolerances import AcceptableLevel, ScaledTolerances
from ..regions.proximal import ProximalPoint
from .incumbent import Incumbent

#: The accuracy that users of IPOPT expect, which a thorough solve goes on to if it can.
_THOROUGH_GTOL, _THOROUGH_CTOL = 1e-8, 1e-9
#: The same where each gradient costs an evaluation for each variable.
_DIFFERENCED_GTOL = 1e-6
#: With no ctol set, the aim beside each constraint's own terms, as `Tolerances` describes.
_RELATIVE_CTOL, _NEGLIGIBLE_MOVE = 1e-6, 1e-15
#: Under IPOPT's test the aim is less strict, so that an absent species costs few steps.
_TRACE_MOVE = 1e-12
#: A differenced gradient aims at this fraction of the tolerance, to leave room for its error.
_MARGIN = 0.5
#: After a point is refuted, the aim is this fraction of its gradient,
_TIGHTENING = 1e-2
#: and at most this fraction of the first gradient.
_UNIT_FREE = 1e-6
#: Work towards an aim may multiply the gradients by `_POLISH_FACTOR`, and add `_POLISH_EXTRA`.
_POLISH_FACTOR, _POLISH_EXTRA = 3.0, 300
#: After a kink is found, the gradients may grow by this factor, and `_POLISH_EXTRA`.
_KINK_FACTOR = 1.3
#: A point is clearly above another by this fraction of the whole fall in f.
_CLEARLY = 1e-3
#: It is only slightly above it up to this fraction.
_SLIGHT = 0.1
#: Two points are near if they differ by at most this fraction of each variable's size.
_NEAR = 1e-2
#: A smaller violation that is within ctol is put down to rounding, and not to infeasibility.
_INFEASIBLE = 1e-6

#: A verdict; or an iterate to go on from; or None, to go on as before.
Ruling = Verdict | Iterate | None


class _Doubt(NamedTuple):
    """A point that passed but was refuted. It is a success after all if nothing better is found."""

    point: Point
    verdict: Verdict
    #: Whether the solve was moved to the lower point, and so has had its chance.
    followed: bool
    #: Whether that was only slightly lower, so that what lies beyond may be rounding error.
    slight: bool


class Judge:
    """Accepts a point under a named criterion, gives another verdict, or says how to go on.

    Attributes
    ----------
    aim
        The accuracy to work towards, which may be tighter than the tolerances that must hold.
    """

    def __init__(self, problem: Problem, incumbent: Incumbent, examiner: Examiner) -> None:
        self._problem, self._incumbent, self._examiner = problem, incumbent, examiner
        options, start = problem.options, incumbent.best
        self._required = incumbent.tolerances
        self.aim = copy.copy(self._required)
        if isinstance(self.aim, ScaledTolerances):
            # IPOPT's test alone would lose species in traces.
            self.aim.sizes, self.aim.negligible_move = problem.sizes, _TRACE_MOVE
        else:
            self.aim.relative_ctol, self.aim.negligible_move = _RELATIVE_CTOL, _NEGLIGIBLE_MOVE
        if not problem.functions.exact:
            self.aim.gtol, self.aim.rtol_target = (
                _MARGIN * options.gtol,
                _MARGIN * self.aim.rtol_target,
            )
        if options.thorough and options.default_gtol:
            self.aim.gtol = _THOROUGH_GTOL if problem.functions.has_gradient else _DIFFERENCED_GTOL
        if options.thorough and options.default_ctol and not problem.functions.constant_objective:
            self.aim.ctol = _THOROUGH_CTOL
        self._divergence, self._first_value = Divergence(problem), problem.origin.value
        self._acceptable = None
        if options.ipopt is not None and options.ipopt.acceptable is not None:
            self._acceptable = AcceptableLevel(problem, start, options.ipopt)
        #: The count of gradients at which the aim is given up.
        self._deadline = math.inf
        self._doubt: _Doubt | None = None
        #: The value at the last kink, and the count of gradients at which to look again.
        self._kink: tuple[float, float] | None = None
        #: Where an examination has found nothing, and the variables that it found to be open.
        self._cleared: tuple[Point, Mask | None] | None = None
        self._certified: tuple[Point, str] | None = None

    def __call__(self, point: Point, stall: Stall | None, exhausted: bool) -> Ruling:
        """Rule on an iterate. If the methods are `exhausted`, the ruling is never None."""
        problem, incumbent = self._problem, self._incumbent
        if self._divergence.proves_unbounded(point, stall, incumbent):
            incumbent.restart(point)
            return verdicts.UNBOUNDED
        passed = self._required.hold(point)
        if passed and point.box is not problem.box:  # it has assumed that its constraint is linear
            point = problem.point(point.evaluation, point.multipliers)
            passed = self._required.hold(point)
        if passed:
            incumbent.accept(point)
            self._deadline = min(self._deadline, self._new_deadline())
        elif self._acceptable is not None and (fair := self._acceptable(point, exhausted)):
            return self._success(fair, "acceptable")
        late = problem.budget.njev > self._deadline and (passed or self._doubt is None)
        finished = stall is not None or late or (passed and self.aim.hold(point))
        # An early look, so that a budget which cuts the polish short does not cost the success.
        first_look = passed and problem.functions.exact and not (self._cleared or self._doubt)
        if not (finished or first_look):
            return None
        ruling = (
            self._settle_doubt(stall, exhausted) if self._doubt else self._rule(stall, exhausted)
        )
        if not isinstance(ruling, Verdict):
            return ruling
        if ruling.status != Status.CONVERGED:
            incumbent.accepted = None
        elif not finished:
            return None
        return self._fault_of_the_map(ruling) or ruling

    def after_stop(self, reason: Verdict) -> Verdict:
        """Return the verdict of a solve that a budget or the user has ended."""
        point = self._incumbent.accepted
        if point is None or self._doubt is not None or self._examiner.suspects:
            self._incumbent.accepted = None
        elif reason.status == Status.BUDGET_SPENT and self._problem.functions.exact:
            return self._success(point, self._required.criterion(point, None) or "precision")
        elif reason.status == Status.BUDGET_SPENT and self._certified is not None:
            return self._success(*self._certified)
        best = self._incumbent.preferred
        if reason.status != Status.BUDGET_SPENT or not best.violation > 0.0:
            return reason
        if not (unmet := self._required.unmet(best, best.violations)).any():
            return reason
        worst = verdicts.worst_constraints(self._problem, best, unmet)
        return Verdict(reason.status, f"{reason.message} {worst}")

    def _new_deadline(self) -> float:
        return _POLISH_FACTOR * self._problem.budget.njev + _POLISH_EXTRA

    def _settle_doubt(self, stall: Stall | None, exhausted: bool) -> Ruling:
        """Rule on what has been found since a point was refuted, or go back to that point."""
        incumbent, doubt = self._incumbent, self._doubt
        assert doubt is not None
        point = incumbent.preferred
        gained = incumbent.is_lower(point, doubt.point)
        if (stall or not gained) and incumbent.is_lower(incumbent.best, point):
            incumbent.accepted, point = None, incumbent.best
        if incumbent.is_lower(point, doubt.point) and not (
            doubt.slight and self._is_noise(point, doubt.point)
        ):
            return self._rule(stall, exhausted)
        if not doubt.followed:
            return verdicts.BADLY_SCALED if exhausted else None
        incumbent.accepted = doubt.point
        return doubt.verdict

    def _is_near(self, point: Point, other: Point) -> bool:
        if point is other:
            return True
        return max_norm((point.x - other.x) / self._problem.sizes.at(other.x)) <= _NEAR

    def _is_noise(self, point: Point, old: Point) -> bool:
        """Return whether `point` is lower than `old` only through the noise that f has there."""
        if self._is_near(point, old):
            return False
        return old.fun - point.fun <= 4.0 * value_noise(self._problem, point)

    def _rule(self, stall: Stall | None, exhausted: bool) -> Ruling:
        functions, accepted = self._problem.functions, self._incumbent.accepted
        if accepted is not None and stall and self._is_above_the_best(accepted):
            accepted = self._incumbent.accepted = None
        if accepted is None:
            return None if stall is None else self._rule_on_stall(stall, exhausted)
        if accepted.evaluation.coarse:
            return self._sharpened(accepted)
        if (criterion := self._criterion(accepted)) is not None:
            return self._confirm(accepted, criterion)
        return self._sharpened(accepted) if functions.sharpen() else verdicts.UNRESOLVED

    def _rule_on_stall(self, stall: Stall, exhausted: bool) -> Ruling:
        """No point has met the tolerances: find out whether the best one is as good as can be."""
        functions, point, flattest = (
            self._problem.functions,
            self._incumbent.best,
            self._incumbent.flattest,
        )
        if self._required.unmet(point, point.violations).any():
            return self._stalled(point, stall) if exhausted else None
        if self._kink is not None and not exhausted and self._problem.budget.njev < self._kink[1]:
            return None
        if flattest and flattest.violation <= point.violation and self._is_noise(point, flattest):
            self._incumbent.restart(point := flattest)
            exhausted = True  # going on as before would lead there again
        if point.evaluation.coarse:
            return self._sharpened(point)
        ruling = None
        if stall is not Stall.NOT_FINITE and point.proven and not self._required.unmet(point).any():
            ruling = self._diagnose(point, exhausted)
        if ruling is not None or not exhausted:
            return ruling
        return self._sharpened(point) if functions.sharpen() else self._stalled(point, stall)

    def _sharpened(self, point: Point) -> Iterate:
        """Begin again at `point`, with the differences of a higher order that are now taken."""
        self._incumbent.restart(sharp := self._problem.sharpened(point))
        self._deadline = math.inf
        return Iterate(sharp)

    def _criterion(self, point: Point) -> str | None:
        """Name the test that holds at `point`, whatever the error of its gradient."""
        if self._certified is not None and self._certified[0] is point:
            return self._certified[1]
        if self._problem.functions.exact:  # if the test fails, it is by the noise of a user's map
            return self._required.criterion(point, None) or "precision"
        return self._required.criterion(point, differenced_error(self._problem, point))

    def _confirm(self, point: Point, criterion: str) -> Ruling:
        """Look for evidence against a point that has passed."""
        problem, options = self._problem, self._problem.options
        self._incumbent.accepted, self._certified = point, (point, criterion)
        if (ratio := self._misleading_gradient(point)) is not None:
            return verdicts.wrong_gradient(ratio)
        if not options.default_gtol or problem.functions.constant_objective:
            self._cleared = point, None
        if self._cleared is not None and self._is_near(point, self._cleared[0]):
            return self._success(point, criterion)
        self._examiner.scale.measure(point)
        may_step = options.newton or bool(options.region_name)
        if may_step and self._is_above_the_best(point):
            finding = Finding(self._incumbent.best, refutes=True)
        else:
            finding = self._examiner.examine(point, may_step)
        lower = finding.lower if may_step or finding.saddle else None
        self._deadline = self._new_deadline()
        if finding.lower is None or not finding.refutes:
            self._doubt, self._cleared = None, (lower or point, finding.open)
            if finding.unsettled:
                self._cleared = None
            return self._success(point, criterion) if lower is None else Iterate(lower, Kind.NEWTON)
        verdict = verdicts.converged(problem, point, criterion, finding.open)
        slight = point.fun - finding.lower.fun <= _SLIGHT * abs(self._first_value - point.fun)
        self._doubt, self._cleared = _Doubt(point, verdict, lower is not None, slight), None
        norm = finding.lower.norm if finding.saddle else point.norm
        first = max(self._examiner.scale.first_norm, norm)
        self.aim.gtol = min(self.aim.gtol, _TIGHTENING * norm, _UNIT_FREE * first)
        return Iterate(point) if lower is None else Iterate(lower, Kind.NEWTON)

    def _is_above_the_best(self, point: Point) -> bool:
        """Return whether a point that is as feasible is known, and is clearly lower."""
        best = self._incumbent.best
        clearly = point.fun - best.fun > _CLEARLY * abs(self._first_value - best.fun)
        if not (clearly and best.violation <= max(point.violation, 1e-12)):
            return False
        return self._incumbent.is_lower(best, point) and not self._is_near(best, point)

    def _misleading_gradient(self, point: Point) -> float | None:
        """A wrong gradient also has zeros. Suspect it if one lies well above the best value."""
        problem, best = self._problem, self._incumbent.best
        if problem.rows is not None or problem.options.preset != "default":
            return None
        noise = problem.objective().noise(best.f)
        suspect = point.f - best.f - 100.0 * noise > 1e-6 * (self._first_value - best.f)
        if not (suspect and problem.functions.supplied()[0]):
            return None
        return slope_mismatch(problem.objective(), best, noise)

    def _diagnose(self, point: Point, exhausted: bool) -> Ruling:
        """Find out whether noise or a kink keeps the gradient from the tolerance."""
        problem, required = self._problem, self._required
        error = None if problem.functions.exact else differenced_error(problem, point)
        if error is not None and (criterion := required.criterion(point, error)):
            return self._confirm(point, criterion)
        if not (problem.functions.exact or problem.functions.has_gradient):
            rough = error is not None and not error.smooth.all() and not exhausted
            if rough and problem.functions.sharpen():  # which also measures the noise again
                return self._sharpened(point)
            return self._at_kink(point, exhausted) if rough else None
        probe = GradientProbe(problem, point)
        noise, kink = probe.roughness(required.gtol)
        if noise is None:
            return self._at_kink(point, exhausted) if kink else None
        if required.allow_noise and probe.resolves(noise):
            point.noise = noise
            return self._confirm(point, "precision")
        level = max_norm(noise[np.abs(point.projected_gradient()) > required.gtol])
        hopeless = exhausted or level > 3.0 * required.gtol  # or else luck may yet meet gtol
        return verdicts.noisy(point, level) if hopeless else None

    def _at_kink(self, point: Point, exhausted: bool) -> Verdict | None:
        """Descent often finds its way along a kink. So give up only if more work gains little."""
        last, scale = self._kink, min(abs(point.fun), self._first_value - point.fun)
        self._kink = point.fun, _KINK_FACTOR * self._problem.budget.njev + _POLISH_EXTRA
        settled = last is not None and last[0] - point.fun <= _CLEARLY * abs(scale)
        return verdicts.kink(point) if settled or exhausted else None

    def _stalled(self, point: Point, stall: Stall) -> Verdict:
        problem, objective = self._problem, self._problem.objective()
        if problem.rows is not None:
            unmet = self._required.unmet(point, point.violations)
            worst = verdicts.worst_constraints(problem, point, unmet)
            if (
                stall is Stall.INFEASIBLE
                and unmet.any()
                and point.violation > min(problem.options.ctol, _INFEASIBLE)
            ):
                return verdicts.infeasible(problem, point, worst)
            return verdicts.stalled_with_constraints(point, worst if unmet.any() else None)
        if stall is not Stall.NOT_FINITE and not problem.functions.exact:
            return verdicts.UNRESOLVED
        ratio = slope_mismatch(objective, point, objective.noise(point.f))
        if ratio is not None and problem.functions.exact:
            return verdicts.wrong_gradient(ratio)
        return verdicts.stalled(problem, point, stall)

    def _success(self, point: Point, criterion: str) -> Verdict:
        problem, stated = self._problem, self._problem.program.rows
        self._incumbent.accepted = point
        violations = np.zeros(0) if stated is None else stated.violations(point.evaluation.rows())
        if max_norm(violations) > problem.options.ctol and criterion != "acceptable":
            if not problem.options.default_ctol:
                return verdicts.ROUNDED_BOUND
            criterion = "precision"
        return verdicts.converged(problem, point, criterion, self._cleared and self._cleared[1])

    def _fault_of_the_map(self, verdict: Verdict) -> Verdict | None:
        point = self._incumbent.preferred
        if not isinstance(point, ProximalPoint):
            return None
        if point.box.is_wrong_near(point) or (
            point.box.error and verdict.status != Status.CONVERGED
        ):
            return Verdict(Status.NO_PROGRESS, f"The {point.box.complaint()}.")
        return None
