"""Measuring the noise of a function, after More and Wild (2011)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.box import Box
from ..core.vectors import Vector
from .pattern import Batch

#: Uneven, so that the samples do not fall in step with the rounding of x.
_PLACES = np.array([0.0, 1.0, 2.3, 3.1, 4.6, 5.5, 7.0])
#: Takes from samples the parabola that fits them best.
_BASIS = np.vander(_PLACES, 3)
_RESIDUAL = np.eye(_PLACES.size) - _BASIS @ np.linalg.pinv(_BASIS)
#: Noise is reported as an amplitude: this many standard deviations.
_DEVIATIONS = 2.0


def measure_noise(
    batch: Batch, x: Vector, steps: Vector, box: Box, expected: Any, values: Any = None
) -> Any:
    """Return the noise in each output near `x`, from samples on a line about `steps` apart.

    If the outputs hardly change, they are rounded more coarsely, and the samples are spread. If
    they are rougher than `expected`, closer samples decide: a kink or curvature then fades, and
    noise does not. Without the `values` at `x`, the line begins beside it, clear of any kink
    there, and is not spread.
    """
    above, below = box.upper - x, x - box.lower
    direction = np.where(above >= below, 1.0, -1.0) * np.resize([1.0, 0.7, 0.85], x.size)
    known, places = ([], _PLACES + 1.0) if values is None else ([values], _PLACES[1:])
    room = np.maximum(above, below) / places[-1]

    def sample(factor: float) -> tuple[Any, bool]:
        move = direction * np.minimum(factor * steps, room)
        table = np.vstack([*known, *batch(box.project(x + place * move) for place in places)])
        table -= table[0]
        spread = np.hypot.reduce(_RESIDUAL @ table) / np.sqrt(_PLACES.size - 3)
        varied = len({row.tobytes() for row in table}) > _PLACES.size // 2
        return _DEVIATIONS * np.where(np.isfinite(spread), spread, 0.0), varied

    noise, varied = sample(1.0)
    for factor in (1e-2, 1e-4, 1e-6) if varied else ():
        if not np.any(is_rough := noise > 30.0 * expected):
            break
        (closer, varied_too), last = sample(factor), noise
        noise = np.minimum(noise, closer) if varied_too else noise
        if not np.any(is_rough & (noise < 0.2 * last)):
            break
    for factor in (3e1, 1e3) if known else ():
        if not varied:
            noise, varied = sample(factor)
    return noise if varied or known else 0.0 * noise
