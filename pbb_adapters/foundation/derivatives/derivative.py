"""The differences of one function at one point, with what is known of their error."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.evaluation import GradientError
from ..core.vectors import Mask, Vector
from .pattern import Batch, Pattern
from .stencil import Stencils

#: No step exceeds this fraction of its variable's size, or of 1 if that is more.
_LONGEST = 1e-2


class Derivative:
    """Stencils of one order around `x`.

    Attributes
    ----------
    slopes
        The entries of the pattern. Those of a fixed variable are zero.
    level
        The noise in each output.
    forward
        Forward differences at the same point, if any were taken before these.
    """

    slopes: Vector
    level: Vector
    forward: Derivative | None = None

    def __init__(
        self,
        batch: Batch,
        pattern: Pattern,
        box: Box,
        x: Vector,
        values: Vector,
        *,
        order: int,
        sizes: Vector,
        precision: float,
    ) -> None:
        self._batch, self._pattern, self._box = batch, pattern, box
        self.x, self.values, self.sizes, self._spread = x, values, sizes, pattern.of_variables
        self.order, self.precision = order, precision
        self.stencils = Stencils(batch, pattern, box, x, values)

    @property
    def jacobian(self) -> Any:
        return self._pattern.jacobian(self.slopes)

    @property
    def longest_steps(self) -> Vector:
        return _LONGEST * np.maximum(self.sizes, 1.0)

    def place_forward(self, which: Mask, steps: Vector) -> None:
        """Do what `place` does for the first steps of order 1, but faster where nothing is odd."""
        if (slopes := self.stencils.forward(steps)) is not None:
            self.slopes = slopes
            if math.isfinite(np.add.reduce(slopes, None)):
                return
            which, steps = ~self._pattern.every(np.isfinite(slopes)), -steps
            self._try(which, np.maximum(steps, self._box.lower - self.x), False)
        else:
            self.place(which, steps)

    def place(self, which: Mask, steps: Vector) -> None:
        """Give some variables the best stencil that fits in the box and the function's domain."""
        above, below = self._box.upper - self.x, self.x - self._box.lower
        reach = 1 if self.order == 1 else self.order + 2  # with the points that `error` adds
        up, down = np.minimum(steps, above / reach), -np.minimum(steps, below / reach)
        sides = (np.where(up >= -down, up, down), np.where(up >= -down, down, up))
        pending = which
        if self.order > 1:
            fits = which & (np.minimum(above, below) >= steps * reach / 2)
            pending = which & ~self._try(fits, steps, True)
        for side in sides:
            if np.count_nonzero(pending) or side is sides[0]:
                pending = pending & ~self._try(pending & (side != 0.0), side, False)

    def _try(self, which: Mask, steps: Vector, central: bool) -> Mask:
        """Place stencils, and mark those that gave finite slopes."""
        self.stencils.place(which, steps, central)
        self.slopes = self.stencils.derivative(self.order)
        return which & self._pattern.every(np.isfinite(self.slopes))

    def check_pattern(self, noise: Vector) -> None:
        """Test a sparse pattern, in a direction that moves all variables unevenly."""
        shares = np.random.default_rng(0).uniform(0.2, 1.0, self.x.size)
        end = self._box.project(self.x + shares * self.stencils.steps)
        self._pattern.check(self._batch, self.x, self.values, end, self.slopes, noise)

    def _weighted(self, entries: Vector, weights: Vector) -> Vector:
        factors = self._pattern.of_outputs(np.abs(weights))
        return self._pattern.total(np.where(factors > 0.0, entries * factors, 0.0))

    @cached_property
    def _noise(self) -> Vector:
        # No representable x may have a smaller slope than this.
        rounding = self.precision * np.abs(self._spread(self.x) * self.stencils.second_derivative())
        return (
            self.stencils.noise_gain(self.order) * self._pattern.of_outputs(self.level) + rounding
        )

    def noise(self, weights: Vector) -> Vector:
        """Return the noise in the gradient of the weighted outputs. The order must exceed 1."""
        return self._weighted(self._noise, weights)

    def _gaps(self, forward: Derivative) -> Vector:
        """Return how far forward differences are from these, but for what curvature adds."""
        bias = 0.5 * self._spread(forward.stencils.steps) * self.stencils.second_derivative()
        gaps: Vector = np.abs(forward.slopes - bias - self.slopes)
        return gaps

    def error(self, weights: Vector, negligible: float) -> GradientError:
        """Estimate the error in the gradient of the weighted outputs.

        The gap to forward differences bounds it for free. Unless that is `negligible`, the order
        is raised.
        """
        stencils, pattern, noise = self.stencils, self._pattern, self._noise
        unused, sizes = pattern.of_outputs(weights == 0.0), self._spread(self.sizes)
        nearby = np.abs(self.slopes) + np.abs(stencils.second_derivative()) * sizes
        error, rough = np.full_like(noise, np.inf), np.zeros_like(noise)
        if (forward := self.forward) is not None:
            levels = pattern.of_outputs(self.level)
            error = self._gaps(forward) + forward.stencils.noise_gain(1) * levels + noise
        if not np.all(self._weighted(error, weights) <= negligible):
            steps = self._spread(np.where(stencils.steps != 0.0, np.abs(stencils.steps), np.inf))
            rough = np.maximum(
                stencils.roughness() - 8.0 * pattern.of_outputs(self.level) / steps, 0.0
            )
            error = np.abs(stencils.derivative(self.order + 2) - self.slopes) + noise
        return GradientError(
            self._weighted(np.where(np.isnan(error + rough), np.inf, error + rough), weights),
            pattern.every(unused | (rough <= noise)),
            pattern.every(unused | (error <= 1e-3 * nearby)),
        )

    def hessian(self, weights: Vector, tangents: Vector | None = None) -> Vector:
        """Return the Hessian of the weighted outputs, from second differences.

        With `tangents`, it is right only on the span of their rows, and costs that much less.
        """
        above, below = self._box.upper - self.x, self.x - self._box.lower
        # Steps for a slope leave few digits in a second difference, so these are longer.
        factor = self.precision ** (-1 / 4 if self.order == 1 else -1 / 12)
        steps = np.minimum(factor * np.abs(self.stencils.steps), self.longest_steps)
        steps = np.minimum(steps, np.maximum(above, below) / (2 if tangents is None else 4))
        sides = [np.where(above >= 2 * steps, steps, -steps)]
        if (steps > 0.1 * _LONGEST * self.sizes).any():  # one side alone would be too biased
            sides.append(np.where(below >= 2 * steps, -steps, steps))
        matrices = []
        for side in sides:
            side = (self.x + side) - self.x
            inverse = 1.0 / np.where(side != 0.0, side, np.inf)
            basis = np.eye(side.size)[side != 0.0]
            if tangents is not None:
                basis = np.linalg.qr((tangents * np.abs(inverse)).T)[0].T * np.sign(side)
            dual = basis * inverse
            matrices.append(dual.T @ self._second_differences(basis * side, weights) @ dual)
        mean: Vector = np.mean(matrices, axis=0)
        return mean

    def _second_differences(self, moves: Vector, weights: Vector) -> Vector:
        """Return them for each pair of `moves`, from the nearest point that has room for all."""
        box, used = self._box, weights != 0.0

        def values(points: Iterable[Vector]) -> Vector:
            outputs = self._batch(box.project(point) for point in points)
            return np.array([weights[used] @ (each - self.values)[used] for each in outputs])

        least, most = 2.0 * moves.min(axis=0, initial=0.0), 2.0 * moves.max(axis=0, initial=0.0)
        base = np.clip(self.x, box.lower - least, box.upper - most)
        level = 0.0 if np.array_equal(base, self.x) else values([base])[0]
        rows, columns = np.tril_indices(len(moves))
        single = values(base + move for move in moves)
        double = values(base + moves[i] + moves[j] for i, j in zip(rows, columns, strict=True))
        matrix = np.zeros((len(moves), len(moves)))
        matrix[rows, columns] = matrix[columns, rows] = (
            double - single[rows] - single[columns] + level
        )
        return matrix
