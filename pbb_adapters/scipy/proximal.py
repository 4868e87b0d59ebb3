"""The options `project` and `prox`: the user's maps behind the gateway, and the sum with f."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.box import Box
from ..core.budget import Budget
from ..core.map_check import random_move
from ..core.point import Point
from ..core.program import Objective
from ..core.proximal import ProximalRegion
from ..core.stopping import GradientError
from ..core.vectors import Vector, real_array, two_norm
from .calls import guarded

#: A projection may move its own result by this share of the size of x, as an iterative one does.
_IDEMPOTENT = 1e-2
#: Lengths at which a term hardly moves a point, and at which it moves it far.
_SHORT, _LONG = 1e-12, 1e6

Map = Callable[[Vector, float], Vector]


def _checked_map(name: str, function: Callable[..., Any]) -> Map:
    call = guarded(function, ())

    def apply(x: Vector, length: float) -> Vector:
        result = real_array(f"the result of option {name}", call(x, length))
        if result.size != x.size:
            raise ValueError(f"option {name} returned shape {result.shape} for {x.size} variables")
        if not np.isfinite(result).all():
            raise ValueError(f"option {name} returned NaN or infinity for a finite point")
        return result.flatten()

    return apply


def _checked_term(term: Any) -> Callable[[Vector], float]:
    call = guarded(term, ())

    def value(x: Vector) -> float:
        result = real_array("the value of option prox", call(x))
        if result.size != 1 or not result.item() > -math.inf:
            found = f"shape {result.shape}" if result.size != 1 else result.item()
            raise ValueError(f"option prox must have one number as its value, not {found}")
        return float(result.item())

    return value


def _keeps_its_results(apply: Map, z: Vector) -> bool:
    once = apply(z, 1.0)
    return two_norm(apply(once, 1.0) - once) <= _IDEMPOTENT * max(two_norm(once), two_norm(z))


def _is_set(apply: Map, start: Vector) -> bool:
    """Return whether a term only marks a set, as its map shows by ignoring the length.

    Its value cannot be relied on then. PyProximal's sets give True inside, or a multiple of it, and
    rounding decides whether a point of the boundary is inside.
    """
    move, moved = random_move(start), False
    for z in (start + reach * move for reach in (1.0, -1.0, _LONG, -_LONG)):
        x = apply(z, _SHORT)
        if not np.array_equal(x, apply(z, _LONG)):
            return False
        moved = moved or not np.array_equal(x, z)
    return moved and _keeps_its_results(apply, start + move)


def parse_region(project: Any, prox: Any, start: Vector) -> ProximalRegion:
    """Return the region for whichever of the two was given."""
    name, given = ("project", project) if prox is None else ("prox", prox)
    has_map = callable(getattr(given, "prox", None))
    if not callable(given) or (name == "prox" and not has_map):
        wanted = "a function of x" if prox is None else "a term with term(x) and term.prox(x, t)"
        raise ValueError(f"option {name} must be {wanted}, not {given!r:.60}")
    apply = _checked_map(name, given.prox if has_map else lambda x, _: given(x))
    term = None if name == "project" or _is_set(apply, start) else _checked_term(given)
    if term is None and not _keeps_its_results(apply, start):
        raise ValueError(f"option {name} is no projection: it moves a point that it has returned")
    return ProximalRegion(name, start.size, apply, term)


class Composite(Objective):
    """The smooth objective plus the region's term. Its gradient is that of the smooth part."""

    def __init__(
        self, smooth: Callable[[Budget], Objective], region: ProximalRegion, budget: Budget
    ) -> None:
        self._smooth, self._region = smooth(budget), region
        self.exact, self._map_noise = self._smooth.exact, 0.0

    def value(self, x: Vector) -> float:
        f, term = self._smooth.value(x), self._region.term(x)
        self._term = term if math.isfinite(term) else 0.0
        self.precision, self.coarse = self._smooth.precision, self._smooth.coarse
        return f + term

    def gradient(self) -> Vector:
        return self._smooth.gradient()

    def point(self, x: Vector, f: float, box: Box) -> Point:
        gradient = self.gradient() if math.isfinite(f) else np.full_like(x, np.nan)
        point = self._region.point(x, f, gradient, self._smooth.gradient_noise())
        if self._region.error and point.finite:
            self._map_noise = self._region.error * float(np.abs(gradient).sum())
        return point

    def noise(self, f: float) -> float:
        return self._smooth.noise(abs(f) + 2.0 * abs(self._term)) + self._map_noise

    def supplied(self) -> NDArray[np.bool_]:
        return self._smooth.supplied()

    def sharpen(self) -> bool:
        return self._smooth.sharpen()

    def resolves(self, origin: Vector, end: Vector) -> bool:
        return self._smooth.resolves(origin, end)

    def gradient_error(self, x: Vector) -> GradientError | None:
        return self._smooth.gradient_error(x)
