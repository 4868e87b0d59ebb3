"""``n_iter`` and ``func_evals``, by which programs for LBFGS log and end their loops."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch

#: As in LBFGS, the first iteration may go beyond `max_eval`: by so many evaluations at most.
_FIRST_SEARCH = 25


class CountedClosure:
    """The closure of one step. It keeps the counters in the state current, for it may read them.

    Attributes
    ----------
    calls, begun, ended
        The calls of this step, and its iterations. LBFGS counts those that have begun.
    """

    def __init__(self, closure: Callable[[], Any], state: dict[str, Any]) -> None:
        self._closure, self._state = closure, state
        state.setdefault("func_evals", 0)
        state.setdefault("n_iter", 0)
        self.calls = self.begun = self.ended = 0
        self.max_iter = self.max_eval = 1

    @property
    def may_call(self) -> bool:
        return self.calls < self.max_eval + (0 if self.ended else _FIRST_SEARCH)

    @property
    def may_go_on(self) -> bool:
        return self.may_call and self.ended < self.max_iter

    def __call__(self) -> Any:
        if self.calls and self.begun == self.ended < self.max_iter:
            self._begin_iteration()
        self.calls += 1
        try:
            with torch.enable_grad():
                return self._closure()
        finally:
            self._add("func_evals")

    def _add(self, name: str) -> None:
        self._state[name] = self._state.get(name, 0) + 1

    def _begin_iteration(self) -> None:
        self.begun += 1
        self._add("n_iter")

    def end_iteration(self) -> None:
        if self.begun == self.ended:
            self._begin_iteration()
        self.ended += 1

    def close(self, is_optimal: bool) -> None:
        """End the step. If it has tried nothing, it counts as one iteration in vain.

        At an optimum, LBFGS counts none. But it seldom gets there, so loops such as DeepXDE's wait
        for ``n_iter`` to rise by 1 or to reach a limit, while others wait for it to stand still.
        All of them end if every second step there counts.
        """
        has_stood_still = self._state.pop("stood_still", False)
        if self.begun or not self.max_iter:
            return
        if is_optimal and not has_stood_still:
            self._state["stood_still"] = True
        else:
            self._add("n_iter")
