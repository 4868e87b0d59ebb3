"""Looking for lower points by values alone, along several lines of each member at once."""

from __future__ import annotations

import numpy as np

from .members import Array, Members, where
from .objective import Objective

#: A length is multiplied or divided by this, until the level ones and those that rise are known.
_FACTOR = 10.0
#: Between those, a search ends when they are within this factor.
_NARROW = 1.5
#: A length that lowers f is multiplied by this for as long as that lowers it further.
_STRETCH = 3.0


class Lines:
    """Collects the lines, so that one call of the function serves them all."""

    def __init__(self, z: Members) -> None:
        self._z = z
        self._parts: list[tuple[Array, Array, Array]] = []

    def add(
        self, chosen: Array, directions: Array, shortest: float, first: float, longest: Array
    ) -> None:
        """Add a line for each member that is marked as `chosen`, with its multiples to try."""
        owners = where(chosen)
        limits = np.array(np.broadcast_arrays(shortest, first, longest, chosen)[:3])[:, owners]
        self._parts.append((owners, directions[:, owners], limits))

    def search(self, objective: Objective, least_gain: Array) -> tuple[Array, Array]:
        """Return the members with a point that is lower by `least_gain`, and the lowest points."""
        owners, directions, limits = (
            np.concatenate(each, axis=-1) for each in zip(*self._parts, strict=True)
        )
        shortest, length, longest = limits
        level, rising = np.zeros(owners.size), np.full(owners.size, np.inf)
        noise, gains, ends = least_gain[owners], np.zeros(owners.size), np.empty(directions.shape)
        live = np.arange(owners.size)
        while live.size:
            z, now, least = self._z.take(owners[live]), length[live], noise[live]
            x = _end(z, directions[:, live] * now, longest[live] > 1.0)
            rise = objective.values(x, z.index)[0] - z.f
            is_lower = (-rise > np.maximum(gains[live], least)) & (rise > -np.inf)
            gains[live[is_lower]], ends[:, live[is_lower]] = -rise[is_lower], x[:, is_lower]
            is_level = rise <= least
            level[live] = below = np.where(is_level, now, level[live])
            rising[live] = above = np.where(is_level, rising[live], now)
            between = np.where(below > 0.0, np.sqrt(below * above), above / _FACTOR)
            after = np.where(above < np.inf, between, _FACTOR * now)
            length[live] = after = np.where(is_lower, _STRETCH * now, after)
            is_open = (gains[live] == 0.0) & (above > _NARROW * below)
            is_inside = (after > 0.99 * shortest[live]) & (after < 1.01 * longest[live])
            live = live[(is_lower | is_open) & is_inside & (x != z.x).any(axis=0)]
        found = where(gains > 0.0)
        found = found[np.argsort(-gains[found], kind="stable")]
        members, firsts = np.unique(owners[found], return_index=True)
        return members, ends[:, found[firsts]]


def _end(z: Members, step: Array, by_factors: Array) -> Array:
    """For a variable that has grown, the way down may be near 0. So it shrinks by factors."""
    shrinks = by_factors & (step * z.x < 0.0) & (np.abs(z.x) >= 0.5 * z.typical)
    return z.project(np.where(shrinks, z.x * np.exp(step / z.x), z.x + step))
