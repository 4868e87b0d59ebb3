"""Which of an optimiser's tensors a step may change."""

from __future__ import annotations

from typing import Any

import torch
from torch.nn.parameter import is_lazy

#: The entry of the state that lists, by position, the tensors whose gradients are set by hand.
_BY_HAND = "by_hand"


class _Earlier:
    """A tensor's gradient before the step."""

    def __init__(self, gradient: torch.Tensor) -> None:
        # Only the version shows a write of the same values; only the values, one through NumPy.
        self._gradient, self._version = gradient, gradient._version
        self._values = gradient.detach().to_dense().clone()

    def is_still(self, gradient: torch.Tensor) -> bool:
        return (
            gradient is self._gradient
            and gradient._version == self._version
            and bool(gradient.to_dense().isclose(self._values, 0, 0, equal_nan=True).all())
        )


class Variables:
    """Those that require a gradient, and those to which the closure gives one by hand.

    The others are frozen, even if a gradient is left over from before or is filled with zeros.
    """

    def __init__(self, groups: list[dict[str, Any]], state: dict[str, Any]) -> None:
        self._bounds = {p: group["bounds"] for group in groups for p in group["params"]}
        self._state, self._by_hand = state, set(state.get(_BY_HAND, ()))
        self._earlier = {
            i: _Earlier(p.grad) for i, p in self._candidates() if i not in self._by_hand
        }

    def _candidates(self) -> list[tuple[int, torch.Tensor]]:
        each = enumerate(self._bounds)
        return [(i, p) for i, p in each if not p.requires_grad and p.grad is not None]

    def _is_new(self, i: int, gradient: torch.Tensor) -> bool:
        is_old = i in self._earlier and self._earlier[i].is_still(gradient)
        return not is_old and bool(gradient.to_dense().any())

    def look_again(self) -> bool:
        """Take in what the closure has done. Return whether it has shown more variables."""
        known = self._by_hand
        self._by_hand = {i for i, p in self._candidates() if i in known or self._is_new(i, p.grad)}
        if known or self._by_hand:
            self._state[_BY_HAND] = sorted(self._by_hand)
        return not self._by_hand <= known

    def with_bounds(self) -> dict[torch.Tensor, Any]:
        return {
            p: bounds
            for i, (p, bounds) in enumerate(self._bounds.items())
            if (p.requires_grad or i in self._by_hand) and not is_lazy(p)
        }
