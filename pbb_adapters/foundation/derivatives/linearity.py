"""Finding out that a function is linear, so that its slopes are taken once and exactly."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.box import Box
from ..core.outcome import Stop
from ..core.sizes import Sizes
from ..core.vectors import ROUNDING, Vector
from .pattern import Batch, Pattern

#: The first look at a function goes no further than other differences do: this fraction of x.
_GLANCE = 1e-4
#: A test of the slopes moves every variable by up to this fraction of its size.
_PROBE = 1e-2
#: Slopes are taken over this fraction, so that rounding hardly shows in them.
_CHORD = 0.25
#: Slopes are sought if the second difference is below this fraction of the first.
_STRAIGHT = 1e-9
#: Slopes count as exact only if that is below this fraction of their row's largest change.
_EXACT = 2e-10
#: They are taken again once the terms of a row, and so its rounding, have shrunk by this factor.
_SHRUNK = 1e3


class Linearity:
    """Gives the Jacobian of a function for as long as that proves to be constant.

    Two calls rule out a curved function. After that, one call tests the slopes at each point, in
    a direction that moves every variable. The values at the iterates would not do: ``x * y`` is
    linear along them while y stays 0.

    Attributes
    ----------
    jacobian
        None until the function has been found linear, and again once it has been caught out.
    """

    def __init__(
        self, batch: Batch, pattern: Pattern, box: Box, sizes: Sizes, accuracy: float
    ) -> None:
        """Rounding must leave each slope within `accuracy`, in its own units."""
        self._accuracy = accuracy
        self._batch, self._pattern, self._box, self._sizes = batch, pattern, box, sizes
        self._shares = np.random.default_rng(0).uniform(0.5, 1.0, box.lower.size)
        self._tried = False
        self.jacobian: Any = None

    def at(self, x: Vector, values: Vector) -> Any:
        """Return the Jacobian at `x`, where the outputs are `values`, if it is the constant one."""
        promising = not self._tried and self._is_straight(x, values)
        self._tried = True
        try:
            if promising or (self.jacobian is not None and self._has_shrunk(x, values)):
                self._take_slopes(x, values)
            if self.jacobian is not None and not self._still_fits(x, values):
                self.jacobian = None
        except Stop:
            raise
        except Exception:  # so far out, the function may be undefined, as a table is beyond its end
            self.jacobian = None
        return self.jacobian

    def _move(self, x: Vector, lengths: Vector) -> Vector:
        """Return a move of about those `lengths`, towards the side that has more room."""
        above, below = self._box.upper - x, x - self._box.lower
        lengths = self._shares * np.minimum(lengths, np.maximum(above, below))
        return np.where(above >= below, lengths, -lengths)

    def _reach(self, x: Vector) -> Vector:
        """Return sizes that a start near zero does not understate."""
        return np.maximum(self._sizes.at(x), 1.0)

    def _is_straight(self, x: Vector, values: Vector) -> bool:
        move = self._move(x, _GLANCE * self._sizes.at(x))
        middle, end = self._batch(self._box.project(x + part * move) for part in (0.5, 1.0))
        limit = _STRAIGHT * np.abs(end - values) + ROUNDING * np.abs(values)
        return bool(np.all(np.isfinite(limit) & (np.abs(end - 2.0 * middle + values) <= limit)))

    def _take_slopes(self, x: Vector, values: Vector) -> None:
        pattern, ends = self._pattern, self._box.project(x + self._move(x, _CHORD * self._reach(x)))
        changes = pattern.changes(self._batch, x, values, ends, ends != x)
        self._chords = np.where(ends != x, ends - x, np.inf)
        jacobian = pattern.jacobian(changes / pattern.of_variables(self._chords))
        self._magnitudes = abs(jacobian)
        self._first_terms = np.abs(values) + self._magnitudes @ np.abs(x)
        spans = self._magnitudes @ np.abs(ends - x)
        exact = (ROUNDING * self._first_terms <= _EXACT * spans) | (spans == 0.0)
        exact &= ROUNDING * self._first_terms <= self._accuracy * np.abs(self._chords).min()
        # Zero throughout is no sign of a line: it may be a plateau, or rounding.
        usable = exact.all() and spans.any() and np.isfinite(spans).all()
        self.jacobian = jacobian if usable else None

    def _has_shrunk(self, x: Vector, values: Vector) -> bool:
        terms = np.abs(values) + self._magnitudes @ np.maximum(np.abs(x), _PROBE)
        return bool(np.any(self._first_terms > _SHRUNK * terms))

    def _still_fits(self, x: Vector, values: Vector) -> bool:
        end = self._box.project(x + self._move(x, _PROBE * self._reach(x)))
        (there,) = self._batch([end])
        terms = np.abs(values) + self._magnitudes @ np.maximum(np.abs(x), np.abs(end))
        terms += self._first_terms * (1.0 + np.linalg.norm((end - x) / self._chords))
        return bool(np.all(np.abs(there - values - self.jacobian @ (end - x)) <= ROUNDING * terms))
