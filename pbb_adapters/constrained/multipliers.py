"""A safeguarded method of multipliers, after Birgin and Martinez."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.box import Box
from ..core.budget import Budget, polish_allowance
from ..core.diagnosis import unbounded
from ..core.options import Options
from ..core.outcome import Status, Stop
from ..core.point import Observer, Point
from ..core.program import Functions, Rows
from ..core.sizes import Sizes
from ..core.stopping import GradientTest
from ..core.vectors import Vector, max_norm
from ..newton.box_step import Newton
from ..newton.turns import FIRST_TURN, Turns
from ..spectral.descent import Descent
from ..spectral.metric_choice import MetricChoice
from .incumbent import Incumbent
from .lagrangian import AugmentedLagrangian, Iterate
from .newton_turns import NewtonTurns, OutOfReach
from .penalties import Penalties

_RESTORATIONS = 3
#: The factor by which the penalty's strength changes, and a subproblem's tolerance falls.
_STRIDE = 10.0
#: Beyond the first strength, no step is rejected any more; beyond the second, the method gives up.
_STRONG, _STRONGEST = 1e16, 1e20
#: An outer iteration is slow unless it cuts the residual to this share.
_FAST = 0.25
#: So many slow iterations that come no nearer to feasibility are a trap; so many that do not move
#: at all are the end.
_MOST_STUCK, _MOST_IDLE = 4, 8
#: A subproblem is left if x grows by the first factor. From the second, it may be unbounded.
_RUNAWAY, _FAR = 1e3, 1e20
#: A violation below this share of its constraint's terms is rounding.
_ROUNDING = 1e-13


class _Leave(Exception):
    """Ends a subproblem whose scaling or penalty no longer fits."""


class _Overtaken(Exception):
    """Newton has given up, but at a feasible point that is the best so far."""


@dataclass
class _Progress:
    """What the outer iterations have achieved lately."""

    #: The last change in the multipliers, which measures infeasibility and slackness together.
    residual: float = math.inf
    slow: bool = False
    stuck: int = 0
    idle: int = 0

    def note(self, residual: float, unfinished: bool, nearer: bool, moved: bool) -> None:
        self.slow = unfinished and residual > _FAST * self.residual
        self.stuck = self.stuck + 1 if self.slow and not nearer else 0
        self.idle = 0 if moved or residual < 0.5 * self.residual else self.idle + 1
        self.residual = residual


class MultiplierMethod:
    """Minimises a sequence of augmented Lagrangians over the box."""

    def __init__(
        self,
        functions: Functions,
        box: Box,
        rows: Rows,
        sizes: Sizes,
        incumbent: Incumbent,
        newton: NewtonTurns,
        metrics: MetricChoice,
        options: Options,
        budget: Budget,
        observe: Observer | None,
    ) -> None:
        self._functions, self._box, self._rows, self._sizes = functions, box, rows, sizes
        self._incumbent, self._newton, self._metrics = incumbent, newton, metrics
        self._options, self._budget, self._observe = options, budget, observe
        self._turn, self._allowance = FIRST_TURN, math.inf

    def _plain(self, x: Vector) -> Iterate:
        """Evaluate with no multipliers and no penalty."""
        return AugmentedLagrangian(self._functions, self._rows).evaluate(x, self._box)

    def solve(self, start: Iterate, multipliers: Vector) -> None:
        """Return once a point has passed, or raise `Stop` when Newton has failed too."""
        self._start, self._horizon = start, _FAR * max(1.0, max_norm(start.x))
        try:
            while True:
                try:
                    return self._solve(start, multipliers)
                except _Overtaken:
                    start, multipliers = self._incumbent.point, self._incumbent.point.multipliers
        except Stop as stop:
            verdict = stop.status not in (Status.BUDGET_SPENT, Status.STOPPED)
            if not verdict or isinstance(stop, OutOfReach) or self._incumbent.passed:
                raise
            reached = self._incumbent.point
            self._newton.take_turn(reached, last_resort=True)
            if not self._incumbent.passed:
                if stop.status == Status.UNBOUNDED:
                    self._incumbent.point = reached
                elif stop.status == Status.INFEASIBLE:
                    raise self._incumbent.infeasible() from None
                raise

    def _offer_turn(self, point: Iterate) -> None:
        if self._newton.offer_turn(point) and self._incumbent.point.violation <= self._options.ctol:
            raise _Overtaken

    def _solve(self, point: Iterate, multipliers: Vector) -> None:
        """Iterate; and whenever that is trapped at an infeasible point, restore and start anew."""
        self._offer_turn(point)
        if self._functions.coarse:  # the multipliers would magnify the error of forward differences
            self._functions.sharpen()
        if self._functions.noisy or point.multipliers.any():
            point = self._plain(point.x)
        self._examine(point)
        self._penalties = penalties = Penalties(
            self._functions, self._box, self._options.scale_for(point.x.size), point
        )
        for attempt in range(1, _RESTORATIONS + 1):
            trap = self._iterate(point, multipliers)
            if trap is None:
                return
            point, multipliers = self._restore(trap, attempt), np.zeros_like(multipliers)
            penalties.strength = _STRIDE ** (1 + 2 * attempt)
        if self._iterate(point, multipliers) is not None:
            raise self._incumbent.stalled()

    def _iterate(self, point: Iterate, multipliers: Vector) -> Iterate | None:
        """Run the outer loop. Return None when solved, or the point where the violation stuck."""
        penalties, incumbent, ctol = self._penalties, self._incumbent, self._options.ctol
        tolerance, progress, weights = math.inf, _Progress(), np.zeros(0)
        while not incumbent.perfect and self._budget.nfev < self._allowance:
            weights, old_weights = penalties.values(), weights
            if not np.array_equal(weights, old_weights):
                self._metrics.forget_pairs()
            merit = AugmentedLagrangian(
                self._functions, self._rows, multipliers, weights, penalties.row_sizes
            )
            start = merit.evaluate(point.x, self._box)
            self._examine(start)
            if incumbent.perfect:
                break
            goal = start.norm / _STRIDE
            tolerance = max(min(tolerance, goal) / _STRIDE, 0.5 * incumbent.gtol_aim)
            limit = max(2.0 * penalties.distance(point.violations), 0.5)
            end, sound = self._minimise(merit, start, min(tolerance, goal), limit)
            if penalties.distance(end.violations) > limit and penalties.strength < _STRONG:
                # The penalty was too weak to hold x near the feasible set: reject the step.
                penalties.strength *= _STRIDE
                tolerance = math.inf
                continue
            self._examine(end)
            self._check_bounded(end)

            progress.note(
                residual=penalties.distance((end.multipliers - multipliers) / weights),
                unfinished=end.row_error > incumbent.ctol_aim or not incumbent.passed,
                nearer=end.violation <= max(0.9 * point.violation, ctol),
                moved=sound and end is not start,
            )
            exhausted = progress.idle >= _MOST_IDLE or penalties.strength > _STRONGEST
            if progress.stuck >= _MOST_STUCK or (exhausted and incumbent.point.violation > ctol):
                return end
            if exhausted:
                raise incumbent.stalled()
            if not sound and end.violation <= ctol:
                penalties.strength /= _STRIDE  # feasible enough, and too stiff to finish
            elif progress.slow and penalties.distance(end.row_errors) > _ROUNDING * 1e4:
                penalties.strength *= _STRIDE
            point, multipliers = end, end.multipliers
            penalties.follow(point)
        return None

    def _examine(self, point: Iterate) -> None:
        self._incumbent.examine(point)
        if self._incumbent.passed:
            self._allowance = min(self._allowance, polish_allowance(self._budget))

    def _check_bounded(self, point: Iterate) -> None:
        """Stop if x is very far out, and stays so, with a far lower f, when made feasible."""
        horizon = self._horizon
        if self._box.escape(point.x) <= horizon:
            return
        far = self._reduce_violation(point)
        if self._rounded(far) and self._box.escape(far.x) > 0.1 * horizon:
            # Out there, rounding hides any violation: make sure that the rows can be met at all.
            if self._incumbent.point.violation > self._options.ctol:
                self._restore(self._start, 0)
            lower = far.fun < self._start.fun - _STRIDE * max(1.0, abs(self._start.fun))
            if lower and self._leads_further(far):
                self._incumbent.reopen(far)
                raise unbounded()
        if self._box.escape(point.x) > _FAR * _FAR * horizon:
            raise self._incumbent.stalled()

    def _leads_further(self, far: Iterate) -> bool:
        """Return whether a point much further along the same way leads to a lower feasible one."""
        if max_norm(far.x) > _FAR * _FAR:
            return True
        beyond = self._box.project(far.x + _RUNAWAY * (far.x - self._start.x))
        further = self._reduce_violation(self._plain(beyond))
        far_out = further.finite and max_norm(further.x) > _STRIDE * max_norm(far.x)
        return far_out and further.fun < far.fun and self._rounded(further)

    def _rounded(self, point: Iterate) -> bool:
        """Return whether the constraints hold, to ctol or to the rounding of their terms."""
        self._functions.revisit(point.x)
        terms = self._functions.jacobian().largest_terms(np.abs(point.x))
        return bool((point.violations <= np.maximum(self._options.ctol, _ROUNDING * terms)).all())

    def _minimise(
        self, merit: AugmentedLagrangian, start: Iterate, tolerance: float, limit: float
    ) -> tuple[Iterate, bool]:
        """Return the end of a subproblem, and False if that is because it stalled."""
        if not start.finite:
            return start, False
        budget, options, sound = self._budget, self._options, True
        descent = Descent(merit, self._box, start, self._metrics, options, budget)
        newton = Newton(merit, self._box, self._sizes, budget, self._newton.system)
        turns = Turns(descent, newton if options.newton else None, budget, self._turn)
        horizon, needed_newton = _RUNAWAY * max(1.0, max_norm(start.x)), False

        def observe(point: Point, length: float, m: float) -> None:
            nonlocal needed_newton
            assert isinstance(point, Iterate)
            needed_newton = math.isnan(length)
            self._incumbent.keep(point)
            if self._observe is not None:
                self._observe(point, length, m)
            self._offer_turn(point)
            if point is turns.best and (
                self._penalties.distance(point.violations) > limit or max_norm(point.x) > horizon
            ):
                raise _Leave

        try:
            allowance = min(2 * budget.nfev + 5000, self._allowance)
            test = GradientTest(self._box, start, tolerance, lenient=options.default_gtol)
            turns.run(test, observe, allowance)
        except _Leave:
            pass
        except Stop as stop:
            if stop.status in (Status.BUDGET_SPENT, Status.STOPPED) or isinstance(stop, OutOfReach):
                raise
            sound = False
        if needed_newton and turns.best.norm <= tolerance:
            self._turn = FIRST_TURN // 10  # the next subproblem will be no easier
        assert isinstance(turns.best, Iterate)
        return turns.best, sound

    def _restore(self, trap: Iterate, attempt: int) -> Iterate:
        """Return a feasible point, by minimising the violation alone; or stop.

        The searches begin a little off the trap and off the start, since either may be a saddle
        point of the violation, as 0 is for ``x**2 == 1``.
        """
        random, penalties = np.random.default_rng(attempt), self._penalties
        for x, spread in ((trap.x, 1e-2), (self._start.x, 0.1), (self._start.x, 1.0)):
            shift = spread * penalties.sizes(x) * random.uniform(-1, 1, x.size)
            point = self._reduce_violation(self._plain(self._box.project(x + shift)))
            if point.finite and self._nearly_feasible(point):
                self._examine(point)
                return point
        raise self._incumbent.infeasible()

    def _nearly_feasible(self, point: Iterate) -> bool:
        distance = self._penalties.distance(point.violations)
        return point.violation <= self._options.ctol or distance < _ROUNDING

    def _reduce_violation(self, point: Iterate) -> Iterate:
        """Minimise the squared violations, in rounds, until three in a row gain nothing."""
        if not point.finite:
            return point
        self._penalties.reset(point)
        self._metrics.forget_pairs()
        weights = self._penalties.row_sizes**-2.0
        merit = AugmentedLagrangian(self._functions, self._rows, penalties=weights, weight=0.0)
        end, vain = merit.evaluate(point.x, self._box), 0
        while vain < 3 and not self._nearly_feasible(end):
            start = end
            end, sound = self._minimise(merit, start, 1e-4 * start.norm, math.inf)
            vain = 0 if end.f < 0.99 * start.f else vain + 1 if sound else 3
        point = self._plain(end.x)
        self._penalties.reset(point)
        return point
