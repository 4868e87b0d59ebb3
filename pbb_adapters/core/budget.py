"""Counts of work, and the limits on them."""

from __future__ import annotations

import math
import sys
from time import perf_counter

from .outcome import Status, Stop


class Budget:
    """The work of one whole solve. It is free until `enforce`, so a start point always exists."""

    def __init__(self) -> None:
        self.nit = self.nfev = self.njev = 0
        #: Newton steps, and their Hessian products. Both are included in the counts above.
        self.newton_steps = self.nhev = 0
        #: Steps in the learned metric, which `nit` includes.
        self.metric_steps = 0
        self.started = perf_counter()
        self._maxiter = self._maxfun = sys.maxsize
        self._maxtime = math.inf

    def enforce(self, maxiter: int, maxfun: int, maxtime: float) -> None:
        self._maxiter, self._maxfun, self._maxtime = maxiter, maxfun, maxtime

    def allow_iteration(self) -> None:
        if self.nit >= self._maxiter:
            raise self._spent("maxiter", self._maxiter)

    def charge_evaluation(self) -> None:
        """Count an evaluation that is about to be made, or stop the solve."""
        if self.nfev >= self._maxfun:
            raise self._spent("maxfun", self._maxfun)
        self.check_time()
        self.nfev += 1

    def check_time(self) -> None:
        if perf_counter() - self.started >= self._maxtime:
            raise self._spent("maxtime", self._maxtime)

    @staticmethod
    def _spent(option: str, limit: float) -> Stop:
        message = f"Reached {option} = {limit:g} before converging. Raise {option}."
        return Stop(Status.BUDGET_SPENT, message)


def polish_allowance(budget: Budget) -> int:
    """Return the count of evaluations up to which a solve that has passed may go for its aims."""
    return 4 * budget.nfev + 2000
