"""The option `workers`: the points of one differenced gradient, spread over a pool."""

from __future__ import annotations

import multiprocessing
import numbers
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.vectors import Vector
from .calls import OUT_OF_RANGE, Function, outside_level

#: Returns the objective's results at some points, under the given NumPy error handling.
Map = Callable[[Mapping[str, Any], list[Vector]], Iterable[Any]]

#: Each process gets its points in this many parts, so that one slow point holds up few others.
_CHUNKS = 4
#: In a worker process, the objective of the solve that started it.
_objective: Function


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
def opened(workers: Any, objective: Function | None) -> Iterator[Map | None]:
    """Give the map that `workers` asks for, if there is an `objective` to take differences of.

    A pool starts its processes only when it is used, and hands each the objective once.
    """
    is_count = isinstance(workers, numbers.Integral) and (int(workers) >= 1 or workers == -1)
    if not (workers is None or callable(workers) or is_count):
        raise ValueError(
            f"option workers must be a map-like callable, a number of processes or -1 for all "
            f"cores, not {workers!r}"
        )
    if objective is None or workers is None:
        yield None
    elif callable(workers):
        yield lambda errors, points: workers(Task(objective, errors), points)
    elif workers == 1 or not _can_be_sent(objective):
        yield None
    else:
        count = None if workers == -1 else int(workers)
        with ProcessPoolExecutor(count, initializer=_install, initargs=(objective,)) as pool:
            yield partial(_in_chunks, pool, _CHUNKS * (count or os.cpu_count() or 1))


def _in_chunks(
    pool: ProcessPoolExecutor, chunks: int, errors: Mapping[str, Any], points: list[Vector]
) -> Iterable[Any]:
    return pool.map(Task(_call_installed, errors), points, chunksize=-(-len(points) // chunks))


def _install(objective: Function) -> None:
    global _objective
    _objective = objective
    end_with_parent()


def _call_installed(x: Vector) -> Any:
    return _objective(x)


def end_with_parent() -> None:
    """End this worker process when the one that started it does, even by a signal."""

    def watch(parent: Any, parent_id: int) -> None:
        # After a fork, another child may hold open the pipe that `is_alive` looks at.
        while parent.is_alive() and os.getppid() == parent_id:
            parent.join(timeout=0.5)
        os._exit(1)

    arguments = multiprocessing.parent_process(), os.getppid()
    threading.Thread(target=watch, args=arguments, daemon=True).start()


def _can_be_sent(objective: Function) -> bool:
    try:
        with open(os.devnull, "wb") as nowhere:  # which spares a copy of large data
            pickle.dump(objective, nowhere, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        message = f"workers has no effect, since the objective cannot be pickled: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=outside_level())
        return False
    return True
