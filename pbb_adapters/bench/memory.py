"""Peak memory of a run."""

from __future__ import annotations

import ctypes
import functools
import sys
import tracemalloc
from collections.abc import Callable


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


def peak_bytes(run: Callable[[Callable[[], None]], object]) -> int | None:
    """Return the most memory that `run` has in use, or None if that cannot be measured now.

    tracemalloc sees every array. It does not see compiled libraries such as IPOPT, so `run` is
    also given a function that samples the C heap, to call whenever it can.
    """
    if tracemalloc.is_tracing():  # by the user, or by a job in another thread
        return None
    heap = _heap_reader()
    tracemalloc.start()
    try:
        base = highest = heap()

        def sample() -> None:
            nonlocal highest
            highest = max(highest, heap() - tracemalloc.get_tracemalloc_memory())

        run(sample)
        return max(tracemalloc.get_traced_memory()[1], highest - base)
    finally:
        tracemalloc.stop()
