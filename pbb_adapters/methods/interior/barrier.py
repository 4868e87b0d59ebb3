"""The logarithmic barrier on the bounds, with their multipliers.

Greek names are those of Waechter and Biegler (2006).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...foundation.core.vectors import Mask, Vector, sum_at

#: A multiplier stays within this factor of the value that the barrier implies.
_KAPPA_SIGMA = 1e10
#: A variable with one bound is pulled towards it with this fraction of mu, lest it run away.
_KAPPA_D = 1e-5
#: A multiplier this large shows a bound with no room inside, which is relaxed by the fraction.
_LARGE_MULTIPLIER, _RELAXATION = 1e4, 1e-8
#: The least fraction to the boundary.
_TAU_MIN = 0.99


class Barrier:
    """Each finite bound is one term, ``-mu log(gap)``, with a multiplier in `z`."""

    def __init__(self, lower: Vector, upper: Vector, mu: float) -> None:
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.index, self._size = np.append(below, above), lower.size
        self.signs = np.append(np.ones(below.size), -np.ones(above.size))
        self.limits = np.append(lower[below], upper[above])
        #: The limits as given. Those of the barrier may be relaxed a little.
        self.bounds = self.limits.copy()
        self._damping = _KAPPA_D * (np.isinf(upper - lower))[self.index]
        self._least = np.maximum(2.0 * np.spacing(np.abs(self.limits)), 1e-150)
        self.mu, self.z = mu, np.ones(self.index.size)

    def gaps(self, w: Vector) -> Vector:
        return np.maximum(self.signs * (w[self.index] - self.limits), self._least)

    def gather(self, terms: Vector | Mask) -> Vector:
        """Add up one term for each bound into one for each variable."""
        return sum_at(self.index, terms, self._size)

    def value(self, w: Vector) -> float:
        gaps = self.gaps(w)
        return self.mu * float(self._damping @ gaps - np.log(gaps).sum())

    def gradient(self, w: Vector) -> Vector:
        return self.gather(self.mu * self.signs * (self._damping - 1.0 / self.gaps(w)))

    def curvature(self, w: Vector) -> Vector:
        return self.gather(self.z / self.gaps(w))

    def longest_step(self, w: Vector, move: Vector) -> float:
        """Return the longest step along `move` under the fraction to the boundary rule."""
        return self._longest(self.gaps(w), self.signs * move[self.index])

    def _longest(self, values: Vector, changes: Vector) -> float:
        tau = max(_TAU_MIN, 1.0 - self.mu)
        return tau / max(-float((changes / values).min(initial=0.0)), tau)

    def relax(self, w: Vector, sizes: Callable[[], Vector]) -> bool:
        """Relax the bounds against which w is pressed although mu is large. Return whether any.

        Constraints that leave no room inside them would drive their multipliers to infinity.
        """
        pressed = (self.limits == self.bounds) & (self.z > _LARGE_MULTIPLIER)
        if self.mu < _LARGE_MULTIPLIER * _RELAXATION / 10.0 or not pressed.any():
            return False
        room = _RELAXATION * np.maximum(np.abs(self.bounds), sizes()[self.index])
        pressed &= self.gaps(w) < room
        self.limits[pressed] -= (self.signs * room)[pressed]
        return bool(pressed.any())

    def follow(self, w: Vector, move: Vector, end: Vector) -> None:
        """Update the multipliers for the Newton step `move` from `w`, which was cut at `end`."""
        change = (self.mu - self.z * self.signs * move[self.index]) / self.gaps(w) - self.z
        central = self.mu / self.gaps(end)
        moved = self.z + self._longest(self.z, change) * change
        self.z = np.clip(moved, central / _KAPPA_SIGMA, central * _KAPPA_SIGMA)
