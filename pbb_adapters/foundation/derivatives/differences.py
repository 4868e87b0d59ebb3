"""Finite differences that stay inside the bounds, and choose a step for each variable.

Steps follow each variable's size, curvature and the function's noise, in the spirit of Gill,
Murray, Saunders and Wright (1983).
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.sizes import Sizes
from ..core.state import RUN, Arrays, Ledger
from ..core.vectors import Vector
from .derivative import Derivative
from .noise import measure_noise
from .pattern import Batch, Pattern

#: A difference is resolved if it is this many times the noise.
_RESOLVED = 16.0
#: An unresolved step grows by this factor; one that is further than this from its best is redone.
_GROWTH = 30.0
_ATTEMPTS = 5
#: A size below `_SMALL` may be that of an entry which is passing through zero, and too small by up
#: to this factor.
_SMALL, _MOST_DOUBT = 1e-2, 1e4
#: Forward differences shift the solution by about their step, so they cannot judge a move that
#: is shorter than this many of them.
_SHORTEST_MOVE = 300.0


@dataclass(frozen=True)
class StepSizes:
    """What bears on steps: the sizes, and the options `eps`, `finite_diff_rel_step` and `gtol`."""

    sizes: Sizes
    absolute: Vector | None = None
    relative: Vector | None = None
    tolerance: float = 0.0


class Differences:
    """What has been learned about differencing one function: of order 1, then of 2 and 4.

    Attributes
    ----------
    measured_noise
        The noise that was last measured in each output, where it exceeded that of rounding.
    """

    def __init__(self, batch: Batch, pattern: Pattern, box: Box, given: StepSizes) -> None:
        self._batch, self.pattern, self._box, self._given = batch, pattern, box, given
        self._movable = box.lower < box.upper
        self._steps, self._least_forward, self._least_sizes = np.zeros((3, box.lower.size))
        #: The size of each output's terms at the last point, and its largest value so far.
        self._terms: Any = None
        self._largest: Any = 0.0
        #: The last steps of order 2, and 0 where none is known.
        self._central = np.zeros(box.lower.size)
        self._noise_due = False
        self.order = 1
        self.measured_noise: Any = 0.0

    def inherit(self, ledger: Ledger, name: str, outputs: int) -> None:
        """Take the central steps of an earlier solve as a guess; and all, from the same point."""
        shape, each = self._steps.shape, (outputs,)
        if (saved := ledger.take(name, central=shape)) is not None:
            self._central = central = saved["central"]
            # Where those had to be as short as forward ones, these would resolve no step.
            forward = _GROWTH * math.sqrt(sys.float_info.epsilon) * self._given.sizes.typical()
            if ((central > 0.0) & (central < forward)).any():
                self.raise_order()
        vectors = dict.fromkeys(("steps", "least_forward", "least_sizes"), shape)
        saved = ledger.take(RUN + name, order=(), noise=each, largest=each, terms=each, **vectors)
        if saved is not None and saved["order"] in (1, 2, 4):
            self.order, self.measured_noise = int(saved["order"]), saved["noise"]
            self._noise_due = False
            self._largest, self._terms = saved["largest"], saved["terms"]
            self._steps, self._least_forward, self._least_sizes = (saved[k] + 0.0 for k in vectors)

        def whole() -> Arrays:
            own = self._steps, self._least_forward, self._least_sizes
            levels = {"noise": self.measured_noise, "largest": self._largest, "terms": self._terms}
            if self._terms is None or self._noise_due:
                return {}
            levels = {key: np.broadcast_to(level, each) for key, level in levels.items()}
            return {"order": self.order, **dict(zip(vectors, own, strict=True)), **levels}

        ledger.provide(name, lambda: {"central": self._central})
        ledger.provide(RUN + name, whole)

    def raise_order(self) -> bool:
        if self.order >= 4:
            return False
        self.order, self._steps, self._noise_due = 2 * self.order, 0.0 * self._steps, True
        return True

    def resolves(self, origin: Vector, end: Vector) -> bool:
        is_long = np.abs(end - origin) > _SHORTEST_MOVE * self._steps
        return self.order > 1 or bool(np.count_nonzero(is_long))

    def at(
        self, x: Vector, values: Vector, precision: float, forward: Derivative | None = None
    ) -> Derivative:
        """Differentiate at `x`, where the outputs are `values`, known to relative `precision`."""
        sizes = np.maximum(self._given.sizes.at(x), self._least_sizes)
        place = self._batch, self.pattern, self._box, x, values
        result = Derivative(*place, order=self.order, sizes=sizes, precision=precision)
        rounding = precision * (np.abs(values) + (0.0 if self._terms is None else self._terms))
        result.level, result.forward = np.maximum(rounding, self.measured_noise), forward
        if self._noise_due:
            self._measure_noise(result, rounding)
        self._largest = np.fmax(self._largest, np.abs(values))
        (self._forward if self.order == 1 else self._tune)(result)
        terms = abs(result.jacobian).dot(np.abs(x))
        if self.pattern.groups < x.size:
            result.check_pattern(result.level + precision * terms)
        self._terms = np.where(terms < np.inf, terms, 0.0)
        return result

    def _measure_noise(self, at: Derivative, rounding: Vector) -> None:
        self._noise_due = False
        steps = math.sqrt(at.precision) * at.sizes
        found = measure_noise(self._batch, at.x, steps, self._box, rounding, at.values)
        self.measured_noise = np.where(found > rounding, found, 0.0)
        at.level = np.maximum(rounding, self.measured_noise)

    def _usual_steps(self, at: Derivative) -> Vector:
        steps: Vector = at.precision ** (1 / (self.order + 1)) * at.sizes
        if self.order == 2:
            known = np.clip(self._central, steps / _MOST_DOUBT, steps * _MOST_DOUBT)
            steps = np.where(self._central > 0.0, known, steps)
        return steps

    def _users_steps(self, at: Derivative) -> Vector | None:
        """Return the steps that the options ask for, if any, and 0 where they do not."""
        absolute, relative = self._given.absolute, self._given.relative
        if absolute is None and relative is None:
            return None
        steps = at.sizes * (0.0 if relative is None else relative)
        return steps if absolute is None else np.where(at.x + absolute != at.x, absolute, steps)

    def _forward(self, at: Derivative) -> None:
        own, root, pattern = self._users_steps(at), math.sqrt(at.precision), self.pattern
        steps = np.maximum(root * at.sizes, self._least_forward)
        self._steps = steps = steps if own is None else np.where(own > 0.0, own, steps)
        at.place_forward(self._movable, steps)
        if self._terms is not None:
            return
        # A start near zero understates a variable's size: grow a step that changes nothing.
        pending, grown = self._movable & (own is None or own == 0.0), steps + 1e-300
        while pending.any():
            changes = np.abs(at.slopes) * pattern.of_variables(grown)
            resolved = pending & pattern.largest(
                changes > _RESOLVED**2 * pattern.of_outputs(at.level)
            )
            found = resolved & (grown > steps + 1e-300)
            self._least_sizes[found] = np.minimum(grown / root, 1.0)[found]
            self._least_forward[found] = steps[found] = grown[found]
            grown = grown * _GROWTH**2
            pending &= ~resolved & (grown <= at.longest_steps)
            at.place(pending, grown)
        self._doubt_small_sizes(at)

    def _doubt_small_sizes(self, at: Derivative) -> None:
        """Raise a small size towards the move that would change an output by its own terms."""
        terms = np.abs(at.values) + abs(at.jacobian) @ np.abs(at.x) + 1e-300
        rates = self.pattern.largest(np.abs(at.slopes) / self.pattern.of_outputs(terms))
        sizes = np.minimum(_MOST_DOUBT * at.sizes, 1.0 / np.maximum(rates, 1.0))
        doubted = (at.sizes < _SMALL) & (sizes > np.maximum(_GROWTH * at.sizes, self._least_sizes))
        self._least_sizes[doubted] = sizes[doubted]

    def _tune(self, at: Derivative) -> None:
        """Place stencils whose steps are near the best that their own curvature suggests."""
        own, precision = self._users_steps(at), at.precision
        shortest = precision**0.75 * np.maximum(np.abs(at.x), 1e-6 * at.sizes)
        longest, usual = at.longest_steps, self._usual_steps(at)
        if own is not None:  # kept, unless rounding would then exceed the tolerance
            given = own > 0.0
            needed = _RESOLVED * np.max(at.level) / (self._given.tolerance or math.inf)
            longest = np.where(given, np.maximum(own, np.minimum(longest, needed)), longest)
            shortest, usual = np.where(given, own, shortest), np.where(given, own, usual)
        steps, pending = np.where(self._steps > 0.0, self._steps, usual), self._movable.copy()
        for _ in range(_ATTEMPTS):
            steps = np.minimum(np.maximum(steps, shortest), longest)
            at.place(pending, steps)
            used = np.abs(at.stencils.steps)
            self._steps = best = np.minimum(np.maximum(self._best_steps(at), shortest), longest)
            pending &= (best < used / _GROWTH) | ((best > 0.3 * _GROWTH * used) & (used == steps))
            if not pending.any():
                break
            steps = best
        if self.order == 2:
            self._central = self._steps

    def _best_steps(self, at: Derivative) -> Vector:
        steps, precision, order = np.abs(at.stencils.steps), at.precision, self.order
        pattern = self.pattern
        linear = np.abs(at.slopes) * pattern.of_variables(steps)
        quadratic = np.abs(at.stencils.second_derivative()) * pattern.of_variables(steps) ** 2
        level = pattern.of_outputs(at.level) + precision * (linear + quadratic) + 1e-300
        clarity = pattern.largest(quadratic / level)
        # A straight line needs no longer step once its slope is precise.
        precise = pattern.every((linear > level * precision ** (-2 / 3)) | (linear == 0.0))
        straight = np.where(precise & (pattern.largest(linear) != 0.0), steps, _GROWTH * steps)
        # Over `unit`, curvature changes f by its noise. Over `span`, curvature itself may change.
        unit = steps / np.sqrt(clarity)
        shares = quadratic / (pattern.of_outputs(self._largest) + quadratic + 1e-300)
        fraction = np.maximum(pattern.largest(shares), 1e-300)
        span = np.minimum(unit / math.sqrt(precision), steps / np.sqrt(fraction))
        ratio = (np.minimum(span, at.sizes) / unit) ** ((order - 1) / (order + 1))
        best = np.where(clarity < _RESOLVED, straight, unit * np.maximum(_RESOLVED, ratio))
        return np.where(pattern.every(np.isfinite(linear + quadratic)), best, steps / _GROWTH**2)
