"""The paper's least-squares fit at m = 1/2, made for each variable."""

from __future__ import annotations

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
#: An entry is moved towards the typical one by a factor in this range. Where variables are coupled,
#: differences that small are mostly noise, and acting on them slows the pairs down.
_LEAST, _MOST = np.float32(0.5), np.float32(2.0)
#: After this many pairs the fit changes slowly, and is renewed only every few steps.
_SETTLED, _REFIT_EVERY = 15, 3


class DiagonalFit:
    """``D = sqrt(sum s*s / sum y*y)``, entry by entry, over recent pairs with ``s.y = 1``.

    If the Hessian is diagonal, that is its inverse, whatever the steps were.
    """

    def __init__(self, start: Any) -> None:
        self.entries = start
        self._ss, self._yy = np.zeros((2, start.size), start.dtype)
        self._pairs, self.typical = 0, 1.0

    def arrays(self) -> Arrays:
        return {
            "diagonal": self.entries,
            "ss": self._ss,
            "yy": self._yy,
            "fitted": self._pairs,
            "typical": self.typical,
        }

    @classmethod
    def restored(cls, saved: Arrays, n: int, dtype: type) -> DiagonalFit | None:
        if not has(saved, diagonal=(n,), ss=(n,), yy=(n,), fitted=(), typical=()):
            return None
        fit = cls(saved["diagonal"].astype(dtype))
        fit._ss[:], fit._yy[:] = saved["ss"], saved["yy"]
        fit._pairs, fit.typical = int(saved["fitted"]), float(saved["typical"])
        return fit if np.all((fit.entries > 0.0) & (fit.entries < np.inf)) else None

    def times(self, vector: Any) -> Any:
        return vector * self.entries

    def sizes(self, s: Any, y: Any) -> tuple[float, float]:
        """Return ``s.(s/D)`` and ``y.(D y)``."""
        ss = float(s.dot(np.divide(s, self.entries)))
        return ss, float(y.dot(np.multiply(y, self.entries)))

    def learn(self, s: Any, y: Any) -> bool:
        """Add a pair to the sums, and return whether the entries were fitted anew."""
        self._pairs += 1
        decay = 1.0 - 1.0 / min(3.0 + _REMEMBERED * self._pairs, _LONGEST_MEMORY)
        for total, change in ((self._ss, s), (self._yy, y)):
            total *= decay
            total += np.square(change)
        if self._pairs > _SETTLED and self._pairs % _REFIT_EVERY:
            return False
        inertia = (0.5**self._pairs + _LEAST_INERTIA) / s.size
        above = np.divide(self._ss, self.entries)
        below = np.multiply(self._yy, self.entries)
        above += inertia * np.add.reduce(above)
        below += inertia * np.add.reduce(below)
        above /= below
        self.entries *= np.sqrt(above, out=above)
        return True

    def shrink(self) -> None:
        """Keep only the differences between entries that are too large to be noise."""
        logarithms = np.log(self.entries[:: self.entries.size // 1000 * 2 + 1])
        self.typical = typical = np.exp(np.add.reduce(logarithms) / logarithms.size)
        ratios = self.entries * (1.0 / typical)
        self.entries /= np.minimum(np.maximum(ratios, _LEAST, out=ratios), _MOST, out=ratios)
