"""What a solver object remembers of its last solves, for ``warm_start_init_point``."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.vectors import Vector

#: The solver remembers this many models.
_MOST_MODELS = 8
#: The writer's scaling may move a value by this fraction on its way to the model and back.
_ROUNDING = 1e-14


def identity(info: Any) -> int:
    """Return a number for the variables and constraints of a translation, in their order."""
    return hash((*map(id, info.variables), None, *map(id, info.constraints)))


class Memory:
    """Holds no model, so keeps none alive. A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self._results: OrderedDict[int, OptimizeResult] = OrderedDict()

    def recall(self, key: int, start: Vector) -> OptimizeResult | None:
        """Return the last result, if the model still has its values.

        What was learned there holds only there. From another start, the first step in its metric
        could lead back to the minimum that the user has just left.
        """
        last = self._results.get(key)
        return last if last and np.allclose(start, last.x, rtol=_ROUNDING, atol=0.0) else None

    def keep(self, key: int, result: OptimizeResult) -> None:
        self._results[key] = OptimizeResult(
            x=result.x, hess_inv=result.hess_inv, state=result.state
        )
        self._results.move_to_end(key)
        while len(self._results) > _MOST_MODELS:
            self._results.popitem(last=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()
