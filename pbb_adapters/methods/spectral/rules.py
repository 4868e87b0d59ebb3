"""Step rules: from three inner products to the length of the next step.

With s the last change in x and y the last change in the gradient, a rule is fed
``ss = s.s``, ``sy = s.y`` and ``yy = y.y``. The long Barzilai-Borwein step (BB1) is
``ss / sy``, the short one (BB2) is ``sy / yy``, and their ratio is the squared cosine of the
angle between s and y. Every rule here works on these ratios, never on products of the inputs,
so nothing overflows or underflows while the step itself is representable.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Protocol

from ...foundation.options import parsing

#: The width of the range of m in the learned metric.
_NARROW_RANGE = 0.5


class StepRule(Protocol):
    """What the solver needs from a step rule.

    Each solve makes a fresh rule, so a rule may keep state. If it also has a method
    ``skip()``, that is called in place of `step` after a step with ``s.y <= 0``.
    """

    def step(self, ss: float, sy: float, yy: float) -> float:
        """Return the next step length, a positive number.

        The arguments are positive and finite. They may share a common factor, which keeps
        them in range, so only their ratios have a meaning.
        """


def _steps(ss: float, sy: float, yy: float) -> tuple[float, float, float]:
    """Return the long step, the short step and the squared cosine, kept in (0, 1]."""
    long, short = ss / sy, sy / yy
    cos2 = short / long
    return long, short, cos2 if 1e-300 < cos2 < 1.0 else min(max(cos2, 1e-300), 1.0)


def interpolated_step(long: float, short: float, m: float) -> float:
    """Return the PBB step 1/a, where a minimises ``|a**m s - a**(m-1) y|``.

    a is the positive root of ``m ss a**2 - (2m-1) sy a + (m-1) yy``. The usual formula cancels
    for m < 1/2, so the conjugate form is taken there.
    """
    cos2 = short / long
    cosine = math.sqrt(cos2 if 1e-300 < cos2 < 1.0 else min(max(cos2, 1e-300), 1.0))
    middle = (2.0 * m - 1.0) * cosine
    root = math.sqrt(middle * middle + 4.0 * m * (1.0 - m))
    if m < 0.5:
        return short * ((root - middle) / (2.0 * (1.0 - m) * cosine))
    return long * (2.0 * m * cosine / (middle + root))


class PBB:
    """The parameterized step of Xu, between the short step (m = 0) and the long one (m = 1).

    Unless `m` is fixed, ``m = zeta**q / (curvature + zeta**q)``, with
    ``zeta = cos**4 / previous cos**2`` and ``curvature = sy / ss``. That sum depends on the
    units of f, so `scale_free` divides the curvature by the smallest one seen so far, and by
    1e4. Without that constant, ill-conditioned problems get too few long steps.
    """

    def __init__(self, q: float = 8, m: float | None = None, *, scale_free: bool = True) -> None:
        self._q = parsing.number("q", q, above=0)
        self._fixed = m is not None
        self.m = math.nan if m is None else parsing.number("m", m, least=0, most=1)
        self._scale_free = scale_free
        self._longest = 0.0 if scale_free else 1.0
        self._weight = 1e-4 if scale_free else 1.0
        self._previous_cos2, self._narrow = 0.5, False

    def narrow(self) -> None:
        """Keep the adaptive m near 1/2, for a metric whose secant pairs already give long steps."""
        self._narrow = True

    def step(self, ss: float, sy: float, yy: float) -> float:
        long, short, cos2 = _steps(ss, sy, yy)
        if not self._fixed:
            if self._scale_free and long > self._longest:
                self._longest = long
            log_zeta = 2.0 * math.log(cos2) - math.log(self._previous_cos2)
            curvature = self._weight * (self._longest / long)
            exponent = math.log(curvature if curvature > 1e-300 else 1e-300) - self._q * log_zeta
            m = 1.0 / (1.0 + math.exp(exponent)) if exponent < 700.0 else 0.0
            if self._narrow:
                self.m = 0.5 + _NARROW_RANGE * (m - 0.5)
            else:
                self.m = m if m >= 1e-8 else 0.0  # the paper's truncation to the short step
            self._previous_cos2 = cos2
        return interpolated_step(long, short, self.m)


class BB1:
    """The long step of Barzilai and Borwein."""

    def step(self, ss: float, sy: float, yy: float) -> float:
        return ss / sy


class BB2:
    """The short step of Barzilai and Borwein."""

    def step(self, ss: float, sy: float, yy: float) -> float:
        return sy / yy


class ABB:
    """Zhou, Gao and Dai: the short step when cos**2 is under `threshold`, else the long one."""

    def __init__(self, threshold: float = 0.15) -> None:
        self._threshold = parsing.number("threshold", threshold, least=0, most=1)

    def step(self, ss: float, sy: float, yy: float) -> float:
        long, short, cos2 = _steps(ss, sy, yy)
        return short if cos2 < self._threshold else long


class ABBmin:
    """Frassoldati, Zanni and Zanghirati: as ABB, with the least of `window` short steps.

    `store_zeros` enters a zero after negative curvature, which the paper's tables need.
    """

    _shrink = _grow = 1.0

    def __init__(
        self, threshold: float = 0.8, window: int = 10, *, store_zeros: bool = False
    ) -> None:
        self._threshold = parsing.number("threshold", threshold, least=0, most=1)
        self._shorts: deque[float] = deque(maxlen=parsing.count("window", window, least=1))
        self._store_zeros = store_zeros

    def step(self, ss: float, sy: float, yy: float) -> float:
        long, short, cos2 = _steps(ss, sy, yy)
        self._shorts.append(short)
        if cos2 < self._threshold:
            self._threshold *= self._shrink
            return min(self._shorts)
        self._threshold *= self._grow
        return long

    def skip(self) -> None:
        if self._store_zeros:
            self._shorts.append(0.0)


class ABBbon(ABBmin):
    """Bonettini, Zanella and Zanni: ABBmin with a threshold that adapts."""

    _shrink, _grow = 0.9, 1.1

    def __init__(
        self, threshold: float = 0.5, window: int = 10, *, store_zeros: bool = False
    ) -> None:
        super().__init__(threshold, window, store_zeros=store_zeros)


class ATC:
    """Dai, Huang and Liu: the last step clipped to [short, long]; long once in each `cycle`."""

    def __init__(self, cycle: int = 8, *, scale_free: bool = True) -> None:
        self._cycle = parsing.count("cycle", cycle, least=1)
        self._previous = math.inf if scale_free else 1.0
        self._taken = 0

    def step(self, ss: float, sy: float, yy: float) -> float:
        self._taken += 1
        long, short, _ = _steps(ss, sy, yy)
        restart = self._taken % self._cycle == 0
        self._previous = long if restart else min(max(self._previous, short), long)
        return self._previous

    def skip(self) -> None:
        self._taken += 1


class TBB:
    """Ferrandi, Hochstenbach and Krejic: the harmonic step with target -cot(theta).

    The target is subtracted from a curvature; `scale_free` measures it in units of the largest
    curvature seen so far.
    """

    def __init__(self, *, scale_free: bool = True) -> None:
        self._scale_free = scale_free
        self._unit = math.inf if scale_free else 1.0

    def step(self, ss: float, sy: float, yy: float) -> float:
        long, short, cos2 = _steps(ss, sy, yy)
        if self._scale_free:
            self._unit = min(self._unit, short)
        # (sy - target ss) / (yy - target sy), multiplied through by sin(theta).
        sine = math.sqrt(1.0 - cos2)
        weight = math.sqrt(cos2) * min(long / self._unit, 1e300)
        return short * ((sine + weight) / (sine + weight * cos2))


class BBQ:
    """Huang, Dai and Liu: alternation with a step that ends a 2-D quadratic exactly."""

    def __init__(self, threshold: float = 0.2, factor: float = 1.02) -> None:
        self._threshold = parsing.number("threshold", threshold, least=0, most=1)
        self._factor = parsing.number("factor", factor, least=1)
        self._previous: tuple[float, float] | None = None

    def step(self, ss: float, sy: float, yy: float) -> float:
        long, short, cos2 = _steps(ss, sy, yy)
        previous, self._previous = self._previous, (long, short)
        if cos2 > self._threshold:
            self._threshold *= self._factor
            return long
        self._threshold /= self._factor
        if previous is None:
            return short
        return min(short, previous[1], terminating_step(*previous, long, short))

    def skip(self) -> None:
        self._previous = None


def terminating_step(old_long: float, old_short: float, long: float, short: float) -> float:
    """Return 1/(largest eigenvalue) of the 2-D quadratic that fits two iterations, or inf."""
    # In units of the short step, so that no product leaves the range of a float.
    old_long, old_short, long = old_long / short, old_short / short, long / short
    denominator = old_short * (old_long - long)
    if denominator == 0.0:
        return math.inf
    product = (old_short - 1.0) / denominator
    total = (old_long * old_short - long) / denominator
    discriminant = total * total - 4.0 * product
    if not discriminant >= 0.0:
        return math.inf
    eigenvalue = 0.5 * (total + math.sqrt(discriminant))
    return short / eigenvalue if 0.0 < eigenvalue < math.inf else math.inf


RULES: dict[str, Callable[..., StepRule]] = {
    rule.__name__.lower(): rule for rule in (PBB, BB1, BB2, ABB, ABBmin, ABBbon, ATC, TBB, BBQ)
}
