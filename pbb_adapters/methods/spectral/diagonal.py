"""The paper's least-squares fit at m = 1/2, made for each variable."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...foundation.core.state import Arrays, has

#: The fit remembers about this fraction of the pairs seen, so it learns fast and then settles.
_REMEMBERED = 1 / 3
#: But never more pairs than this, since the Hessian changes along the way.
_LONGEST_MEMORY = 100
#: Each entry is pulled towards its last value by this fraction of an average variable's evidence.
#: The fraction begins at 1 and halves with each pair. Without the floor, variables that have hardly
#: moved, such as those ahead of a front on a grid, get wild entries.
_LEAST_INERTIA = 3e-4
#: After this many pairs the fit changes slowly, and is renewed only every few steps.
_SETTLED, _REFIT_EVERY = 15, 3
#: The typical entry is the geometric mean of about so many.
_SAMPLE = 500


class DiagonalFit:
    """``D = sqrt(sum s*s / sum y*y)``, entry by entry, over recent pairs with ``s.y = 1``.

    If the Hessian is diagonal, that is its inverse, whatever the steps were.

    If the fit `shrinks`, each entry moves towards the typical one by up to a factor of 2. Where
    variables are coupled, differences that small are mostly noise, which slows the pairs down.
    """

    def __init__(self, start: Any, shrinks: bool) -> None:
        self.entries, self._shrinks = start, shrinks
        self._sums = np.zeros((2, start.size), start.dtype)
        self._ss, self._yy = self._sums
        self._pairs, self.typical = 0, 1.0

    def arrays(self) -> Arrays:
        sums = {"ss": self._ss, "yy": self._yy, "fitted": self._pairs}
        return {"diagonal": self.entries, **sums, "typical": self.typical}

    @classmethod
    def restored(cls, saved: Arrays, n: int, dtype: type, shrinks: bool) -> DiagonalFit | None:
        if not has(saved, diagonal=(n,), ss=(n,), yy=(n,), fitted=(), typical=()):
            return None
        fit = cls(saved["diagonal"].astype(dtype), shrinks)
        fit._ss[:], fit._yy[:] = saved["ss"], saved["yy"]
        fit._pairs, fit.typical = int(saved["fitted"]), float(saved["typical"])
        return fit if np.all((fit.entries > 0.0) & (fit.entries < np.inf)) else None

    def update(self, s: Any, y: Any) -> tuple[float, float]:
        """Take in a pair. Return ``s.(s/D)`` and ``y.(D y)``, for D as it then is."""
        self._pairs = count = self._pairs + 1
        memory = 3.0 + _REMEMBERED * count
        self._sums *= 1.0 - 1.0 / (memory if memory < _LONGEST_MEMORY else _LONGEST_MEMORY)
        work = s * s
        self._ss += work
        np.multiply(y, y, work)
        self._yy += work
        if count <= _SETTLED or not count % _REFIT_EVERY:
            self._refit()
        yy = float(work.dot(self.entries))
        return float(s.dot(np.divide(s, self.entries, work))), yy

    def _refit(self) -> None:
        entries, n = self.entries, self.entries.size
        inertia = (0.5**self._pairs + _LEAST_INERTIA) / n
        above, below = self._ss / entries, self._yy * entries
        above += inertia * float(np.add.reduce(above))
        below += inertia * float(self._yy.dot(entries))
        above /= below
        entries *= np.sqrt(above, above)
        if self._shrinks:
            logarithms = np.log(entries[:: n // (2 * _SAMPLE) * 2 + 1])
            self.typical = math.exp(float(np.add.reduce(logarithms)) / logarithms.size)
            np.maximum(np.multiply(entries, 0.5, below), self.typical, out=below)
            np.minimum(below, np.add(entries, entries, above), out=entries)
