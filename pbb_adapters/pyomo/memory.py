"""What a solver object remembers of its last solves, for ``warm_start_init_point``."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

from scipy.optimize import OptimizeResult

#: The solver remembers this many models.
_MOST_MODELS = 8


def identity(info: Any) -> int:
    """Return a number for the variables and constraints of a translation, in their order."""
    return hash((*map(id, info.variables), None, *map(id, info.constraints)))


class Memory:
    """Holds no model, so keeps none alive. A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self._results: OrderedDict[int, OptimizeResult] = OrderedDict()

    def recall(self, key: int) -> OptimizeResult | None:
        return self._results.get(key)

    def keep(self, key: int, result: OptimizeResult) -> None:
        self._results[key] = OptimizeResult(hess_inv=result.hess_inv, state=result.state)
        self._results.move_to_end(key)
        while len(self._results) > _MOST_MODELS:
            self._results.popitem(last=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()
