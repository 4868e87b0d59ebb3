"""Measuring the noise of a function, after More and Wild (2011)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.vectors import Vector

#: Uneven, so that the samples do not fall in step with the rounding of x.
_PLACES = np.array([0.0, 1.0, 2.3, 3.1, 4.6, 5.5, 7.0])
#: Takes from samples the parabola that fits them best.
_BASIS = np.vander(_PLACES, 3)
_RESIDUAL = np.eye(_PLACES.size) - _BASIS @ np.linalg.pinv(_BASIS)
#: Noise is reported as an amplitude: this many standard deviations.
_DEVIATIONS = 2.0


def measure_noise(
    function: Callable[[Vector], Any], x: Vector, value: Any, steps: Vector, box: Box, expected: Any
) -> Any:
    """Return the noise in each output near `x`, from samples on a line about `steps` apart.

    If the outputs hardly change, they are rounded more coarsely, and the samples are spread. If
    they are rougher than `expected`, closer samples decide: a kink or a bend then fades, and
    noise does not.
    """
    above, below = box.upper - x, x - box.lower
    direction = np.where(above >= below, 1.0, -1.0) * np.resize([1.0, 0.7, 0.85], x.size)
    room = np.maximum(above, below) / _PLACES[-1]

    def sample(factor: float) -> tuple[Any, bool]:
        move = direction * np.minimum(factor * steps, room)
        changes = [function(box.project(x + place * move)) - value for place in _PLACES[1:]]
        table = np.array([np.zeros_like(value), *changes])
        spread = np.sqrt(np.square(_RESIDUAL @ table).sum(axis=0) / (_PLACES.size - 3))
        varied = len(np.unique(table, axis=0)) > _PLACES.size // 2
        return _DEVIATIONS * np.where(np.isfinite(spread), spread, 0.0), varied

    noise, varied = sample(1.0)
    if varied and np.any(noise > 30.0 * expected):
        closer, varied_too = sample(1e-2)
        return np.minimum(noise, closer) if varied_too else noise
    for factor in (3e1, 1e3):
        if not varied:
            noise, varied = sample(factor)
    return noise
