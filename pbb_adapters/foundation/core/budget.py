"""The gateway for calls of the user's functions, with the clock, the counts and their limits."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from .outcome import Status, Stop
from .vectors import Vector

#: How the math module and NumPy's linear algebra say that an argument is outside the domain.
DOMAIN_ERRORS = (ValueError, ZeroDivisionError)


class Budget:
    """The work of one whole solve. Its limits hold from `enforce` until `release`."""

    _name: Callable[[str], str]

    def __init__(self) -> None:
        self.nit = self.nfev = self.njev = 0
        #: Steps in the learned metric, and Newton steps, of which SQP steps are a part.
        self.metric_steps = self.newton_steps = self.sqp_steps = 0
        #: Hessians, and products with them.
        self.nhev = 0
        #: The linear algebra that has been done, as a number of gradients that take as long.
        self.algebra = 0.0
        #: The work of the solves that this one continues.
        self.earlier_work = 0.0
        self.started = perf_counter()
        self.user_errors, self._is_probing = np.geterr(), False
        #: Calls a function of the user's, with its own x and their NumPy error handling.
        self.call = np.errstate(**self.user_errors)(self._call)
        self.release()

    def enforce(
        self, maxiter: int, maxfun: int, maxtime: float, name: Callable[[str], str] = str
    ) -> None:
        self._maxiter, self._maxfun, self._maxtime = maxiter, maxfun, maxtime
        self._enforced, self._name = True, name

    def release(self) -> None:
        self._maxiter = self._maxfun = sys.maxsize
        self._maxtime, self._enforced = math.inf, False
        self._name = str  # a result may keep this budget, but no options

    @property
    def work(self) -> float:
        """All that has been done, in gradients."""
        return self.njev + self.algebra + self.earlier_work

    @property
    def evaluations_left(self) -> int:
        return self._maxfun - self.nfev

    @property
    def seconds_left(self) -> float:
        return max(self._maxtime - (perf_counter() - self.started), 0.0)

    def _call(self, function: Callable[..., Any], x: Vector | list[Vector], *more: Any) -> Any:
        if self._maxtime < math.inf:
            self.check_time()
        try:
            return function(x.copy(), *more)
        except (StopIteration, MemoryError) as error:
            # On its way out, a generator would change the one, and the driver catch the other.
            if self._enforced:
                raise Stop(Status.STOPPED, "", error) from None
            raise
        except DOMAIN_ERRORS as error:
            if self._is_probing:
                raise FloatingPointError from error
            raise

    @contextmanager
    def probing(self) -> Iterator[None]:
        """Meanwhile, a function that raises one of the `DOMAIN_ERRORS` is not finite there.

        A look around a point may leave the domain where no step has, and must not cost the solve.
        """
        self._is_probing, before = True, self._is_probing
        try:
            yield
        finally:
            self._is_probing = before

    def count_step(self, learned: bool, newton: bool, sqp: bool) -> None:
        self.nit += 1
        self.metric_steps += learned
        self.newton_steps += newton or sqp
        self.sqp_steps += sqp

    def allow_iteration(self) -> None:
        if self.nit >= self._maxiter:
            raise self._spent("maxiter", self._maxiter)

    def charge_evaluation(self) -> None:
        """Count an evaluation of the objective that is about to be made, or stop the solve."""
        if self.nfev >= self._maxfun:
            raise self._spent("maxfun", self._maxfun)
        if self._maxtime < math.inf:
            self.check_time()
        self.nfev += 1

    def check_time(self) -> None:
        if perf_counter() - self.started >= self._maxtime:
            raise self._spent("maxtime", self._maxtime)

    def _spent(self, option: str, limit: float) -> Stop:
        option = self._name(option)
        message = f"Reached {option} = {limit:g} before converging. Raise {option}."
        return Stop(Status.BUDGET_SPENT, message)
