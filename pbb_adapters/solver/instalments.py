"""Noticing that the instalments of a resumed solve are too short to get anywhere."""

from __future__ import annotations

import zlib

import numpy as np

from ..foundation.core.outcome import Status, Verdict
from ..foundation.core.point import Point
from ..foundation.core.state import RUN
from ..foundation.problem.problem import Problem

#: Only a solve that has spent its budget leaves this section.
CUT_OFF = RUN + "instalments"
#: Methods pass through many worse points on their way, so this many may end without a better one.
_MOST_IDLE = 100


class Instalments:
    """Remembers where each instalment has ended, since the last better point or larger budget."""

    def __init__(self, problem: Problem, start: Point) -> None:
        options, self._ledger = problem.options, problem.ledger
        self._limits = np.minimum([options.maxiter, options.maxfun, options.maxtime], 1e300)
        saved = self._ledger.take(CUT_OFF, ends=(None,), limits=(3,))
        self._is_resumed, self._start = saved is not None, _checksum(start)
        self._ends: list[int] = []
        if saved is not None and (self._limits <= saved["limits"]).all():
            self._ends = saved["ends"].tolist()

    def conclude(self, spent: Verdict, best: Point, last: Point) -> Verdict:
        """Return the verdict of a run whose budget was `spent` after the iterate `last`."""
        end = _checksum(last)
        ends = [*self._ends, end] if _checksum(best) == self._start else []
        # One return may be a restart with more accurate differences, or with another method.
        if ends.count(end) > 2 or len(ends) >= _MOST_IDLE:
            text = f"The resumed solve can make no progress within its budget. {spent.message}"
            return Verdict(Status.NO_PROGRESS, text)
        saved = {"ends": np.array(ends, np.int64), "limits": self._limits}
        self._ledger.provide(CUT_OFF, lambda: saved)
        if ends and self._is_resumed:
            note = "This run found no better point than the last one."
            return spent._replace(message=f"{spent.message} {note}")
        return spent


def _checksum(point: Point) -> int:
    return zlib.crc32(point.x.data)
