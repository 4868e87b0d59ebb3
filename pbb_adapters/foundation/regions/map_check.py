"""Whether a user's map is the projection, or the proximal map, of anything convex."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..core.vectors import Vector, two_norm

#: A map is wrong if it misses the subgradient inequality by this fraction of its terms.
WRONG = 5e-2
#: From this fraction on, it is at best too inexact for its fixed points to be trusted.
INEXACT = 2e-3
#: The values of a term are taken to be right to this share.
_VALUE_ERROR = 1e-5
#: The map is tried this share of x away from a point: so far that an iterative map's own error is
#: small beside the distance.
_REACH = 0.2


class Image(NamedTuple):
    """A result x of the map, the term there, and the subgradient that the map's input proves."""

    x: Vector
    term: float
    subgradient: Vector
    length: float

    def excess(self, x: Vector, term: float) -> float:
        """Return by how much the tangent here passes above the `term` at `x`."""
        return self.term + float(self.subgradient @ (x - self.x)) - term


def random_move(x: Vector) -> Vector:
    """Return a fixed random vector that is a fair share of `x` long."""
    move = np.random.default_rng(0).standard_normal(x.size)
    return move * (_REACH * (two_norm(x) or 1.0) / two_norm(move))


def images_near(x: Vector, length: float, image: Callable[[Vector, float], Image]) -> list[Image]:
    move = random_move(x)
    return [image(z, length) for z in (x + move, x - move, 0.5 * x + move, 1.5 * x - move)]


def contradict(images: Iterable[Image], share: float) -> bool:
    """Return whether the tangent at one image passes above the term at another."""
    images = list(images)
    least_move = 0.5 * _REACH * max(two_norm(image.x) for image in images)
    for one, other in itertools.permutations(images, 2):
        excess = one.excess(other.x, other.term)
        distance = max(two_norm(other.x - one.x), least_move)
        allowed = share * max(two_norm(one.subgradient), least_move / one.length) * distance
        if excess > allowed + _VALUE_ERROR * (abs(one.term) + abs(other.term)):
            return True
    return False
