"""Noticing that the primal-dual method gets nowhere."""

from __future__ import annotations

import math

from ...foundation.core.vectors import max_norm
from ...foundation.problem.patience import Patience
from .scaled import ScaledPoint

#: The steps that it may take without halving an error that is below `_SMALL_ERROR`.
_NEAR_THE_END, _SMALL_ERROR = 25, 1e-4
#: The steps that it may take further out than `_FAR` times the start, unless it is on a
#: feasible way down, which the judge should see to the end.
_FAR_OUT, _FAR = 25, 1e10
#: The steps that it may take anywhere without a gain.
_ANYWHERE = 60
#: Feasibility is in doubt after so many steps that have not halved an infeasibility above this.
_DOUBTFUL, _FAR_FROM_FEASIBLE = 30, 1e-3
#: A gain is such a relative fall in the infeasibility, or in the scaled f (at least `_ZERO`).
_LESS_INFEASIBLE, _LOWER, _ZERO = 1e-2, 1e-5, 1e-3


class Stagnation:
    def __init__(self, start: ScaledPoint) -> None:
        self._horizon = _FAR * max(1.0, max_norm(start.w))
        self._error = self._infeasibility = self._value = self._mu = math.inf
        self._near = self._far = self._idle = 0
        self._feasibility, self._least = Patience(_DOUBTFUL), math.inf

    def note(self, state: ScaledPoint, error: float, mu: float) -> bool:
        """Take in a step, and return whether it is time to give up."""
        if mu < self._mu:  # a new barrier problem, with its own scale of values
            self._mu, self._infeasibility, self._value = mu, math.inf, math.inf
        self._feasibility.note(state.infeasibility)
        self._least = min(self._least, state.infeasibility)
        halved = error < 0.5 * self._error
        nearer = state.infeasibility < (1.0 - _LESS_INFEASIBLE) * self._infeasibility
        lower = state.f + _LOWER * max(abs(state.f), _ZERO) < self._value
        self._error = error if halved else self._error
        self._infeasibility = state.infeasibility if nearer else self._infeasibility
        self._value = state.f if lower else self._value
        self._near = 0 if halved else self._near + (error < _SMALL_ERROR)
        size = max_norm(state.w)
        unbounded = lower and state.infeasibility * _FAR < size < self._horizon**4
        self._far += size > self._horizon and not unbounded
        self._idle = 0 if halved or nearer or lower else self._idle + 1
        return self._near >= _NEAR_THE_END or self._far >= _FAR_OUT or self._idle >= _ANYWHERE

    def doubts_feasibility(self, is_stuck: bool) -> bool:
        """Return whether the infeasibility has stopped far from zero."""
        return (is_stuck or self._feasibility.is_spent) and self._least > _FAR_FROM_FEASIBLE

    def begin_again(self) -> None:
        """Forget the best values, as after a restoration."""
        self._mu, self._idle = math.inf, 0
