"""Newton's method on the optimality conditions: a primal-dual barrier method.

It follows Waechter and Biegler (2006), but restores feasibility by Gauss-Newton steps, and
guesses the active set on its way.
"""

from __future__ import annotations

import copy
from collections.abc import Generator
from functools import partial

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.point import Point
from ...foundation.core.state import RUN, Arrays, Ledger
from ...foundation.core.vectors import Vector, max_norm, two_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.problem.iterates import Iterate, Iterates, Kind, Stall
from .barrier import Barrier
from .direction import Direction, Directions
from .filter import FilterSearch
from .restoration import MOST_STEPS, restoration_steps
from .scaled import ScaledPoint, ScaledProgram
from .stagnation import Stagnation

#: Where a run that was cut off is in the state of its solve.
SECTION = RUN + "interior"
_LEAST_MU, _MOST_MU = 1e-13, 1e2
#: A step is blocked if the bounds leave less than `_BLOCKED` of it, while still so `_INFEASIBLE`.
_BLOCKED, _INFEASIBLE = 0.1, 1e-2
#: After so many in a row mu is raised; and if it is at its largest, the line search has failed.
_MOST_BLOCKED, _LAST_BLOCKED = 2, 8
#: The line search has failed if it cuts `_MOST_SHORT` steps in a row to this fraction.
_SHORT, _MOST_SHORT = 2e-3, 8
#: Multipliers above this are checked against the gradient, if the Hessian needed a shift.
_SUSPECT = 1e5
#: mu falls once the error of its barrier problem is within this many times mu.
_KAPPA_EPSILON = 10.0
#: The active set is first guessed at this error, and again whenever it falls by the second factor.
_FIRST_GUESS, _NEXT_GUESS = 1e-4, 1e-2
#: Larger first multipliers say more about a poor start than about the solution.
_LARGEST_FIRST_MULTIPLIER = 1e3
#: After the first few, a restoration must get well below all before it, lest they go in circles.
_FREE_RESTORATIONS, _MOST_RESTORATIONS = 3, 20
#: An infeasibility below this may be the work of rounding.
_ROUNDED = 1e-6
#: One below this ends any doubt of feasibility.
_NEARLY_MET = 1e-4
#: Two restorations end at the same level if their residuals differ by this fraction.
_SAME_LEVEL = 1e-2
#: Those of a run that is only in doubt stop further from their ends.
_NEAR_LEVEL = 5e-2


class PrimalDual:
    """One run of the method."""

    #: Whether it may still break off to seek a feasible point, which one run of a solve may.
    may_doubt = True

    def __init__(self, program: ScaledProgram, hessians: HessianEstimates, ledger: Ledger) -> None:
        self._program, self._hessians, self._ledger = program, hessians, ledger
        self._directions = Directions(program, hessians.system)
        self._blocked = self._short_steps = self._restorations = 0
        #: The least infeasibility after a restoration, and whether one has begun at the start.
        self._restored, self._retried = np.inf, False
        self._guess_at = _FIRST_GUESS

    def arrays(self) -> Arrays:
        program, barrier = self._program, self._barrier
        scaling = {"weight": program.weight, "factors": program.all_factors}
        bounds = {"mu": barrier.mu, "z": barrier.z, "limits": barrier.limits}
        return {"w": self._state.w, "y": self._y, "guess_at": self._guess_at, **scaling, **bounds}

    def _resume(self, start: Evaluation) -> bool:
        """Take up the run that an earlier solve was cut off in, if there is one."""
        if not self._ledger.holds(SECTION):
            return False
        program = self._program
        barrier = Barrier(program.lower, program.upper, _LEAST_MU)
        shapes = {
            "w": program.lower.shape,
            "y": program.rows.shape,
            "factors": program.all_factors.shape,
        }
        saved = self._ledger.take(
            SECTION, weight=(), mu=(), z=barrier.z.shape, limits=barrier.z.shape, **shapes
        )
        if saved is None:
            return False
        state = program.resume(saved["w"] + 0.0, float(saved["weight"]), saved["factors"], start)
        if state is None:
            program.unscale()
            return False
        self._guess_at = float(saved.get("guess_at", _FIRST_GUESS))
        self._barrier = barrier = Barrier(program.lower, program.upper, float(saved["mu"]))
        self._state, self._y, barrier.z, barrier.limits = (
            state,
            *(saved[k] + 0.0 for k in ("y", "z", "limits")),
        )
        return True

    def _begin(self, start: Point, mu: float, push: float) -> bool:
        """Move `push` inside the bounds. Return whether all is finite there."""
        program = self._program
        if (state := program.start(start.evaluation, push)) is None:
            return False
        self._state, self._barrier = state, Barrier(program.lower, program.upper, mu)
        self._y = self._fitted_multipliers()
        if max_norm(self._y) > _LARGEST_FIRST_MULTIPLIER:
            self._y.fill(0.0)
        return True

    def iterates(self, start: Point, mu: float, push: float) -> Iterates:
        """Yield each step from a start that is moved `push` inside the bounds."""
        program = self._program
        if not (program.n and (self._resume(start.evaluation) or self._begin(start, mu, push))):
            return Stall.NOT_FINITE
        state, barrier, self._suspect = self._state, self._barrier, _SUSPECT
        self._filter, stagnation = FilterSearch(program, barrier, state), Stagnation(state)
        stuck, self._first_mu = False, mu
        while not stuck:
            self._ledger.provide(SECTION, self.arrays)
            if barrier.relax(self._state.w, partial(program.natural_sizes, self._state)):
                self._filter.clear()
            if self._directions.shift > 0.0 and max_norm(self._y) > self._suspect:
                self._refit()
            error = self._lower_mu()
            stuck = stagnation.note(self._state, error, barrier.mu)
            if self.may_doubt and stagnation.doubts_feasibility(stuck):
                self.may_doubt = False
                if (level := (yield from self._infeasibility(state))) is not None:
                    if not (yield from self._restore_from_the_centre(state, level)):
                        return Stall.INFEASIBLE
                    stagnation, stuck = Stagnation(state), False
                    continue
            guessing = error <= self._guess_at or (stuck and error < _FIRST_GUESS)
            if (newton := self._newton_step()) is None:
                break
            slopes, direction, step = newton
            if guessing:
                self._guess_at = _NEXT_GUESS * error
                yield self._guess(direction)
            if self._advance(slopes, direction, step):
                yield self._iterate(self._state, self._y)
            else:
                if not guessing and error < _FIRST_GUESS:
                    yield self._guess(direction)
                if (stall := (yield from self._recover(state))) is not None:
                    return stall
                stagnation.begin_again()
        return Stall.NO_DESCENT

    def _iterate(self, state: ScaledPoint, y: Vector) -> Iterate:
        return Iterate(self._program.point(state, y), Kind.NEWTON)

    def _guess(self, direction: Direction) -> Iterate:
        """Return the present point with the bounds that seem active, whatever their units.

        A step towards mu = 0 would close more than half of their gaps (Tapia's indicator).
        """
        program, barrier, state = self._program, self._barrier, self._state
        move = direction(program.slopes(state, self._y), state.residuals)[0]
        active = barrier.signs * move[barrier.index] < -0.5 * barrier.gaps(state.w)
        sides = np.sign(barrier.gather(-barrier.signs * active))
        of_bounds, of_rows = np.zeros(program.box.lower.size), np.zeros(program.all_factors.size)
        of_bounds[program.variables] = sides[: program.n]
        of_rows[program.rows[program.inequalities]] = sides[program.n :]
        for paired in program.pairs[:2]:
            of_rows[paired] = np.where(np.isfinite(program.limits.upper[paired]), 1.0, -1.0)
        return Iterate(program.point(state, self._y), active_set=(of_bounds, of_rows))

    def _lower_mu(self) -> float:
        """Reduce mu while its problem is solved. Return the error in the optimality conditions."""
        barrier, state, y = self._barrier, self._state, self._y
        z, products = barrier.z, barrier.z * barrier.gaps(state.w)
        # Large multipliers, as degenerate problems have, make for large errors.
        # But those of a constraint may be large merely because its terms have become small.
        program, own = self._program, z[barrier.index < self._program.n]
        z_size = max(1.0, own.sum() / (100.0 * max(own.size, 1)))
        of_rows = np.abs(y) * np.minimum(program.sensitivities(state), 1.0)
        size = max(1.0, (own.sum() + of_rows.sum()) / (100.0 * max(own.size + y.size, 1)))
        slopes = (program.slopes(state, y) - barrier.gather(barrier.signs * z)) * program.units
        slopes[program.n :] /= np.maximum(np.abs(y[program.inequalities]) / 100.0, 1.0)
        error = max(max_norm(slopes) / size, max_norm(state.residuals))
        while barrier.mu > _LEAST_MU:
            if max(error, max_norm(products - barrier.mu) / z_size) > _KAPPA_EPSILON * barrier.mu:
                break
            self._next_mu()
        return float(max(error, max_norm(products) / z_size))

    def _next_mu(self) -> None:
        mu = self._barrier.mu
        self._barrier.mu = max(min(0.2 * mu, mu**1.5), _LEAST_MU)
        self._filter.clear()

    def _fitted_multipliers(self) -> Vector:
        """Return the multipliers that best explain the gradient."""
        program, barrier, state = self._program, self._barrier, self._state
        zeros = np.zeros(program.rows.size)
        self._directions.load(state, None)
        direction = self._directions.shifted(np.zeros(state.w.size), 1.0)
        slopes = program.slopes(state, zeros) - barrier.gather(barrier.signs * barrier.z)
        return zeros if direction is None else direction(slopes, zeros)[1]

    def _refit(self) -> None:
        """Replace multipliers that are far larger than the gradient calls for.

        Where constraints are nearly dependent, they and the shift can feed each other for ever.
        """
        fitted = self._fitted_multipliers()
        if max_norm(fitted) < 0.01 * max_norm(self._y):
            self._y = fitted
        self._suspect = max(_SUSPECT, 10.0 * max_norm(self._y))

    def _newton_step(self) -> tuple[Vector, Direction, tuple[Vector, Vector]] | None:
        """Return the slopes, the factorised system, and the step that it makes from them."""
        program, state, directions = self._program, self._state, self._directions
        if (hessian := self._hessians.at(program.point(state, self._y))) is None:
            return None
        directions.load(state, hessian, program.weight)
        direction = directions.with_inertia_correction(self._barrier.curvature(state.w))
        if direction is None:
            return None
        slopes = program.slopes(state, self._y) + self._barrier.gradient(state.w)
        step = direction(slopes, state.residuals)
        if not self._y.any() and directions.is_singular(step[0]):
            # With a linear f, only the multipliers bring curvature. So even large ones are taken.
            self._y = self._fitted_multipliers()
            if self._y.any():
                return self._newton_step()
        return slopes, direction, step

    def _advance(self, slopes: Vector, direction: Direction, step: tuple[Vector, Vector]) -> bool:
        """Take the step, or a part of it. Return whether any was acceptable."""
        barrier, old, (move, change) = self._barrier, self._state, step
        if (np.abs(move) <= 1e-14 * np.abs(old.w)).all() and max_norm(old.residuals) < _FIRST_GUESS:
            new, alpha = old, 1.0  # only the multipliers can still improve
            self._next_mu()
        elif self._short_steps < _MOST_SHORT and (
            accepted := self._filter.search(old, slopes, direction, step)
        ):
            new, move, change, alpha = accepted
            self._short_steps = (
                self._short_steps + 1 if alpha < _SHORT * barrier.longest_step(old.w, move) else 0
            )
        else:
            self._short_steps = self._blocked = 0
            return False
        barrier.follow(old.w, move, new.w)
        self._raise_mu(
            barrier.longest_step(old.w, move) < _BLOCKED and new.infeasibility > _INFEASIBLE
        )
        self._state, self._y = new, self._y + alpha * change
        self._short_steps = max(self._short_steps, _MOST_SHORT * (self._blocked >= _LAST_BLOCKED))
        return True

    def _raise_mu(self, is_blocked: bool) -> None:
        """Raise mu if the bounds keep cutting short the steps towards feasibility."""
        barrier = self._barrier
        self._blocked = self._blocked + 1 if is_blocked else 0
        if self._blocked >= _MOST_BLOCKED and barrier.mu < _MOST_MU:
            self._blocked, barrier.mu, barrier.z = 0, 10.0 * barrier.mu, 10.0 * barrier.z
            self._filter.clear()

    def _restore(self, origin: ScaledPoint, target: float) -> Generator[Iterate, None, bool]:
        """Yield steps that reduce the infeasibility, and return whether they reach `target`."""
        program, barrier, self._state = self._program, self._barrier, origin
        for state in restoration_steps(program, self._directions, origin, barrier):
            self._state, self._y = state, np.zeros_like(self._y)
            yield self._iterate(state, self._y)
            if state.infeasibility <= target and self._filter.allows(state):
                barrier.follow(origin.w, state.w - origin.w, state.w)
                if max_norm(barrier.z) > _LARGEST_FIRST_MULTIPLIER:
                    barrier.z = np.ones_like(barrier.z)
                return True
        return False

    def _restore_from_the_centre(
        self, start: ScaledPoint, level: float
    ) -> Generator[Iterate, None, bool]:
        """Look for another branch, such as a reactor's hot one, before a `level` is final."""
        if (centre := self._program.central(start)) is None:
            return False
        self._barrier.mu = self._first_mu
        self._filter.clear()
        return (yield from self._restore(centre, min(0.01 * level, _INFEASIBLE)))

    def _infeasibility(self, start: ScaledPoint) -> Generator[Iterate, None, float | None]:
        """Seek a feasible point from here, and from near the `start`. The run stays where it is.

        Return the infeasibility that is left, if both searches end at the same level.
        """
        program, barrier, levels = self._program, copy.copy(self._barrier), []
        for origin in (self._state, program.nudged(start)):
            if origin is None:
                return None
            end, norms = origin, [two_norm(origin.residuals)]
            for end in restoration_steps(
                program, self._directions, origin, barrier, self._hessians
            ):
                yield self._iterate(end, np.zeros_like(self._y))
                if end.infeasibility < _NEARLY_MET:
                    return None
                norms.append(two_norm(end.residuals))
            if len(norms) > MOST_STEPS and norms[-MOST_STEPS // 10] > (1 + _NEAR_LEVEL) * norms[-1]:
                return None  # it was cut off on its way down
            levels.append(norms[-1])
            barrier.mu = self._first_mu
        return end.infeasibility if max(levels) <= (1.0 + _NEAR_LEVEL) * min(levels) else None

    def _recover(self, start: ScaledPoint) -> Generator[Iterate, None, Stall | None]:
        """Restore feasibility, if need be from near the `start`. Return the stall if that fails.

        The problem is locally infeasible only if both restorations end at the same level.
        """
        program, origin = self._program, self._state
        self._filter.exclude(origin)
        self._restorations += 1
        target = 0.9 * origin.infeasibility
        if self._restorations > _FREE_RESTORATIONS and target > _INFEASIBLE:
            target = min(target, max(0.1 * self._restored, _INFEASIBLE))
        if not (yield from self._restore(origin, target)):
            stuck, again = self._state, program.nudged(start)
            if stuck.infeasibility < _ROUNDED or again is None or self._retried:
                return Stall.NO_DESCENT
            self._retried, self._barrier.mu = True, self._first_mu
            self._filter.clear()
            if not (yield from self._restore(again, min(0.1 * stuck.infeasibility, _INFEASIBLE))):
                ratio = two_norm(self._state.residuals) / two_norm(stuck.residuals)
                if abs(ratio - 1.0) > _SAME_LEVEL:
                    return Stall.NO_DESCENT
                if not (yield from self._restore_from_the_centre(start, stuck.infeasibility)):
                    return Stall.INFEASIBLE
        self._restored = min(self._restored, self._state.infeasibility)
        return None if self._restorations < _MOST_RESTORATIONS else Stall.NO_DESCENT
