"""The options `project` and `prox`: the user's maps, with each result checked."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..foundation.core.budget import Budget
from ..foundation.core.vectors import Vector, real_array, two_norm
from ..foundation.regions.map_check import random_move
from ..foundation.regions.proximal import ProximalRegion

#: A projection may move its own result by this share of the size of x, as an iterative one does.
_IDEMPOTENT = 1e-2
#: Lengths at which a term hardly moves a point, and at which it moves it far.
_SHORT, _LONG = 1e-12, 1e6

Map = Callable[[Vector, float], Vector]


def _checked_map(name: str, function: Callable[..., Any], budget: Budget) -> Map:
    def apply(x: Vector, length: float) -> Vector:
        result = real_array(f"the result of option {name}", budget.call(function, x, length))
        if result.size != x.size:
            raise ValueError(f"option {name} returned shape {result.shape} for {x.size} variables")
        if not np.isfinite(result).all():
            raise ValueError(f"option {name} returned NaN or infinity for a finite point")
        return result.flatten()

    return apply


def _checked_term(term: Any, budget: Budget) -> Callable[[Vector], float]:
    def value(x: Vector) -> float:
        result = real_array("the value of option prox", budget.call(term, x))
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


def _without_sets(term: Any, start: Vector, budget: Budget) -> Any:
    """Return a stack of terms, such as PyProximal's VStack, in whose value the sets count as 0."""
    if hasattr(term, "ops") and hasattr(term, "nn"):
        pieces = np.split(start, np.cumsum(term.nn)[:-1])
    elif hasattr(term, "ops") and hasattr(term, "restr"):
        pieces = [restriction.matvec(start) for restriction in term.restr]
    else:
        return term
    stack = copy.copy(term)
    stack.ops = [
        (lambda _: 0.0)
        if _is_set(_checked_map("prox", part.prox, budget), piece)
        else _without_sets(part, piece, budget)
        for part, piece in zip(term.ops, pieces, strict=True)
    ]
    return stack


def parse_region(project: Any, prox: Any, start: Vector, budget: Budget) -> ProximalRegion:
    """Return the region for whichever of the two was given."""
    name, given = ("project", project) if prox is None else ("prox", prox)
    has_map = callable(getattr(given, "prox", None))
    if not callable(given) or (name == "prox" and not has_map):
        wanted = "a function of x" if prox is None else "a term with term(x) and term.prox(x, t)"
        raise ValueError(f"option {name} must be {wanted}, not {given!r:.60}")
    apply = _checked_map(name, given.prox if has_map else lambda x, _: given(x), budget)
    term = None
    if name == "prox" and not _is_set(apply, start):
        term = _checked_term(_without_sets(given, start, budget), budget)
    elif not _keeps_its_results(apply, start):
        raise ValueError(f"option {name} is no projection: it moves a point that it has returned")
    return ProximalRegion(name, start.size, apply, term)
