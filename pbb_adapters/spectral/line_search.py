"""The default way to make a spectral step safe. Nothing in it depends on the units of f."""

from __future__ import annotations

import math
from collections import deque
from itertools import accumulate

import numpy as np

from ..core.box import Box
from ..core.diagnosis import check_gradient, stalled
from ..core.options import Options
from ..core.point import Point
from ..core.program import Objective
from ..core.stopping import SUFFICIENT_DECREASE
from .step import Step, new_step

#: The paper's 10 rejects long steps that would have paid off: about 8% more evaluations.
MEMORY = 100


class LineSearch:
    """Nonmonotone backtracking (Grippo, Lampariello and Lucidi) that survives rounding.

    A trial is accepted if it is sufficiently below the highest of the recent values. Once a
    change in f is no larger than its `noise`, the change is taken from the slopes at both ends
    of the step instead. The window therefore holds changes, not values.
    """

    def __init__(self, objective: Objective, box: Box, options: Options, start: Point) -> None:
        self._objective, self._box, self._options = objective, box, options
        self._scale = options.scale_for(start.x.size)
        self._drops: deque[float] = deque(maxlen=MEMORY - 1)  # newest first
        self._first_size = abs(start.f)
        self._measured_noise = 0.0
        #: The last value that was not finite, while such values keep turning up.
        self.obstacle: float | None = None

    def noise(self, f: float) -> float:
        """Return the noise in the value `f`: as expected, or as seen if that is more."""
        return max(self._objective.noise(f), self._measured_noise)

    def first_length(self, start: Point) -> float:
        """Move the steepest variable by one unit, or by more if it is too large to notice."""
        gradient, x = start.projected_gradient(), start.x
        if self._scale is not None:
            gradient, x = gradient * self._scale, x / self._scale
        if not x.size:
            return 1.0
        steepest = np.abs(gradient).argmax()
        distance = max(1.0, 1e-4 * abs(float(x[steepest])))
        return min(distance / max(abs(float(gradient[steepest])), 1e-300), 1e300)

    def fallback_length(self, step: Step, end: Point, ss: float, yy: float) -> float:
        """Return a length for use after a step that showed no positive curvature."""
        if 0.0 < yy < math.inf and ss < math.inf:
            return math.sqrt(ss) / math.sqrt(yy)
        return 10.0 * step.length

    def propose(self, origin: Point, length: float) -> Step:
        return new_step(origin, min(max(length, 1e-305), 1e305), self._box, self._scale)

    def search(self, step: Step) -> Point:
        """Shorten `step` until its end is acceptable, and return that end."""
        objective, origin = self._objective, step.origin
        noise = self.noise(origin.f)
        rise = None  # of the last trial that was rejected for its value
        for trial in range(self._options.maxls):
            # An end that has overflowed is not shown to the user's function.
            f = objective.value(step.end) if step.slope > -math.inf else math.nan
            change = f - origin.f
            unresolved = abs(change) <= noise
            end = None
            if math.isfinite(f) and (unresolved or self._acceptable(change, step)):
                end = objective.point(step.end, f, self._box)
            if not math.isfinite(f) or (end is not None and not end.finite):
                if self.obstacle != -math.inf:
                    self.obstacle = f if end is None else math.nan
                step.shorten(0.1 if trial else 0.5)
                continue
            if end is None:
                rise = change
            elif unresolved:
                end_slope = step.end_slope(end)
                change = 0.5 * (step.slope + end_slope)
                if trial and end_slope <= 0.9 * step.slope:
                    self._resolve_conflict(step, rise)
            if end is not None and self._acceptable(change, step):
                self._drops.appendleft(-change)
                if not trial and not unresolved and self.obstacle != -math.inf:
                    self.obstacle = None
                return end
            step.shorten(_interpolate(step.slope, change))
        check_gradient(objective, self._box, origin, noise)
        raise stalled(origin, self.obstacle, maxls=self._options.maxls)

    def _acceptable(self, change: float, step: Step) -> bool:
        excess = change - SUFFICIENT_DECREASE * step.slope
        return (
            excess <= 0.0
            or any(excess <= height for height in accumulate(self._drops))
            or not self._options.line_search
        )

    def _resolve_conflict(self, step: Step, rise: float | None) -> None:
        """Longer steps failed, yet the slope has hardly changed: find out which is to blame."""
        origin = step.origin
        if rise is not None:
            check_gradient(self._objective, self._box, origin, self.noise(origin.f))
            # f is noisier than its size suggests, as when it is a difference of large terms.
            if 0.0 < rise <= 1e-6 * max(abs(origin.f), self._first_size):
                self._measured_noise = 8.0 * rise
                return
        if np.array_equal(step.end, origin.x):
            raise stalled(origin, self.obstacle)


def _interpolate(slope: float, change: float) -> float:
    """Return the fraction of a step at which the parabola through the known data is lowest."""
    bend = change - slope
    return min(max(-0.5 * slope / bend, 0.1), 0.5) if bend > 0.0 else 0.5
