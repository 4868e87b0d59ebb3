"""Measuring the noise of f and of its gradient, for the verdicts."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...foundation.core.point import Point
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.derivatives.noise import measure_noise
from ...foundation.problem.problem import Problem

#: The gradient is compared along steepest descent, over this fraction of the size of x.
_SEGMENT = 1e-4
#: It is smooth if its second difference there is below this fraction of the projected gradient.
_SMOOTH = 0.05
#: Noise is sampled this far apart, relative to x: so close that hardly a kink lies between.
_NOISE_STEP = 1e-12
#: This far apart, if the gradient does not change at all over that.
_COARSE_STEP = 1e-6
#: Noise explains a gradient whose median and largest entry are within these multiples of it. The
#: second is generous, since few samples may understate the noise.
_TYPICAL, _LARGEST = 3.0, 30.0
#: Noise is negligible if a move by `_NEARBY` of x changes the gradient `_RESOLVED` times as much.
_NEARBY, _RESOLVED = 1e-2, 30.0
#: The lowest of many noisy values is up to this many times the noise below the true one.
_EXPLAINED = 4.0


def is_noise(problem: Problem, point: Point, gain: float) -> bool:
    """Measure the noise of f near a point, and return whether it explains a `gain`."""
    steps = math.sqrt(problem.functions.precision) * problem.sizes.at(point.x)

    def values(points: Iterable[Vector]) -> list[float]:
        return [problem.functions.at(x).f for x in points]

    f, rounding = point.evaluation.f, problem.functions.noise(point.fun)
    noise = measure_noise(values, point.x, steps, problem.box, max(rounding, 1e-3 * gain), f)
    return gain <= _EXPLAINED * float(noise[0])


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

    def is_smooth(self) -> bool:
        """Return whether the gradient changes evenly along a short way of steepest descent."""
        point, problem = self._point, self._problem
        slopes = point.projected_gradient() * self._sizes
        if not (size := max_norm(slopes)) > 0.0:
            return True
        move = point.beside(slopes * self._sizes * (-_SEGMENT / size)) - point.x
        middle, end = (self._gradient(problem.box.project(point.x + t * move)) for t in (0.5, 1))
        bend = np.nan_to_num(end - 2.0 * middle + point.g, posinf=0, neginf=0)
        return max_norm(bend * self._weights) <= _SMOOTH * size

    def explaining_noise(self, gtol: float) -> Vector | None:
        """Return the noise in each component, if that explains all that exceeds `gtol`."""
        point = self._point
        noise = self._noise()
        # Kinks packed tightly around x are no less steep nearby, and are not random.
        is_real = self._explains(noise, gtol) and (
            self.resolves(noise) or (self._gradient(point.x) != point.g).any()
        )
        return noise if is_real else None

    def _noise(self) -> Vector:
        problem, x = self._problem, self._point.x
        steps = max(_NOISE_STEP, 30.0 * problem.functions.precision) * self._sizes
        noise: Vector = measure_noise(self._gradients, x, steps, problem.box, 0.0)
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
