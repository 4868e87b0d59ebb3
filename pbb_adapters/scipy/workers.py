"""The option `workers`: the points of one differenced gradient, spread over a pool."""

from __future__ import annotations

import numbers
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.vectors import Vector
from .calls import OUT_OF_RANGE, Function, outside_level

Map = Callable[[Function, list[Vector]], Iterable[Any]]


@dataclass(frozen=True)
class Task:
    """The objective as a worker calls it, with the user's NumPy error handling."""

    function: Function
    errors: Mapping[str, Any]

    def __call__(self, x: Vector) -> Any:
        """Return the value; or an exception that is to end neither the map nor, maybe, the run."""
        try:
            with np.errstate(**self.errors):
                return self.function(x)
        except (*OUT_OF_RANGE, StopIteration) as error:
            return error


@contextmanager
def opened(workers: Any, objective: object) -> Iterator[Map | None]:
    """Give the map that `workers` asks for. A pool starts its processes only when it is used."""
    if workers is None or callable(workers):
        yield workers
    elif not isinstance(workers, numbers.Integral) or (workers < 1 and workers != -1):
        raise ValueError(
            f"option workers must be a map-like callable, a number of processes or -1 for all "
            f"cores, not {workers!r}"
        )
    elif workers == 1 or objective is None or not _can_be_sent(objective):
        yield None
    else:
        with ProcessPoolExecutor(None if workers == -1 else int(workers)) as pool:
            yield pool.map


def _can_be_sent(objective: object) -> bool:
    try:
        pickle.dumps(objective)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        message = f"workers has no effect, since the objective cannot be pickled: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=outside_level())
        return False
    return True
