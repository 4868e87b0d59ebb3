"""Secant pairs, and the limited-memory BFGS product in its compact form."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

#: A pair is made conjugate to the last one if the two agree on their cross term to this share,
#: as they do exactly on a quadratic, and if this much of the new pair is then left.
_ASYMMETRY, _LEAST_REMAINDER = 0.1, 0.01


class SecantPairs:
    """The last few pairs (s, y), each scaled so that ``s.y = 1``, as rows of two blocks.

    With R the upper triangle of ``S Y^T`` (Byrd, Nocedal and Schnabel, 1994), the product is

        (I - S^T R^-T Y) H0 (I - Y^T R^-1 S) + S^T R^-T R^-1 S

    which is four matrix-vector products. R's inverse is kept rather than R: dropping the oldest
    pair only clears its row, so the blocks are rings and nothing is ever moved.
    """

    def __init__(self, memory: int, n: int, dtype: type) -> None:
        self._s: Any = np.empty((memory, n), dtype)
        self._y: Any = np.empty((memory, n), dtype)
        self._inverse: Any = np.zeros((memory, memory), dtype)
        self._stored = 0

    def __len__(self) -> int:
        return min(self._stored, len(self._inverse))

    def forget(self) -> None:
        self._stored = 0
        self._inverse.fill(0.0)

    def vacancy(self) -> tuple[Any, Any]:
        """Return the rows in which to write the next pair, before `add`. The oldest is lost."""
        slot = self._stored % len(self._inverse)
        return self._s[slot], self._y[slot]

    def add(self) -> None:
        """Take in the pair that was written to the `vacancy`."""
        slot = self._stored % len(self._inverse)
        self._stored += 1
        count = len(self)
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = -inverse.dot(self._s[:count].dot(self._y[slot]))
        inverse[slot, slot] = 1.0

    def conjugate(self) -> None:
        """Remove from the pair in the `vacancy` its part along the last one.

        The pair is then what an exact line search would have given. On a quadratic that makes the
        steps those of conjugate gradients, at one evaluation each (Vlcek and Luksan, 2013).
        """
        if not self._stored or len(self._inverse) == 1:
            return
        (s, y), last = self.vacancy(), (self._stored - 1) % len(self._inverse)
        along_s, along_y = float(s.dot(self._y[last])), float(y.dot(self._s[last]))
        remainder = 1.0 - along_s * along_y
        if _LEAST_REMAINDER < remainder < 1.0 and abs(along_s - along_y) < _ASYMMETRY * remainder:
            for new, old, share in ((s, self._s, along_s), (y, self._y, along_y)):
                new -= share * old[last]
                new *= 1.0 / math.sqrt(remainder)

    def times(self, vector: Any, first: Callable[[Any], Any]) -> Any:
        """Multiply by the matrix that the pairs make of `first`, which returns new arrays."""
        count = len(self)
        if not count:
            return first(vector)
        s, y, inverse = self._s[:count], self._y[:count], self._inverse[:count, :count]
        shares = inverse.dot(s.dot(vector))
        rest = shares.dot(y)
        product = first(np.subtract(vector, rest, out=rest))
        product += (shares - y.dot(product)).dot(inverse).dot(s)
        return product
