"""Measurements behind the verdicts: noise and kinks."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..core.point import Point
from ..core.vectors import Vector, max_norm
from ..derivatives.noise import measure_noise
from ..problem.problem import Problem

#: The gradient is compared along steepest descent, over this fraction of the size of x.
_SEGMENT = 1e-4
#: It is smooth if its second difference there is below this fraction of the projected gradient.
_SMOOTH = 0.05
#: A jump is one that survives this many bisections.
_BISECTIONS = 24
#: Noise is sampled this far apart, relative to x: so close that hardly a kink lies between.
_NOISE_STEP = 1e-12
#: This far apart, if the gradient does not change at all over that.
_COARSE_STEP = 1e-6
#: Noise explains a gradient whose median and largest entry are within these multiples of it. The
#: second is generous, since few samples may understate the noise.
_TYPICAL, _LARGEST = 3.0, 30.0
#: Noise is negligible if a move by `_NEARBY` of x changes the gradient `_RESOLVED` times as much.
_NEARBY, _RESOLVED = 1e-2, 30.0


def value_noise(problem: Problem, point: Point) -> float:
    """Measure the noise of f near a point."""
    steps = math.sqrt(problem.functions.precision) * problem.sizes.at(point.x)

    def values(points: Iterable[Vector]) -> list[float]:
        return [problem.functions.at(x).f for x in points]

    return float(
        measure_noise(values, point.x, steps, problem.box, math.inf, point.evaluation.f)[0]
    )


class Roughness(NamedTuple):
    #: The noise in each component, if that explains all that exceeds the tolerance.
    noise: Vector | None = None
    #: Whether the gradient jumps just ahead.
    kink: bool = False


class GradientProbe:
    """Samples the gradient of the Lagrangian around a point."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self._problem, self._point, self._sizes = problem, point, problem.sizes.at(point.x)
        self._weights = self._sizes * point.free

    def _gradient(self, x: Vector) -> Vector:
        evaluation = self._problem.functions.at(x)
        if not math.isfinite(evaluation.f):
            return np.full_like(x, np.nan)
        return evaluation.lagrangian_gradient(self._point.multipliers)

    def _gradients(self, points: Iterable[Vector]) -> list[Vector]:
        return [self._gradient(x) for x in points]

    def roughness(self, gtol: float) -> Roughness:
        point, problem, weights = self._point, self._problem, self._weights
        slopes = point.projected_gradient() * self._sizes
        if not (size := max_norm(slopes)) > 0.0:
            return Roughness()
        move = point.beside(slopes * self._sizes * (-_SEGMENT / size)) - point.x
        low, high, ends, noise = 0.0, 1.0, (point.g, self._gradient(point.x + move)), None
        for _ in range(_BISECTIONS):
            middle = self._gradient(problem.box.project(point.x + 0.5 * (low + high) * move))
            before, after = np.nan_to_num((middle - ends[0], ends[1] - middle), posinf=0, neginf=0)
            jump = np.abs(after - before) - (0.0 if noise is None else 4.0 * noise)
            if (jump * weights).max() <= _SMOOTH * size:
                return Roughness()
            if noise is None:
                noise = self._noise()
                if self._explains(noise, gtol):
                    # Kinks packed tightly around x are no less steep nearby, and are not random.
                    real = self.resolves(noise) or (self._gradient(point.x) != point.g).any()
                    return Roughness(noise) if real else Roughness(kink=True)
            if max_norm(before * weights) > max_norm(after * weights):
                high, ends = 0.5 * (low + high), (ends[0], middle)
            else:
                low, ends = 0.5 * (low + high), (middle, ends[1])
        return Roughness(kink=True)

    def _noise(self) -> Vector:
        problem, x = self._problem, self._point.x
        steps = max(_NOISE_STEP, 30.0 * problem.functions.precision) * self._sizes
        noise: Vector = measure_noise(self._gradients, x, steps, problem.box, math.inf)
        if noise.any():
            return noise
        # The gradient is rounded more coarsely than its type; or it is constant between kinks.
        noise = measure_noise(self._gradients, x, _COARSE_STEP * self._sizes, problem.box, math.inf)
        return noise * self.resolves(noise)

    def _explains(self, noise: Vector, gtol: float) -> bool:
        slopes = np.abs(self._point.projected_gradient())
        ratios = (slopes / noise)[slopes > gtol]
        return not ratios.size or bool(np.median(ratios) <= _TYPICAL and ratios.max() <= _LARGEST)

    def resolves(self, noise: Vector) -> bool:
        """Return whether `noise` is far below the slopes nearby, so that it leaves x certain."""
        point, sizes = self._point, self._sizes
        near = point.beside(_NEARBY * sizes * np.resize([1.0, -1.0, 1.0], sizes.size))
        change = np.abs(self._gradient(near) - point.g) + np.abs(point.evaluation.gradient())
        return not np.nansum(change * sizes) < _RESOLVED * float(noise @ self._weights)
