"""Comparing a gradient with differences of the function, along steepest descent."""

from __future__ import annotations

import math

import numpy as np

from ..core.objective import Objective
from ..core.point import Point
from ..core.vectors import max_norm


def slope_mismatch(objective: Objective, point: Point, noise: float) -> float | None:
    """Return the ratio of the true slope to the predicted one, if that is surely not 1.

    The differences are believed only if they stand clear of `noise` and agree with each other
    down to the shortest step that does, so that curvature is not mistaken for an error.
    """
    if not 0.0 < point.norm < math.inf:
        return None
    box, direction = objective.box, point.projected_gradient() / -point.norm
    size = max(max_norm(point.x * np.abs(direction)), 1e-3)
    ratios, last = [], 0.0
    for power in range(2, 13, 2):
        x = box.project(point.x + direction * (size * 10.0**-power))
        predicted = float(point.g.dot(x - point.x))
        value = objective.value(objective.functions.at(x))
        change = value - point.f - (box.term(x) - box.term(point.x))
        if max(abs(change), -predicted) <= 10.0 * noise or predicted == 0.0:
            break
        if abs(predicted) < 1e-3 * last:  # it is not the slope that predicts, but a curved boundary
            return None
        last = abs(predicted)
        ratios.append(change / predicted)
        if abs(ratios[-1] - 1.0) < 0.3:
            return None
    agreed = len(ratios) > 1 and abs(ratios[-1] - ratios[-2]) < 0.1 * abs(ratios[-1])
    return ratios[-1] if agreed else None
