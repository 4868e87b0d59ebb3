"""The option `workers`: the points of one differenced gradient, spread over a pool."""

from __future__ import annotations

import multiprocessing
import numbers
import os
import pickle
import shutil
import tempfile
import threading
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..foundation.core.vectors import Vector
from .calls import OUT_OF_RANGE, Function, outside_level

#: Returns the objective's results at some points, under the given NumPy error handling.
Map = Callable[[Mapping[str, Any], list[Vector]], Iterable[Any]]

#: Each process gets its points in this many parts, so that one slow point holds up few others.
_CHUNKS = 4
_DIED = (
    "A process of the option workers has died. Where processes are spawned, define the objective "
    'in a module, and call minimize under `if __name__ == "__main__":`. Otherwise the objective '
    "has crashed, or run out of memory."
)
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
def opened(workers: Any, objective: Function | None, may_change: bool) -> Iterator[Map | None]:
    """Give the map that `workers` asks for, if there is an `objective` to take differences of.

    A pool starts its processes only when it is used, and hands each the objective once. If that
    `may_change`, as by a callback, it is looked at for each gradient, and sent again if it has.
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
    elif workers == 1 or (first := _checksum(objective)) is None:
        yield None
    else:
        count = None if workers == -1 else int(workers)
        processes = count or os.cpu_count() or 1

        def spread(errors: Mapping[str, Any], points: list[Vector]) -> Iterable[Any]:
            changed = may_change and _checksum(objective) != first
            task = Task(objective if changed else _call_installed, errors)
            chunks = processes if changed else _CHUNKS * processes
            return pool.map(task, points, chunksize=-(-len(points) // chunks))

        with (
            _handed_over(objective) as parcel,
            ProcessPoolExecutor(count, initializer=_install, initargs=(parcel,)) as pool,
        ):
            try:
                yield spread
            except BrokenProcessPool as error:
                raise BrokenProcessPool(_DIED) from error


@contextmanager
def _handed_over(objective: Function) -> Iterator[Function | Path]:
    """Give the objective itself for a forked worker, and else a file that holds it.

    A spawned worker gets its arguments through a pipe. If they do not fit in that, and the worker
    dies before it reads them, Python waits for ever.
    """
    if multiprocessing.get_start_method() == "fork":
        yield objective
        return
    with tempfile.TemporaryDirectory(prefix="pbb-") as folder:
        with (path := Path(folder, "objective")).open("wb") as file:
            pickle.dump(objective, file, pickle.HIGHEST_PROTOCOL)
        yield path


def _install(parcel: Function | Path) -> None:
    global _objective
    if isinstance(parcel, Path):
        end_with_parent(leaving=parcel.parent)
        with parcel.open("rb") as file:
            _objective = pickle.load(file)
    else:
        end_with_parent()
        _objective = parcel


def _call_installed(x: Vector) -> Any:
    return _objective(x)


def end_with_parent(leaving: Path | None = None) -> None:
    """End this worker process when the one that started it does, even by a signal.

    It then removes the folder that the other is `leaving` behind.
    """

    def watch(parent: Any, parent_id: int) -> None:
        # After a fork, another child may hold open the pipe that `is_alive` looks at.
        while parent.is_alive() and os.getppid() == parent_id:
            parent.join(timeout=0.5)
        if leaving is not None:
            shutil.rmtree(leaving, ignore_errors=True)
        os._exit(1)

    arguments = multiprocessing.parent_process(), os.getppid()
    threading.Thread(target=watch, args=arguments, daemon=True).start()


class _Checksum:
    """A file that keeps only the CRC of what is written, which spares a copy of large data."""

    value = 0

    def write(self, data: Any) -> None:
        self.value = zlib.crc32(pickle.PickleBuffer(data).raw(), self.value)


def _checksum(objective: Function) -> int | None:
    """Return a checksum of the objective and its data, or None if they cannot be pickled."""
    try:
        pickle.dump(objective, checksum := _Checksum(), pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        message = f"workers has no effect, since the objective cannot be pickled: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=outside_level())
        return None
    return checksum.value
