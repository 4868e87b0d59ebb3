"""Finite differences that stay inside the bounds, with an estimate of their own error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..spectral.box import Box, Vector


@dataclass(frozen=True)
class StepSizes:
    """What the user said about steps: SciPy's `eps` and `finite_diff_rel_step`, and `x_scale`."""

    absolute: Vector | None = None
    relative: Vector | None = None
    typical: Vector | None = None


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
        return self._estimate(x, value, self._sizes(x, value, precision))

    def error(self, x: Vector, value: Any, precision: float, derivative: Vector) -> Vector:
        """Estimate the error of a second-order `derivative`, by repeating it with longer steps."""
        sizes = self._sizes(x, value, precision)
        # An exact zero may mean that f rounds x more coarsely than we know: look much further.
        flat = ~derivative.reshape(x.size, -1).any(axis=1)
        factors = np.where(flat, 256.0, 2.0)
        shape = (x.size,) + (1,) * np.ndim(value)
        gap = np.abs(self._estimate(x, value, sizes * factors) - derivative)
        room = self._box.upper - self._box.lower
        reach = np.where(room > 0, np.minimum(sizes, room / 2), np.inf).reshape(shape)
        rounding = 0.5 * precision * np.abs(value) / reach
        # Truncation grows with the square of the step; from a flat start, allow for noise too.
        error: Vector = gap / np.where(flat, 256.0, 3.0).reshape(shape) + rounding
        return np.where(np.isnan(error), np.inf, error)

    def _sizes(self, x: Vector, value: Any, precision: float) -> Vector:
        steps = self._steps
        size = np.maximum(np.abs(x), 1.0 if steps.typical is None else steps.typical)
        if self._second_order:
            # Balance truncation against rounding, which grows with the size of the value.
            height = min(max(1.0, float(np.abs(value).max(initial=0.0))), 1e-6 / precision)
            sizes = size * (precision * max(height, 1.0)) ** (1 / 3)
        else:
            sizes = size * (math.sqrt(precision) if steps.relative is None else steps.relative)
            if steps.absolute is not None:
                sizes = np.where(x + steps.absolute != x, steps.absolute, sizes)
        return np.asarray(sizes, dtype=float)

    def _estimate(self, x: Vector, value: Any, sizes: Vector) -> Vector:
        work = x.copy()
        result = np.zeros(x.shape + np.shape(value))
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
                    break
            work[index] = here
        return result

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
