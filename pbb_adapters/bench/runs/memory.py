"""Peak memory of a run."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import sys
import threading
import tracemalloc
from collections.abc import Callable, Iterator


class _HeapInfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)  # glibc's struct mallinfo2


@functools.cache
def _heap_reader() -> Callable[[], int]:
    """Return a function for the bytes that malloc has handed out; without glibc, always 0."""
    query = getattr(ctypes.CDLL(None), "mallinfo2", None) if sys.platform == "linux" else None
    if query is None:
        return lambda: 0
    query.restype = _HeapInfo

    def read() -> int:
        counts = query().counts
        return int(counts[4] + counts[7])  # in mapped blocks, and in the arenas

    return read


class _Company:
    """Counts the jobs of this process. Memory is measured for a process, not for a thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.running = self.started = 0

    @contextlib.contextmanager
    def job(self) -> Iterator[None]:
        with self._lock:
            self.running += 1
            self.started += 1
        try:
            yield
        finally:
            with self._lock:
                self.running -= 1


COMPANY = _Company()


def peak_bytes(run: Callable[[Callable[[], None]], object]) -> int | None:
    """Return the most memory that `run` has in use, or None if that cannot be measured now.

    tracemalloc sees every array. It does not see compiled libraries such as IPOPT, so `run` is
    also given a function that samples the C heap, to call whenever it can.
    """
    started = COMPANY.started
    if tracemalloc.is_tracing() or COMPANY.running > 1:
        return None
    heap = _heap_reader()
    tracemalloc.start()
    try:
        base = highest = heap()

        def sample() -> None:
            nonlocal highest
            highest = max(highest, heap() - tracemalloc.get_tracemalloc_memory())

        run(sample)
        peak = max(tracemalloc.get_traced_memory()[1], highest - base)
        return peak if COMPANY.started == started else None
    finally:
        tracemalloc.stop()
