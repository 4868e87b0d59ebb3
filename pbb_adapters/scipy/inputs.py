"""The start point and bounds, in every form that SciPy's own methods take."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..foundation.core.box import Box
from ..foundation.core.vectors import Vector, real_array


def parse_start(x0: Any) -> Vector:
    """Return the start point. It may be the user's own array, and must not be written to."""
    start = np.atleast_1d(real_array("x0", x0))
    if start.ndim != 1 or start.size == 0:
        raise ValueError(f"x0 must be one-dimensional and not empty; its shape is {start.shape}")
    if not np.isfinite(start).all():
        index = int(np.isfinite(start).argmin())
        raise ValueError(f"x0 must be finite, but x0[{index}] is {start[index]}")
    return start


def _limit(value: Any, absent: float) -> float:
    return absent if value is None else float(np.asarray(value).item())


def _sides(bounds: Any) -> tuple[Vector, Vector]:
    if isinstance(bounds, Bounds):
        lower, upper = np.asarray(bounds.lb), np.asarray(bounds.ub)
    else:
        pairs = bounds if isinstance(bounds, np.ndarray) else list(bounds)
        try:
            table = np.asarray(pairs)
        except ValueError:  # a mixture of numbers and one-element arrays
            table = np.array([(_limit(a, -np.inf), _limit(b, np.inf)) for a, b in pairs])
        lower, upper = table.reshape(len(table), 2).T
    return _filled(lower, -np.inf), _filled(upper, np.inf)


def _filled(side: Any, absent: float) -> Vector:
    if side.dtype == object:
        limits = [absent if value is None else value for value in side.flat]
        is_plain = set(map(type, limits)) <= {int, float}
        side = np.array(limits if is_plain else [_limit(each, absent) for each in limits], float)
    return real_array("bounds", side)


def parse_bounds(bounds: Any, n: int) -> Box:
    """Return the box for a `Bounds`, for (min, max) pairs with None for no limit, or for None."""
    if bounds is None:
        return Box.whole_space(n)
    try:
        sides = _sides(bounds)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds or a sequence of (min, max) pairs of numbers"
        ) from error
    # The first sentence of these messages is the one that callers of SciPy already match on.
    try:
        lower, upper = (side if side.shape == (n,) else np.broadcast_to(side, n) for side in sides)
    except ValueError:
        raise ValueError(
            "The number of bounds is not compatible with the length of `x0`. "
            f"There are {sides[0].size} bounds for {n} variables."
        ) from None
    for wrong, cause in (
        (np.isnan(lower) | np.isnan(upper), "A bound is NaN; use None or inf for no limit."),
        (lower > upper, "An upper bound is less than the corresponding lower bound."),
        ((lower == np.inf) | (upper == -np.inf), "The bounds leave no finite value."),
    ):
        if np.count_nonzero(wrong):
            index = int(wrong.argmax())
            raise ValueError(f"{cause} Variable {index} has ({lower[index]}, {upper[index]}).")
    return Box(lower, upper)
