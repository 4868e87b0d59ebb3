"""The minimiser of the quasi-Newton model on a face of the box.

That needs the inverse of a part of the model's Hessian, which is not a part of the inverse.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...foundation.core.box import Box
from ...foundation.core.point import Point
from ...foundation.core.vectors import SHORT
from .pairs import FaceSolver
from .step import PathStep

#: Variables that overshoot are put on their bounds, and the rest is solved again, so often.
_ROUNDS = 3
#: With many variables, that pays only if projection leaves less of the slope than this.
_LEAST_SLOPE = 0.3


def face_step(
    solve: FaceSolver, origin: Point, gradient: Any, unit: float, region: Box
) -> PathStep:
    """Return the step along the model's move, which is in this `unit` for this `gradient`."""
    box, x, free = origin.box, origin.x, origin.free
    move: Any = None
    arrived = None
    for _ in range(_ROUNDS + 1):
        last, move = move, np.multiply(solve(free, gradient, arrived), unit, dtype=float)
        if box.normal is not None:  # the step that is best in this metric, on the hyperplane
            across = solve(free, box.normal.astype(gradient.dtype), None)
            move -= across * (box.normal.dot(move) / box.normal.dot(across))
        if last is not None and not origin.g.dot(move) < 0.0:
            move = last
            break
        if x.size > SHORT:
            step = PathStep(origin, 1.0, move, region, -1.0)
            if step.slope < _LEAST_SLOPE * origin.g.dot(move):
                return step
        ends = x + move
        inside = Box.project(box, ends.copy())
        beyond = (inside != ends) & free
        if not np.count_nonzero(beyond):
            break
        free = free ^ beyond
        # A hair too far, so that projection puts a variable exactly on its bound.
        arrived = (inside - x) * ~free * (1.000001 / unit)
    return PathStep(origin, 1.0, move, region, -1.0)
