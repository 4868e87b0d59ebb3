"""What the user sees of a solve while it runs: callback, log and history."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.budget import Budget
from ..foundation.core.outcome import Status, Stop
from ..foundation.core.point import Point
from ..foundation.core.program import Program
from ..foundation.core.vectors import Vector
from ..foundation.options.fields import Options
from ..foundation.problem.iterates import Iterate, Kind

Callback = Callable[[OptimizeResult], object]
Log = Callable[[str], object]

#: The log shows the covariance of so many of the variables that are listed.
_MOST_LOGGED = 20
_COLUMNS = ("nfev", "fun", "gradient_norm", "step", "m", "violation")


def parse_callback(callback: Callable[..., Any] | None) -> Callback | None:
    """Adapt a callback that takes ``x``, ``intermediate_result``, or ``x, state``."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except (TypeError, ValueError, NameError):  # built-ins, and annotations that do not resolve
        parameters = {}
    if set(parameters) == {"intermediate_result"}:
        return lambda state: callback(intermediate_result=state)

    def as_in_trust_constr(state: OptimizeResult) -> None:
        if callback(state.x.copy(), state):
            raise Stop(Status.STOPPED, "`callback` returned True.")

    required = [
        p for p in parameters.values() if p.kind < p.VAR_POSITIONAL and p.default is p.empty
    ]
    if len(required) == 2:
        return as_in_trust_constr
    return lambda state: callback(state.x)


def describe_steps(result: OptimizeResult) -> str:
    """Return the count of iterations, with the share of each kind of step."""
    learned, newton = result.metric_steps, result.get("newton_steps", 0)
    kinds = {
        "plain": result.nit - learned - newton,
        "in the learned metric": learned,
        "by SQP": result.get("sqp_steps", 0),
        "by Newton": newton - result.get("sqp_steps", 0),
    }
    shares = ", ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
    return f"{result.nit} ({shares})" if learned or newton else str(result.nit)


class Monitor:
    """Passes each iterate on to those who asked for it."""

    def __init__(
        self,
        program: Program,
        options: Options,
        budget: Budget,
        callback: Callback | None,
        log: Log,
    ) -> None:
        self._sign, self._constrained = -1.0 if program.maximize else 1.0, program.rows is not None
        self._budget, self._callback, self._name = budget, callback, program.variable_name
        self._log = log if options.disp else None
        self._rows: list[tuple[float, ...]] | None = [] if options.history else None
        self.is_listening = callback is not None or options.disp or options.history

    def begin(self, start: Point) -> None:
        if self._log:
            last = f"{'violation':>10} " * self._constrained + f"{'step':>10}"
            self._log(f"{'iter':>7} {'evals':>8} {'objective':>16} {'gradient':>10} {last}")
        if self.is_listening:
            self._note(Iterate(start))

    def __call__(self, iterate: Iterate) -> None:
        point = iterate.point
        if iterate.kind is None or not self.is_listening:
            return
        self._note(iterate)
        if self._callback is None:
            return
        budget, fun = self._budget, self._sign * point.fun
        state = OptimizeResult(x=point.x.copy(), fun=fun, nit=budget.nit, nfev=budget.nfev)
        state.update(optimality=point.norm, constr_violation=point.violation, njev=budget.njev)
        if self._constrained and point.multipliers.size:
            state.duals = -self._sign * point.multipliers
        try:
            with np.errstate(**self._budget.user_errors):
                self._callback(state)
        except StopIteration:
            raise Stop(Status.STOPPED, "`callback` raised `StopIteration`.") from None

    def _note(self, iterate: Iterate) -> None:
        point, kind, length, m = iterate[:4]
        nit, nfev, fun = self._budget.nit, self._budget.nfev, self._sign * point.fun
        if self._rows is not None:
            self._rows.append((nfev, fun, point.norm, length, m, point.violation))
        # Lines thin out as the run grows: 1, 2, ... 20, 30, ... 200, 300, ...
        if self._log and nit % 10 ** (len(str(nit // 2)) - 1) == 0:
            last = f"{point.violation:10.2e} " * self._constrained
            name = "" if kind is None else "SQP" if kind is Kind.SQP else "Newton"
            last += f"{name:>10}" if math.isnan(length) else f"{length:10.2e}"
            self._log(f"{nit:7d} {nfev:8d} {fun:16.8e} {point.norm:10.2e} {last}".rstrip())

    def end(self, result: OptimizeResult) -> None:
        if self._rows is not None:
            table: Vector = np.array(self._rows, dtype=float).reshape(-1, len(_COLUMNS))
            result["history"] = dict(zip(_COLUMNS, table.T.copy(), strict=True))
        if self._log:
            self._log(result.message)
            self._log(
                f"objective {result.fun:.10g}, projected gradient {result.optimality:.2e}, "
                f"{result.nfev} evaluations, iterations: {describe_steps(result)}"
            )
            for row, index in enumerate(result.get("covariance_indices", [])[:_MOST_LOGGED]):
                entries = (f"{each:.8e}" for each in result.covariance[row, :_MOST_LOGGED])
                self._log(f"covariance of {self._name(index)}: {' '.join(entries)}")
