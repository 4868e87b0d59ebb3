"""The options `project` and `prox`: the user's maps behind the gateway, and the sum with f."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.box import Box
from ..core.budget import Budget
from ..core.point import Point
from ..core.program import Objective
from ..core.proximal import ProximalRegion
from ..core.stopping import GradientError
from ..core.vectors import Vector, real_array, two_norm
from .calls import guarded

#: A projection may move its own result by this share of the size of x, as an iterative one does.
_IDEMPOTENT = 1e-4


def _checked_map(name: str, function: Callable[..., Any]) -> Callable[[Vector, float], Vector]:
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


def parse_region(project: Any, prox: Any, start: Vector) -> ProximalRegion:
    """Return the region for whichever of the two was given."""
    name, given = ("project", project) if prox is None else ("prox", prox)
    has_map = callable(getattr(given, "prox", None))
    if not callable(given) or (name == "prox" and not has_map):
        wanted = "a function of x" if prox is None else "a term with term(x) and term.prox(x, t)"
        raise ValueError(f"option {name} must be {wanted}, not {given!r:.60}")
    apply = _checked_map(name, given.prox if has_map else lambda x, _: given(x))
    # PyProximal's sets say whether x is inside, where a term gives its value.
    if has_map and not isinstance(guarded(given, ())(start), bool | np.bool_) and name == "prox":
        return ProximalRegion(name, start.size, apply, _checked_term(given))
    once = apply(start, 1.0)
    if two_norm(apply(once, 1.0) - once) > _IDEMPOTENT * max(two_norm(once), two_norm(start)):
        raise ValueError(f"option {name} is no projection: it moves a point that it has returned")
    return ProximalRegion(name, start.size, apply, None)


class Composite(Objective):
    """The smooth objective plus the region's term. Its gradient is that of the smooth part."""

    def __init__(
        self, smooth: Callable[[Budget], Objective], region: ProximalRegion, budget: Budget
    ) -> None:
        self._smooth, self._region = smooth(budget), region
        self.exact = self._smooth.exact

    def value(self, x: Vector) -> float:
        f, term = self._smooth.value(x), self._region.term(x)
        self._term = term if math.isfinite(term) else 0.0
        self.precision, self.coarse = self._smooth.precision, self._smooth.coarse
        return f + term

    def gradient(self) -> Vector:
        return self._smooth.gradient()

    def point(self, x: Vector, f: float, box: Box) -> Point:
        gradient = self.gradient() if math.isfinite(f) else np.full_like(x, np.nan)
        return self._region.point(x, f, gradient, self._smooth.gradient_noise())

    def noise(self, f: float) -> float:
        return self._smooth.noise(abs(f) + 2.0 * abs(self._term))

    def supplied(self) -> NDArray[np.bool_]:
        return self._smooth.supplied()

    def sharpen(self) -> bool:
        return self._smooth.sharpen()

    def resolves(self, origin: Vector, end: Vector) -> bool:
        return self._smooth.resolves(origin, end)

    def gradient_error(self, x: Vector) -> GradientError | None:
        return self._smooth.gradient_error(x)
