"""When a run takes up the learned metric. Only counts and curvatures decide, never the clock."""

from __future__ import annotations

import math

import numpy as np

from ..core.point import Point
from ..core.problem import Problem
from ..core.vectors import two_norm
from .diagonal import DiagonalFit
from .learned import LearnedMetric
from .metrics import Metric, Preconditioned, Scaling
from .step import Step

#: Up to this many variables, the cost of an iteration is Python's and not that of the arrays.
SMALL = 100
#: The pairs of a small problem, and of a large one. In between, their entries are held constant.
_MOST_PAIRS, _FEWEST_PAIRS, _PAIR_ENTRIES = 30, 5, 10_000
#: A larger `memory` is cut to this: such old pairs no longer describe the function.
_PAIR_LIMIT = 200
#: A start with an entry further from 1 than this many powers of ten hints at odd units. The first
#: step then moves a variable by at most the share `_FIRST_MOVE` of its start.
_ODD_DECADES, _FIRST_MOVE = 2.0, 0.3
#: The variables that are watched for signs of uneven scales.
_SAMPLE = 1000
#: Scales are uneven if the logarithms of the fitted diagonal have this standard deviation; or if
#: that diagonal brings s and y so much closer in angle that their squared cosine grows this much.
#: Chance alone gives up to 0.8 and 3 on even problems.
_UNEVEN_SPREAD, _UNEVEN_GAIN = 0.9, 3.5
#: The fixed metric is slow once this many steps have failed to cut the gradient tenfold.
_SLOW = 30
#: A preconditioner gets fewer steps, since the cost of the pairs is small beside its own.
_SLOW_PRECONDITIONED = 6


def fixed_metric(problem: Problem) -> Metric:
    """Return the metric that the options set."""
    options, n = problem.options, problem.box.lower.size
    if options.preconditioner is not None:
        return Preconditioned(options.preconditioner.product(n, problem.budget))
    scale = options.scale_for(n)
    return Metric() if scale is None else Scaling(scale)


class MetricChoice:
    """The metric of one solve: the fixed one, until the learned one is ready.

    Attributes
    ----------
    length
        The last step length of the rule in `current`.
    """

    def __init__(self, problem: Problem) -> None:
        options, n = problem.options, problem.box.lower.size
        self.fixed, self.length, self._n = fixed_metric(problem), 1.0, n
        self._learned: LearnedMetric | None = None
        self._probe: _Probe | None = None
        self._last_digit, self._waited = math.inf, 0
        if options.memory is not None:
            self._memory = min(options.memory, max(2 * n, _MOST_PAIRS), _PAIR_LIMIT)
        else:
            self._memory = min(max(_PAIR_ENTRIES // max(n, 1), _FEWEST_PAIRS), _MOST_PAIRS)
        #: Whether the next step will be learned from.
        self.learning = self._memory > 0 and (options.memory is not None or n <= SMALL)
        if self._memory and not self.learning and options.preconditioner is None:
            self._probe = _Probe(self.fixed, n)

    def start_from(self, start: Point) -> None:
        """Begin in the units that the start implies, if they are odd and its gradient agrees."""
        if not self._memory or type(self.fixed) is not Metric:
            return
        sample = slice(None, None, 1 + self._n // _SAMPLE)
        x, slopes = start.x[sample], np.abs(start.g[sample])
        decades, used = np.log10(np.where(x != 0.0, np.abs(x), 1.0)), slopes > 0.0
        if not (used.any() and _ODD_DECADES < np.abs(decades).max() < 100.0):
            return
        plain, scaled = np.log10(slopes[used]), np.log10(slopes[used]) + decades[used]
        # Among many variables some are always near 0, so the gradient must clearly even out.
        evener = scaled.std() < 0.7 * plain.std() and decades.std() > 1.0
        if np.ptp(scaled) <= np.ptp(plain) + 1.0 if self._n <= SMALL else evener:
            sizes = np.where(start.x != 0.0, np.abs(start.x), 1.0)
            self.fixed, self.learning = Scaling(_FIRST_MOVE * sizes), True

    @property
    def current(self) -> Metric:
        return self._learned if self._learned is not None and self._learned.ready else self.fixed

    def learner(self, step: Step, end: Point) -> Metric:
        """Return the metric that is to measure a step which has just been taken."""
        if self._memory and not self.learning:
            uneven = self._probe is not None and self._probe.finds_uneven(step.origin, end)
            self.learning = uneven or self._is_slow(end)
        if not self.learning:
            return self.fixed
        if self._learned is None:
            self._learned, self._probe = LearnedMetric(self.fixed, self._memory, self._n), None
        return self._learned

    def _is_slow(self, end: Point) -> bool:
        self._waited += 1
        if self._waited % 3 == 0 and end.norm < 0.1 * self._last_digit:  # a norm costs passes
            self._last_digit, self._waited = end.norm, 0
        return self._waited >= (_SLOW_PRECONDITIONED if self._probe is None else _SLOW)

    def forget(self) -> None:
        """Drop all that was learned, since the run has gone astray."""
        self._learned = None

    def forget_pairs(self) -> None:
        """Keep only the diagonal, since the function has changed."""
        if self._learned is not None:
            self._learned.forget_pairs()


class _Probe:
    """Fits the diagonal on a sample of the variables, and tries it on each next pair."""

    def __init__(self, fixed: Metric, n: int) -> None:
        # Multiples of the golden ratio fall in step with no grid and no block.
        spread = np.arange(_SAMPLE) * (0.5 * (math.sqrt(5.0) - 1.0)) % 1.0
        self._sample = np.arange(n) if n <= _SAMPLE else np.sort((spread * n).astype(np.intp))
        self._scale = fixed.scale[self._sample] if isinstance(fixed, Scaling) else 1.0
        self._fit = DiagonalFit(np.ones(self._sample.size))
        self._log_gain, self._unit = 0.0, math.nan

    def finds_uneven(self, origin: Point, end: Point) -> bool:
        at = self._sample
        s = (end.x[at] - origin.x[at]) / self._scale
        y = (end.g[at] - origin.g[at]) * self._scale * (s != 0.0)
        s_size, y_size = two_norm(s), two_norm(y)
        if not (0.0 < s_size < math.inf and 0.0 < y_size < math.inf):
            return False
        s /= s_size
        y /= y_size
        ss, yy = self._fit.sizes(s, y)
        # ss * yy is 1 in the fixed metric, and falls as the squared cosine of s and y grows.
        self._log_gain += 0.25 * (-math.log(ss * yy) - self._log_gain)
        self._fit.learn(s, y)
        return (
            self._log_gain > math.log(_UNEVEN_GAIN)
            or float(np.log(self._fit.entries).std()) > _UNEVEN_SPREAD
        )
