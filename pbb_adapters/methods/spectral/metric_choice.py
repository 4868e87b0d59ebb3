"""The metric of a solve, and the length of its memory."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ...foundation.core.point import Point
from ...foundation.core.state import RUN
from ...foundation.core.vectors import max_norm
from ...foundation.derivatives.hessian import Hessian
from ...foundation.problem.problem import Problem
from .inverse_hessian import InverseHessian
from .learned import LearnedMetric
from .metrics import Metric, Preconditioned, Scaling

#: A step multiplies each entry of a pair this many times. It may take as long as an evaluation.
_WORK_PER_ENTRY = 5
#: The range of the default memory.
_FEWEST_PAIRS, _MOST_PAIRS = 5, 200
#: A start with an entry further from 1 than this many powers of ten hints at odd units.
_ODD_DECADES = 2.0
#: The first step then moves a variable by at most this fraction of its start.
_FIRST_MOVE = 0.3
#: Among more variables than this, some are always near 0, and the hint must be a clear one.
_FEW = 100
_SAMPLE = 1000
#: An inherited metric fits if it holds the curvature along the gradient to within this factor.
_MISFIT = 12.0
#: The steps of conjugate gradients that find the curvature which it holds.
_INVERSION_STEPS = 15


class MetricChoice:
    """The metric that the options set, until the learned one has seen its first pair.

    Attributes
    ----------
    learned
        None with ``memory=0``.
    length
        The last step length of the rule in `current`.
    is_inherited
        Whether the solve has begun with an earlier one's metric, which fits its function.
    """

    is_inherited = False

    def __init__(self, problem: Problem) -> None:
        options, n = problem.options, problem.box.lower.size
        scale, self.length = options.scale_for(n), 1.0
        self.fixed = Metric() if scale is None else Scaling(scale)
        if options.preconditioner is not None:
            self.fixed = Preconditioned(options.preconditioner, n, problem.budget)
        affordable = int(problem.functions.work / _WORK_PER_ENTRY / max(n, 1))
        default = max(min(affordable, _MOST_PAIRS), _FEWEST_PAIRS)
        self._memory, self._n = default if options.memory is None else options.memory, n
        self._sizes, ledger = problem.sizes, problem.ledger
        self.forget()
        self._inherited_length = 0.0
        saved = ledger.take("metric", unit=(), first_scale=(), length=())
        if saved is not None and self.learned is not None and saved["length"] > 0.0:
            self.learned.restore(saved)
            self.length = float(saved["length"])
        if (plain := ledger.take(RUN + "rule", length=())) and not self._memory:
            self._inherited_length = max(float(plain["length"]), 0.0)
        ledger.provide(RUN + "rule", lambda: {"length": self.length})

    def take_inherited_length(self) -> float:
        """Return, once, the plain rule's length where an earlier solve was cut off; or else 0."""
        length, self._inherited_length = self._inherited_length, 0.0
        return length

    def forget(self) -> None:
        """Drop all that was learned."""
        self.learned = LearnedMetric(self.fixed, self._memory, self._n) if self._memory else None

    def forget_pairs(self) -> None:
        """Keep only the diagonal, since the function has changed."""
        if self.learned is not None:
            self.learned.forget_pairs()

    @property
    def current(self) -> Metric:
        return self.learned if self.learned is not None and self.learned.ready else self.fixed

    def inverse_hessian(self) -> InverseHessian:
        return InverseHessian(self._n, self.current, self.length)

    def start_from(self, problem: Problem, start: Point) -> bool:
        """Choose the first metric. Return whether it is an earlier solve's, and fits."""
        fits = self.current.learned and (
            problem.goes_on or _fits(problem, start, self.inverse_hessian())
        )
        self.is_inherited = fits
        if not fits:
            self.forget()
            if problem.options.first_step is None:
                self._take_units(start)
        return fits

    def _take_units(self, start: Point) -> None:
        """Begin in the units that the start implies, if they are odd and its gradient agrees."""
        if not self._memory or type(self.current) is not Metric:
            return
        sample = slice(None, None, 1 + self._n // _SAMPLE)
        whole, leftovers = start.x, self._sizes.leftovers
        if leftovers.size:
            whole = whole.copy()
            whole[leftovers] = 0.0
        x, slopes = whole[sample], np.abs(start.g[sample])
        decades, used = np.log10(np.abs(x) + (x == 0.0)), slopes > 0.0
        if not (_ODD_DECADES < max_norm(decades) < 100.0 and used.any()):
            return
        plain, scaled = np.log10(slopes[used]), np.log10(slopes[used]) + decades[used]
        evener = scaled.std() < 0.7 * plain.std() and decades.std() > 1.0
        if np.ptp(scaled) <= np.ptp(plain) + 1.0 if self._n <= _FEW else evener:
            self.fixed = Scaling(_FIRST_MOVE * np.where(whole != 0.0, np.abs(whole), 1.0))
            self.forget()


def _fits(problem: Problem, start: Point, metric: InverseHessian) -> bool:
    """Compare a metric with the Hessian, at the cost of one gradient.

    Its own steps would not do: they avoid the directions in which it is too stiff.
    """
    free, s = start.free, start.projected_gradient() / start.norm
    if not np.isfinite(s).all():
        return False
    y = Hessian(problem, start).times(s) * free
    restricted = LinearOperator(metric.shape, lambda v: metric @ v * free, dtype=float)
    held, met = s @ cg(restricted, s, maxiter=_INVERSION_STEPS)[0], s @ y
    return bool(met > 0.0 and np.maximum(held, y @ (metric @ y)) <= _MISFIT * met)
