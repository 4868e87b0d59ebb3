"""Noticing that the instalments of a resumed solve are too short to get anywhere."""

from __future__ import annotations

import zlib

import numpy as np

from ..core.outcome import Status, Verdict
from ..core.point import Point
from ..core.state import RUN, Ledger

_SECTION = RUN + "instalments"
#: Methods pass through many worse points on their way, so this many may end without a better one.
_MOST_IDLE = 100


class Instalments:
    """Remembers where each instalment has ended since the best point last changed."""

    def __init__(self, ledger: Ledger, start: Point) -> None:
        saved = ledger.take(_SECTION, ends=(None,))
        self._ends: list[int] = [] if saved is None else saved["ends"].tolist()
        self._is_resumed, self._start = saved is not None, _checksum(start)
        ledger.provide(_SECTION, lambda: {"ends": np.array(self._ends, np.int64)})

    def conclude(self, spent: Verdict, best: Point, last: Point) -> Verdict:
        """Return the verdict of a run whose budget was `spent` after the iterate `last`."""
        if _checksum(best) != self._start:
            self._ends = []
            return spent
        end = _checksum(last)
        self._ends = [*self._ends, end]
        # One return may be a restart with more accurate differences, or with another method.
        if self._ends.count(end) <= 2 and len(self._ends) < _MOST_IDLE:
            note = " This run found no better point than the last one." * self._is_resumed
            return spent._replace(message=spent.message + note)
        self._ends = []
        return Verdict(
            Status.NO_PROGRESS,
            f"The resumed solve can make no progress within its budget. {spent.message}",
        )


def _checksum(point: Point) -> int:
    return zlib.crc32(point.x.data)
