"""Finite differences that stay inside the bounds, with an estimate of their own error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.vectors import Vector


@dataclass(frozen=True)
class StepSizes:
    """The options that bear on steps: `eps`, `finite_diff_rel_step`, `x_scale` and `gtol`."""

    absolute: Vector | None = None
    relative: Vector | None = None
    typical: Vector | None = None
    tolerance: float = 0.0


class Differences:
    """Derivatives of a scalar or vector function: first order, and second order once sharpened.

    The result has one row for each variable. That of a fixed variable is zero.
    """

    def __init__(self, function: Callable[[Vector], Any], box: Box, steps: StepSizes) -> None:
        self._function, self._box, self._steps = function, box, steps
        self._second_order = False

    def sharpen(self) -> bool:
        changed, self._second_order = not self._second_order, True
        return changed

    def derivative(self, x: Vector, value: Any, precision: float) -> Vector:
        """Differentiate at `x`, where the function is `value`, known to relative `precision`."""
        self._last = self._estimate(x, value, self._sizes(x, value, precision))
        return self._last[0]

    def error(self, x: Vector, value: Any, precision: float) -> Vector:
        """Estimate the error of the last derivative, by repeating it with longer steps."""
        derivative, bend = self._last
        sizes, shape = self._sizes(x, value, precision), (x.size,) + (1,) * np.ndim(value)
        # An exact zero may mean that f rounds x more coarsely than we know: look much further.
        flat = ~derivative.reshape(x.size, -1).any(axis=1) & ~bend.reshape(x.size, -1).any(axis=1)
        longer, longer_bend = self._estimate(x, value, sizes * np.where(flat, 256.0, 2.0))
        truncation = np.abs(longer - derivative) / np.where(flat, 256.0, 3.0).reshape(shape)
        # The two slopes of a stencil drift apart as it grows, unless it has stepped over a
        # feature of the function or sees only noise.
        blur = np.maximum(1.5 * bend - longer_bend, 0.0)
        room = self._box.upper - self._box.lower
        reach = np.where(room > 0, np.minimum(sizes, room / 2), np.inf).reshape(shape)
        error: Vector = truncation + blur + 0.5 * precision * np.abs(value) / reach
        return np.where(np.isnan(error), np.inf, error)

    def _sizes(self, x: Vector, value: Any, precision: float) -> Vector:
        steps = self._steps
        size: Vector = np.maximum(np.abs(x), 1.0 if steps.typical is None else steps.typical)
        if steps.relative is not None:
            sizes = size * steps.relative
        else:
            sizes = size * precision ** (1 / 3 if self._second_order else 1 / 2)
        if steps.absolute is not None:
            sizes = np.where(x + steps.absolute != x, steps.absolute, sizes)
        if self._second_order and steps.tolerance and np.ndim(value) == 0:
            # A large value needs a longer step, or rounding alone would exceed the tolerance.
            needed = 16.0 * precision * abs(value) / steps.tolerance
            sizes = np.where(needed < 1e-2 * size, np.maximum(sizes, needed), sizes)
        return sizes

    def _estimate(self, x: Vector, value: Any, sizes: Vector) -> tuple[Vector, Vector]:
        """Return the derivative, and how far apart the two slopes of each stencil are."""
        work = x.copy()
        result, bend = np.zeros((2, x.size, *np.shape(value)))
        lower, upper = self._box.lower, self._box.upper
        for index in np.flatnonzero(lower < upper):
            here, low, high = float(x[index]), float(lower[index]), float(upper[index])
            # A stencil that meets the edge of the domain gives way to the next one.
            for stencil in self._stencils(float(sizes[index]), here - low, high - here):
                offsets, slopes = [], []
                for offset in stencil:
                    work[index] = min(max(here + offset, low), high)
                    if (moved := work[index] - here) != 0.0 and moved not in offsets:
                        offsets.append(moved)
                        slopes.append((self._function(work) - value) / moved)
                result[index] = _extrapolate(offsets, slopes)
                if np.isfinite(result[index]).all():
                    bend[index] = abs(slopes[0] - slopes[-1])
                    break
            work[index] = here
        return result, bend

    def _stencils(self, size: float, below: float, above: float) -> list[tuple[float, ...]]:
        """List the offsets to try, best first, given the room below and above."""
        reach = 2.0 * size if self._second_order else size
        sides = [min(reach, above), -min(reach, below)]
        ends = [end for end in sorted(sides, key=abs, reverse=True) if end]
        if not self._second_order:
            return [(end,) for end in ends]
        central = [(size, -size)] if min(below, above) >= size else []
        return [*central, *((end / 2, end) for end in ends)]


def _extrapolate(offsets: list[float], slopes: list[Any]) -> Any:
    """Extrapolate one or two secant slopes to an offset of zero."""
    if len(slopes) < 2:
        return slopes[0] if slopes else math.nan
    near, far = offsets
    return (slopes[0] * far - slopes[1] * near) / (far - near)
