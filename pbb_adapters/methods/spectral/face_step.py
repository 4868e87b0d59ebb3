"""The minimiser of the quasi-Newton model on a face of the box.

That needs the inverse of a part of the model's Hessian, which is not a part of the inverse.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.vectors import SHORT, Vector
from .pairs import FaceSolver
from .step import Step

#: Variables that overshoot are put on their bounds, and the rest is solved again, so often.
_ROUNDS = 3
#: With many variables, that pays only if projection leaves less of the slope than this.
_LEAST_SLOPE = 0.3


def face_step(
    solve: FaceSolver, origin: Point, gradient: Any, unit: float, along: Callable[[Vector], Step]
) -> Step:
    """Return the step `along` the model's move, which is in this `unit` for this `gradient`."""
    box, x, free, arrived = origin.box, origin.x, origin.free, None
    sides = [gradient] if box.normal is None else [gradient, box.normal.astype(gradient.dtype)]
    move: Any = None
    for _ in range(_ROUNDS + 1):
        (found, *across), last = solve(free, sides, arrived), move
        move = np.multiply(found, unit, dtype=float)
        if box.normal is not None:  # the step that is best in this metric, on the hyperplane
            move -= across[0] * (box.normal.dot(move) / box.normal.dot(across[0]))
        if last is not None and not origin.g.dot(move) < 0.0:
            return along(last)
        if x.size > SHORT and (step := along(move)).slope < _LEAST_SLOPE * origin.g.dot(move):
            return step
        ends = x + move
        beyond = ((ends < box.lower) | (ends > box.upper)) & free
        if not np.count_nonzero(beyond):
            break
        free = free & ~beyond
        # A hair too far, so that projection puts a variable exactly on its bound.
        arrived = (
            (np.minimum(np.maximum(ends, box.lower), box.upper) - x) * ~free * (1.000001 / unit)
        )
    return along(move)
