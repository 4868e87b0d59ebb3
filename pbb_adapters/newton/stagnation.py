"""Noticing that the primal-dual method gets nowhere."""

from __future__ import annotations

import math

from ..core.vectors import max_norm
from .scaled import State

#: The steps that it may take without halving its error when that is small, or far out; and
#: anywhere without any gain at all.
_NEAR_THE_END, _FAR_OUT, _ANYWHERE = 25, 25, 60
_SMALL_ERROR = 1e-4
#: "Far out" is this many times as far as the start.
_FAR = 1e10
#: A gain is a fall by these shares: in the infeasibility, or in the objective.
_LESS_INFEASIBLE, _LOWER = 1e-2, 1e-5


class Stagnation:
    def __init__(self, start: State) -> None:
        self._horizon = _FAR * max(1.0, max_norm(start.x))
        self._error = self._infeasibility = self._value = self._mu = math.inf
        self._near = self._far = self._idle = 0

    def note(self, state: State, error: float, mu: float) -> bool:
        """Take in a step, and return whether it is time to give up."""
        if mu < self._mu:  # a new barrier problem, with its own scale of values
            self._mu, self._infeasibility, self._value = mu, math.inf, math.inf
        halved = error < 0.5 * self._error
        nearer = state.infeasibility < (1.0 - _LESS_INFEASIBLE) * self._infeasibility
        lower = state.f + _LOWER * abs(state.f) < self._value
        self._error = error if halved else self._error
        self._infeasibility = state.infeasibility if nearer else self._infeasibility
        self._value = state.f if lower else self._value
        self._near = 0 if halved else self._near + (error < _SMALL_ERROR)
        self._far += max_norm(state.x) > self._horizon
        self._idle = 0 if halved or nearer or lower else self._idle + 1
        return self._near >= _NEAR_THE_END or self._far >= _FAR_OUT or self._idle >= _ANYWHERE

    def begin_again(self) -> None:
        """Forget the best values, as after a restoration."""
        self._mu, self._idle = math.inf, 0
