"""The line search of a Newton step on a box."""

from __future__ import annotations

import math

import numpy as np

from ...foundation.core.objective import SUFFICIENT_DECREASE, Objective
from ...foundation.core.point import Point
from ...foundation.core.vectors import Vector

#: A step is too short if it keeps this fraction of its slope, as one on an exponential does.
_STILL_STEEP = 0.25
#: It is too long if it meets this fraction of the slope in the other direction.
_OVERSHOT = 0.7


def search(
    objective: Objective, origin: Point, direction: Vector, noise: float
) -> tuple[Point | None, float]:
    """Find a step along the projected path where f has fallen and its slope has flattened.

    The second condition carries the step across a kink of a penalty. Stopping short of it, as
    backtracking does, would leave the next Hessian as ignorant of it as this one.
    """
    box = objective.box

    def slope_at(point: Point) -> float:
        return float(point.g.dot(np.where(box.held(point.x, -direction), 0.0, direction)))

    first_slope = slope_at(origin)
    best, low, low_slope, high, length = None, 0.0, first_slope, math.inf, 1.0
    for _ in range(40 if -math.inf < first_slope < 0.0 else 0):
        point = objective.evaluate(box.project(origin.x + length * direction))
        slope, move = slope_at(point), point.x - origin.x
        predicted, change = origin.g.dot(move), point.f - origin.f
        if abs(change) <= noise and (change <= 0.0 or abs(slope) < -0.9 * first_slope):
            change = 0.5 * (predicted + point.g.dot(move))
        fallen = point.finite and change <= SUFFICIENT_DECREASE * predicted < 0.0
        if fallen and (best is None or point.f <= best[0].f + noise):
            best = point, length
            if _STILL_STEEP * first_slope <= slope <= -_OVERSHOT * first_slope or length > 1e3:
                break
        if not move.any():
            break
        if fallen and slope < 0.0:
            low, low_slope = length, slope
        else:
            high, high_slope = length, slope
        if high == math.inf:
            length *= 4.0
        elif best is not None and high - low < 1e-3 * high:
            break
        else:
            fraction = low_slope / (low_slope - high_slope) if high_slope > 0.0 else 0.3
            length = low + (high - low) * min(max(fraction, 0.4 if low else 0.1), 0.6)
    return best or (None, 0.0)
