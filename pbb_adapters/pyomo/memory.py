"""What a solver object remembers of its last solves, for ``warm_start_init_point``."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.vectors import Vector
from ..nl.model import NLModel

#: The solver remembers this many models.
_MOST_MODELS = 8
#: The writer's scaling may move a value by this fraction on its way to the model and back.
_ROUNDING = 1e-14


def identity(info: Any) -> int:
    """Return a number for the variables and constraints of a translation, in their order."""
    return hash((*map(id, info.variables), None, *map(id, info.constraints)))


def _is_same(values: Vector, earlier: Vector | float) -> bool:
    return np.allclose(values, earlier, rtol=_ROUNDING, atol=0.0)


class Memory:
    """Holds no model, so keeps none alive. A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self._results: OrderedDict[int, OptimizeResult] = OrderedDict()

    def recall(self, key: int, model: NLModel) -> OptimizeResult | None:
        """Return the last result, if the model still has its values, and no new guess of the duals.

        What was learned there holds only there. From another start, the first step in its metric
        could lead back to the minimum that the user has just left.
        """
        last = self._results.get(key)
        if last is None or not _is_same(model.x0, last.x):
            return None
        known = (0.0, last.guess, last.duals)
        return last if any(_is_same(model._duals, duals) for duals in known) else None

    def keep(self, key: int, model: NLModel, result: OptimizeResult) -> None:
        kept = {name: result[name] for name in ("x", "duals", "hess_inv", "state")}
        self._results[key] = OptimizeResult(kept, guess=model._duals)
        self._results.move_to_end(key)
        while len(self._results) > _MOST_MODELS:
            self._results.popitem(last=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()
