"""The logarithmic barrier on the bounds, with their multipliers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.vectors import Mask, Vector, sum_at

#: A multiplier stays within this factor of the value that the barrier implies.
_DRIFT = 1e10
#: A variable with one bound is pulled towards it with this share of mu, lest it run away.
_PULL = 1e-5
#: A bound whose multiplier exceeds the first gives way by the second, relative to its size.
_PRESSED, _ROOM = 1e4, 1e-8


class Barrier:
    """Each finite bound is one term, ``-mu log(gap)``, with a multiplier in `z`."""

    def __init__(self, lower: Vector, upper: Vector, mu: float) -> None:
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.index, self._size = np.append(below, above), lower.size
        self.signs = np.append(np.ones(below.size), -np.ones(above.size))
        self.limits = np.append(lower[below], upper[above])
        #: The limits as given. Those of the barrier may give way a little.
        self.bounds = self.limits.copy()
        self._pull = _PULL * (np.isinf(upper - lower))[self.index]
        self._least = np.maximum(2.0 * np.spacing(np.abs(self.limits)), 1e-150)
        self.mu, self.z = mu, np.ones(self.index.size)

    def gaps(self, w: Vector) -> Vector:
        return np.maximum(self.signs * (w[self.index] - self.limits), self._least)

    def gather(self, terms: Vector | Mask) -> Vector:
        """Add up one term for each bound into one for each variable."""
        return sum_at(self.index, terms, self._size)

    def value(self, w: Vector) -> float:
        gaps = self.gaps(w)
        return self.mu * float(self._pull @ gaps - np.log(gaps).sum())

    def gradient(self, w: Vector) -> Vector:
        return self.gather(self.mu * self.signs * (self._pull - 1.0 / self.gaps(w)))

    def curvature(self, w: Vector) -> Vector:
        return self.gather(self.z / self.gaps(w))

    def longest_step(self, w: Vector, move: Vector) -> float:
        """Return the share of `move` that keeps a little of every gap."""
        return self._longest(self.gaps(w), self.signs * move[self.index])

    def _longest(self, values: Vector, changes: Vector) -> float:
        keep = max(0.99, 1.0 - self.mu)
        return keep / max(-float((changes / values).min(initial=0.0)), keep)

    def give_way(self, w: Vector, sizes: Callable[[], Vector]) -> bool:
        """Widen the bounds against which w is pressed although mu is large. Return whether any.

        Constraints that leave no room inside them would drive their multipliers to infinity.
        """
        pressed = (self.limits == self.bounds) & (self.z > _PRESSED)
        if self.mu < _PRESSED * _ROOM / 10.0 or not pressed.any():
            return False
        room = _ROOM * np.maximum(np.abs(self.bounds), sizes()[self.index])
        pressed &= self.gaps(w) < room
        self.limits[pressed] -= (self.signs * room)[pressed]
        return bool(pressed.any())

    def follow(self, w: Vector, move: Vector, end: Vector) -> None:
        """Update the multipliers for the Newton step `move` from `w`, which was cut at `end`."""
        change = (self.mu - self.z * self.signs * move[self.index]) / self.gaps(w) - self.z
        central = self.mu / self.gaps(end)
        moved = self.z + self._longest(self.z, change) * change
        self.z = np.clip(moved, central / _DRIFT, central * _DRIFT)
