"""The secant model of the Lagrangian's Hessian: the learned metric, as a dense matrix."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ...foundation.core.state import Arrays
from ...foundation.core.vectors import Vector
from ..spectral.diagonal import DiagonalFit
from ..spectral.pairs import AllPairs, conjugate, damp

#: One pair changes the length of the first matrix by at most this factor: downwards if it is
#: measured, and upwards if it was damped.
_LENGTH_FACTOR = 2.0
#: With more variables, the dense matrices would make a result too heavy.
_LARGEST_SAVED = 300


class SecantModel:
    """The BFGS update of a diagonal that is fitted anew after each step, as its length is."""

    def __init__(self, diagonal: Vector) -> None:
        self._diagonal, self._length = DiagonalFit(diagonal, shrinks=False), 1.0
        self._pairs = AllPairs(diagonal.size)

    def arrays(self) -> Arrays:
        pairs = self._pairs.arrays() if self._diagonal.entries.size <= _LARGEST_SAVED else {}
        return {**pairs, **self._diagonal.arrays(), "length": self._length}

    def restore(self, saved: Arrays) -> None:
        diagonal = DiagonalFit.restored(saved, self._diagonal.entries.size, float, shrinks=False)
        if diagonal is not None and saved["length"] > 0.0:
            self._diagonal, self._length = diagonal, float(saved["length"])
            self._pairs.restore(saved)

    def forget_pairs(self) -> bool:
        """Keep only the diagonal. Return whether there was more."""
        stored = self._pairs.stored
        self._pairs.forget()
        return stored > 0

    def inverse_root(self) -> Vector:
        """Return F, for which ``F F^T`` is the inverse of the model."""
        first = self._length * self._diagonal.entries
        with contextlib.suppress(np.linalg.LinAlgError):
            if np.isfinite(root := np.linalg.cholesky(self._pairs.dense(first))).all():
                return root.astype(float, copy=False)
        self.forget_pairs()  # rounding has made it indefinite
        return np.diag(np.sqrt(first))

    def update(self, s: Vector, y: Vector, predicted: Vector) -> None:
        """Take in a step, over which the gradient changed by `y` and not as `predicted`."""
        if (pair := damp(s, y, predicted)) is None:
            return
        y, seen, damped = pair
        new_s, new_y = self._pairs.vacancy()
        new_s[:], new_y[:] = s / math.sqrt(seen), y / math.sqrt(seen)
        if damped:
            self._length *= _LENGTH_FACTOR
        else:
            if (last := self._pairs.last()) is not None:
                conjugate(new_s, new_y, *last)
            ss, yy = self._diagonal.update(new_s, new_y)
            least = self._length / _LENGTH_FACTOR if self._pairs.stored else 0.0
            self._length = max(float(np.sqrt(np.divide(ss, yy))), least)  # PBB's step at m = 1/2
        self._pairs.add()
