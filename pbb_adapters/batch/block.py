"""Solving one block of members: descent and the check in turns, until each has its verdict."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..foundation.core.outcome import Status, Stop, Verdict
from .alone import solve_alone
from .check import Check, Findings, History
from .covariance import covariances
from .derivatives import evaluate, gradients
from .descent import Descent
from .function import Function
from .inputs import Batch
from .members import Array, Members, largest, where
from .objective import Objective
from .result import Answers, blank_answers, is_finished
from .settings import PLAIN_STEPS, Settings

#: Descent gets so many rounds before a Hessian is measured, and so many more for each variable.
_ROUNDS, _ROUNDS_FOR_EACH = 40, 5
#: A member that is left after so many checks is solved alone.
_MOST_CHECKS = 15
#: After a member is refuted, it aims at this fraction of its gradient.
_TIGHTENING = 1e-3
#: For its covariance, the single solver may take so many steps from a member's answer.
_POLISH = 100
#: A success is as low as the best point if it is within this fraction of the total decrease.
_AS_LOW = 1e-6

_FLAT = " The objective is nearly flat in some direction: the optimum may not be unique."
_PASSED = "Converged: the projected gradient is within the tolerance."
_PRECISE = "Converged: the gradient is as small as rounding allows."
_NOT_FINITE = Verdict(
    Status.NOT_FINITE, "The objective or its gradient is not finite at the start."
)
_NO_START = Verdict(Status.NOT_FINITE, "The start is not finite.")
_WRONG_GRADIENT = Verdict(
    Status.NO_PROGRESS, "The gradient looks wrong: it does not agree with the values of fun."
)


@dataclass(frozen=True)
class BlockSolver:
    """All that a worker needs, beside its block."""

    function: Function
    settings: Settings
    #: On the wall clock, which other processes share.
    deadline: float

    def chosen(self, batch: Batch) -> Array:
        return self.settings.options.covariance_of(batch.x0.shape[1], "x[{}]".format)

    def blank_answers(self, batch: Batch) -> Answers:
        return blank_answers(batch.start(), self.chosen(batch).size)

    def __call__(self, batch: Batch) -> Answers:
        answers = self.blank_answers(batch)
        # The caller has met the same stop, and marks what is unfinished.
        with contextlib.suppress(Stop, KeyboardInterrupt):
            Block(self, batch, answers, None, None).solve()
        return answers


class Block:
    """Writes to `answers` as it goes, so that they hold all that is known when it is stopped."""

    def __init__(
        self,
        solver: BlockSolver,
        batch: Batch,
        answers: Answers,
        on_round: Callable[[], None] | None,
        on_verdicts: Callable[[int], None] | None,
    ) -> None:
        self._settings, self._options, count = solver.settings, solver.settings.options, len(batch)
        self._objective = Objective(solver.function, batch.args, count, solver.deadline)
        self._answers, self._on_round, self._on_verdicts = answers, on_round, on_verdicts
        self._descent = Descent(self._objective, self._settings, on_round and self._show)
        self._starts = batch.start()
        #: The variables whose covariance is wanted, and the members for which it is in doubt.
        self._chosen, self._unsure = solver.chosen(batch), list[int]()
        x, lower, upper, typical = (
            np.array(each.T, order="C")
            for each in (self._starts, batch.lower, batch.upper, batch.typical())
        )
        f, first_f, steepest, allowed = np.full((4, count), np.nan)
        self._all = Members(
            *(np.arange(count), x, f, np.full(x.shape, np.nan), lower, upper, typical),
            *(np.full(x.shape, np.inf), first_f, steepest, allowed, np.full(count, np.inf)),
            np.zeros(count, int),
        )

    def solve(self) -> None:
        try:
            with np.errstate(all="ignore"):
                for k in self._in_lockstep(self._begin()).tolist():
                    self._finish_alone(k)
                for k in self._unsure:
                    self._measure_alone(k)
        finally:
            self._write(self._all)

    def _begin(self) -> Array:
        """Evaluate the starts, and return the members that have a usable one."""
        z = self._all.take(self._all.index)
        evaluate(self._objective, z, is_central=False)
        projected = z.g * ~z.held()
        z.first_f, z.steepest = z.f.copy(), largest(projected)
        z.allowed = self._options.rtol * np.hypot.reduce(projected)
        self._all, self._objective.maxfun = z, self._options.maxfun
        has_start, has_value = np.isfinite(z.x).all(axis=0), np.isfinite(z.f)
        self._rule(where(~has_start), _NO_START)
        self._rule(where(has_start & ~has_value), _NOT_FINITE)
        return where(has_value)

    def _in_lockstep(self, live: Array) -> Array:
        """Give each member its verdict, or else return it."""
        block, options, inverse = self._all, self._options, None
        rounds = _ROUNDS + _ROUNDS_FOR_EACH * len(block.x)
        rounds *= 1 if self._settings.is_learned else PLAIN_STEPS
        history = History(*np.repeat([[np.inf], [np.inf], [0.0]], block.f.size, axis=1))
        live = live[np.isfinite(block.g[:, live]).all(axis=0)]
        for _ in range(_MOST_CHECKS):
            if not live.size:
                break
            phase = self._descent.run(
                block, live, rounds if options.newton else sys.maxsize, inverse
            )
            with contextlib.closing(phase):
                parts = [self._examine(ended, history) for ended in phase]
            live, inverse = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
            inverse, self._descent.is_central = inverse if options.newton else None, True
        return self._within_budget(where(~is_finished(self._answers)), is_last=True)

    def _examine(self, ended: Array, history: History) -> tuple[Array, Array]:
        """Return those of the members that are to go on, and their inverse Hessians."""
        live = ended if self._options.check_curvature else self._pass_unchecked(ended)
        z = self._all.take(live := self._within_budget(live))
        found = Check(self._objective, self._settings, z).run(history)
        self._all.put(live, z)
        goes_on = self._follow(z, found)
        self._conclude(ended)
        return live[goes_on], found.inverse_hessian.compress(goes_on, -1)

    def _conclude(self, members: Array) -> None:
        """Add the covariances of those that have succeeded, and tell whoever listens."""
        answers, objective = self._answers, self._objective
        is_smooth = answers["criterion"][members] != "kink"
        solved = members[(answers["status"][members] == Status.CONVERGED) & is_smooth]
        if self._chosen.size and solved.size:
            with objective.without_budget():
                matrices, is_sure = covariances(objective, self._all.take(solved))
            matrices = matrices[self._chosen][:, self._chosen].transpose(2, 0, 1)
            answers["covariance"][solved[is_sure]] = matrices[is_sure]
            self._unsure += solved[~is_sure].tolist()
        if self._on_round:
            self._show(self._all.take(members))

    def _pass_unchecked(self, live: Array) -> Array:
        z = self._all.take(live)
        if self._objective.is_differenced and not self._descent.is_central:
            better = gradients(self._objective, z, is_central=True)
            z.g = self._all.g[:, live] = np.where(np.isfinite(better), better, z.g)
        projected = z.g * ~z.held()
        passes = self._settings.holds(z, projected, largest(projected))
        passes &= ~self._objective.is_spent[live]
        self._succeed(z, passes, _PASSED)
        return live[~passes]

    def _within_budget(self, live: Array, is_last: bool = False) -> Array:
        """End the members that can do no more. One that passes at `maxiter` is still checked."""
        z, objective, options = self._all.take(live), self._objective, self._options
        projected = z.g * ~z.held()
        may_pass = self._settings.holds(z, projected, largest(projected)) & (not is_last)
        is_late = (z.nit >= options.maxiter) & ~may_pass
        needed = is_last * (1 + 4 * len(z.x) * objective.is_differenced)  # to begin alone
        is_spent = objective.is_spent[live] | (objective.nfev[live] + needed > options.maxfun)
        for name, ends in (("maxfun", is_spent & ~is_late), ("maxiter", is_late)):
            message = f"{name} = {getattr(options, name):,} was reached."
            self._rule(live[ends], Verdict(Status.BUDGET_SPENT, message))
        return live[~(is_late | is_spent)]

    def _follow(self, z: Members, found: Findings) -> Array:
        """Act on what the check has found. Return which members descent should have again."""
        block, is_spent = self._all, self._objective.is_spent[z.index]
        self._answers["newton_steps"][z.index] += found.newton_steps
        is_clear = found.is_settled & ~found.is_refuted & ~is_spent
        for flat, note in ((~found.is_flat, ""), (found.is_flat, _FLAT)):
            self._succeed(z, is_clear & flat & found.passes, _PASSED + note)
            precise = z.index[is_clear & flat & ~found.passes & found.is_precise]
            self._rule(precise, Verdict(Status.CONVERGED, _PRECISE + note, "precision"))
        self._rule(z.index[found.has_wrong_gradient], _WRONG_GRADIENT)
        may_step = (z.nit < self._options.maxiter) & ~is_spent
        moved = z.take(moves := where(found.moves & may_step))
        moved.x, moved.nit = found.ends[:, moves], moved.nit + 1
        evaluate(self._objective, moved, is_central=True)
        moved = moved.take(where(np.isfinite(moved.f + moved.g.sum(axis=0))))
        block.put(moved.index, moved)
        self._answers["newton_steps"][moved.index] += 1
        refuted = block.take(z.index[found.is_refuted & found.passes])
        block.aim[refuted.index] = _TIGHTENING * largest(refuted.g * ~refuted.held())
        is_open = ~is_finished(self._answers)[z.index] & may_step
        return is_open & (found.is_refuted | (found.has_gained & ~found.passes))

    def _succeed(self, z: Members, passes: Array, message: str) -> None:
        by_gtol = largest(z.g * ~z.held()) <= self._options.gtol
        for criterion, holds in (("gtol", by_gtol), ("rtol", ~by_gtol)):
            self._rule(z.index[passes & holds], Verdict(Status.CONVERGED, message, criterion))

    def _finish_alone(self, k: int) -> None:
        """Solve from the start, which shows the problem's scale; and if need be from the best."""
        block, answers = self._all, self._answers
        lowest = block.f[k] + _AS_LOW * block.decrease()[k]
        answers["alone"][k] = True
        for x0 in (self._starts[k], block.x[:, k]):
            result = solve_alone(self._objective, self._settings, block, k, x0)
            block.nit[k] += result.nit
            answers["newton_steps"][k] += result.get("newton_steps", 0)
            if is_as_low := not result.fun > (lowest if result.success else block.f[k]):
                block.x[:, k], block.f[k], block.g[:, k] = result.x, result.fun, result.jac
            if is_as_low or result.status == Status.BUDGET_SPENT:
                break
            if not self._within_budget(np.array([k]), is_last=True).size:
                return
        if result.status == Status.BUDGET_SPENT:  # whose own message speaks of one solve
            self._objective.check_time()
            self._objective.is_spent[k] = True
            self._within_budget(np.array([k]), is_last=True)
        else:
            self._rule(np.array([k]), Verdict(result.status, result.message, result.criterion))
        self._conclude(np.array([k]))

    def _measure_alone(self, k: int) -> None:
        given = self._objective, self._settings, self._all, k, self._all.x[:, k]
        with self._objective.without_budget():
            result = solve_alone(*given, covariance=self._chosen, maxiter=_POLISH)
        self._answers["covariance"][k], self._answers["alone"][k] = result.covariance, True

    def _rule(self, members: Array, verdict: Verdict) -> None:
        if members.size:
            for name in Verdict._fields:
                self._answers[name][members] = getattr(verdict, name)
            if self._on_verdicts:
                self._on_verdicts(members.size)

    def _show(self, z: Members) -> None:
        assert self._on_round is not None
        self._write(self._all)
        self._write(z)
        self._on_round()

    def _write(self, z: Members) -> None:
        answers, objective, rows = self._answers, self._objective, z.index
        answers["x"][rows], answers["fun"][rows], answers["jac"][rows] = z.x.T, z.f, z.g.T
        answers["optimality"][rows], answers["nit"][rows] = largest(z.g * ~z.held()), z.nit
        answers["nfev"][rows] = objective.nfev[rows]
        answers["njev"][rows] = (
            objective.nfev if objective.function.jac is True else objective.njev
        )[rows]
        if self._settings.is_learned:
            answers["metric_steps"][rows] = z.nit - answers["newton_steps"][rows]
