"""The default way to make a spectral step safe. Nothing in it depends on the units of f."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from itertools import accumulate, islice

import numpy as np

from ..core.box import Box
from ..core.diagnosis import check_gradient, stalled
from ..core.options import Options
from ..core.outcome import Status, Stop, TooCoarse
from ..core.point import Point
from ..core.program import Objective
from ..core.stopping import SUFFICIENT_DECREASE
from .metrics import Metric
from .step import Step

#: The paper's 10 rejects long steps that would have paid off: about 8% more evaluations.
MEMORY = 100
#: Steps in a learned metric are right more often, and a rise is more often a mistake.
LEARNED_MEMORY = 3
#: A step is too short if it keeps this share of its slope (Wolfe), and grows by at most this.
_STEEP, _GROWTH = 0.9, 4.0
#: The most times in one iteration, so that a run to infinity is noticed before it overflows.
_LENGTHENINGS = 8


class LineSearch:
    """Nonmonotone backtracking (Grippo, Lampariello and Lucidi) that survives rounding.

    A trial is accepted if it is sufficiently below the highest of the recent values. Once a
    change in f is no larger than its `noise`, the change is taken from the slopes at both ends
    of the step instead. The window therefore holds changes, not values.
    """

    def __init__(self, objective: Objective, box: Box, options: Options, start: Point) -> None:
        self._objective, self._box, self._options = objective, box, options
        self._drops: deque[float] = deque(maxlen=MEMORY - 1)  # newest first
        self._window = MEMORY
        self._first_size = abs(start.f)
        self._measured_noise = 0.0
        #: The last value that was not finite, while such values keep turning up.
        self.obstacle: float | None = None

    def noise(self, f: float) -> float:
        """Return the noise in the value `f`: as expected, or as seen if that is more."""
        return max(self._objective.noise(f), self._measured_noise)

    def first_length(self, metric: Metric, start: Point) -> float:
        return metric.first_length(start)

    def fallback_length(self, step: Step, end: Point, ss: float, yy: float) -> float:
        """Return a length for use after a step that showed no positive curvature."""
        if 0.0 < yy < math.inf and ss < math.inf:
            return math.sqrt(ss) / math.sqrt(yy)
        return 10.0 * step.length

    def propose(self, metric: Metric, origin: Point, length: float) -> Step:
        self._window = LEARNED_MEMORY if metric.learned else MEMORY
        return metric.step(origin, min(max(length, 1e-305), 1e305))

    def lengthen(self, step: Step, end: Point) -> tuple[Step, Point]:
        """Go on while the slope has hardly changed, so that the pair will show the curvature."""
        with contextlib.suppress(Stop):  # a spent budget must not cost the step that was made
            for _ in range(min(self._options.maxls - 1, _LENGTHENINGS)):
                further = self._further(step, end)
                if further is None:
                    break
                self._drops[0] += end.f - further[1].f
                step, end = further
        return step, end

    def _further(self, step: Step, end: Point) -> tuple[Step, Point] | None:
        end_slope = step.end_slope(end)
        if not end_slope < _STEEP * step.slope:
            return None
        flattening = 1.0 - end_slope / step.slope
        longer = step.longer(1.0 / max(flattening, 1.0 / _GROWTH))
        if not -math.inf < longer.slope < 1.5 * step.slope:  # the bounds are in the way
            return None
        f = self._objective.value(longer.end)
        if not -math.inf < f < end.f:
            return None
        point = self._objective.point(longer.end, f, self._box)
        return (longer, point) if point.finite else None

    def search(self, step: Step) -> Point:
        """Shorten `step` until its end is acceptable, and return that end."""
        objective, origin = self._objective, step.origin
        noise = self.noise(origin.f)
        rise = None  # of the last trial that was rejected for its value
        for trial in range(self._options.maxls):
            if objective.coarse and not objective.resolves(origin.x, step.end):
                raise TooCoarse(Status.NO_PROGRESS, "")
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
            or any(excess <= height for height in accumulate(islice(self._drops, self._window - 1)))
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
