"""Finding the likely cause when a descent goes no further."""

from __future__ import annotations

import math

import numpy as np

from .box import Box
from .outcome import Status, Stop
from .point import Point
from .program import Objective
from .vectors import max_norm


def check_gradient(objective: Objective, box: Box, point: Point, noise: float) -> None:
    """Stop the solve if differences of f contradict the gradient along steepest descent.

    The differences are believed only if they stand clear of `noise` and agree with each other
    down to the shortest step that does, so that curvature is not mistaken for an error.
    """
    if not 0.0 < point.norm < math.inf:
        return
    direction = point.projected_gradient() / -point.norm
    size = max(max_norm(point.x * np.abs(direction)), 1e-3)
    ratios, last = [], 0.0
    for power in range(2, 13, 2):
        x = box.project(point.x + direction * (size * 10.0**-power))
        predicted = float(point.g.dot(x - point.x))
        change = objective.value(x) - point.f - (box.term(x) - box.term(point.x))
        if max(abs(change), -predicted) <= 10.0 * noise or predicted == 0.0:
            break
        if abs(predicted) < 1e-3 * last:  # it is not the slope that predicts, but a curved boundary
            return
        last = abs(predicted)
        ratios.append(change / predicted)
        if abs(ratios[-1] - 1.0) < 0.3:
            return
    if len(ratios) > 1 and ratios[-1] and abs(ratios[-1] - ratios[-2]) < 0.1 * abs(ratios[-1]):
        if not objective.exact:
            raise unresolved()
        raise Stop(
            Status.NO_PROGRESS,
            f"The gradient looks wrong: along the step, f changes by {ratios[-1]:.3g} times what "
            "the gradient predicts. If you wrote it, check it with scipy.optimize.check_grad; "
            "otherwise f has a kink here, such as abs or sqrt at 0, which needs smoothing.",
        )


def unbounded() -> Stop:
    return Stop(
        Status.UNBOUNDED,
        "The objective seems unbounded: it keeps improving towards infinity. Check its sign, "
        "and add the bounds or constraints that are missing.",
    )


def stalled(point: Point, obstacle: float | None, maxls: int | None = None) -> Stop:
    """Name the cause of a stall at `point`, given the last value that was not finite."""
    if obstacle == -math.inf or point.f < -1e307:
        return unbounded()
    if obstacle is not None:
        return Stop(
            Status.NOT_FINITE,
            "The objective or its gradient is not finite just beyond this point, where descent "
            "leads. Add bounds that keep x inside the domain.",
        )
    if maxls is not None:
        return Stop(
            Status.NO_PROGRESS,
            f"The line search found no acceptable point in maxls = {maxls} trials. Raise maxls, "
            "or check that f is smooth and free of noise.",
        )
    return Stop(
        Status.NO_PROGRESS,
        f"No further progress, with the projected gradient at {point.norm:.2g}. Rounding or noise "
        "probably puts the tolerance out of reach: raise gtol, rescale the variables, or check "
        "that f is smooth.",
    )


def require_finite(start: Point) -> None:
    """Stop a solve whose start point is of no use."""
    if not start.finite:
        culprit = "gradient" if math.isfinite(start.f) else "objective"
        raise Stop(
            Status.NOT_FINITE,
            f"The {culprit} is not finite at the start point. Start inside its domain.",
        )


def unresolved() -> Stop:
    return Stop(
        Status.NO_PROGRESS,
        "Finite differences are too inexact here to go on, or to confirm the tolerance. Supply "
        "jac or raise gtol; and check that f has no kink, such as that of abs or max.",
    )
