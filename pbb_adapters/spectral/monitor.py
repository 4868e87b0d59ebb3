"""What the user sees of a solve while it runs: callback, log and history."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from .box import Vector
from .budget import Budget
from .options import Options
from .outcome import Status, Stop
from .program import Point

Callback = Callable[[OptimizeResult], object]
Log = Callable[[str], object]

_COLUMNS = ("nfev", "fun", "gradient_norm", "step", "m")


class Monitor:
    """Passes each iterate on to those who asked for it."""

    def __init__(self, options: Options, budget: Budget, callback: Callback | None, log: Log):
        self._budget, self._callback = budget, callback
        self._log = log if options.disp else None
        self._rows: list[tuple[float, ...]] | None = [] if options.history else None
        self._user_errors = np.geterr()
        self.wanted = callback is not None or options.disp or options.history

    def begin(self, start: Point) -> None:
        if self._log:
            self._log(f"{'iter':>7} {'evals':>8} {'objective':>16} {'gradient':>10} {'step':>10}")
        self._note(start, math.nan, math.nan)

    def observe(self, point: Point, length: float, m: float) -> None:
        self._note(point, length, m)
        if self._callback is None:
            return
        budget = self._budget
        state = OptimizeResult(x=point.x.copy(), fun=point.f, nit=budget.nit, nfev=budget.nfev)
        try:
            with np.errstate(**self._user_errors):
                self._callback(state)
        except StopIteration:
            raise Stop(Status.STOPPED, "`callback` raised `StopIteration`.") from None

    def _note(self, point: Point, length: float, m: float) -> None:
        nit, nfev = self._budget.nit, self._budget.nfev
        if self._rows is not None:
            self._rows.append((nfev, point.f, point.norm, length, m))
        # Lines thin out as the run grows: 1, 2, ... 20, 30, ... 200, 300, ...
        if self._log and nit % 10 ** (len(str(nit // 2)) - 1) == 0:
            step = "" if math.isnan(length) else f"{length:10.2e}"
            self._log(f"{nit:7d} {nfev:8d} {point.f:16.8e} {point.norm:10.2e} {step}".rstrip())

    def end(self, result: OptimizeResult) -> None:
        if self._rows is not None:
            table: Vector = np.array(self._rows, dtype=float).reshape(-1, len(_COLUMNS))
            result["history"] = dict(zip(_COLUMNS, table.T.copy(), strict=True))
        if self._log:
            self._log(result.message)
            self._log(
                f"objective {result.fun:.10g}, projected gradient {result.optimality:.2e}, "
                f"{result.nit} iterations, {result.nfev} evaluations"
            )
