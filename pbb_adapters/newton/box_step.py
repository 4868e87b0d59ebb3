"""A damped Newton step on the free variables, for problems too ill-conditioned for a step rule."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import lsq_linear

from ..core.box import Box
from ..core.budget import Budget
from ..core.diagnosis import unbounded
from ..core.options import Options
from ..core.point import Point
from ..core.program import Objective
from ..core.stopping import SUFFICIENT_DECREASE
from ..core.vectors import Vector, max_norm
from .hessian import Hessian
from .preconditioner import precondition

#: Up to this many free variables the Hessian is formed; above, conjugate gradients are used.
DENSE_LIMIT = 100


class Newton:
    """Takes steps whose damping keeps them within about `_radius` times the size of x."""

    def __init__(self, objective: Objective, box: Box, options: Options, budget: Budget) -> None:
        self._objective, self._box, self._budget = objective, box, budget
        self._scale = options.scale_for(box.lower.size)
        self._radius, self._forcing = 10.0, 0.1

    def step(self, point: Point, noise: float) -> Point | None:
        """Return a better point, or None."""
        box = self._box
        free = np.flatnonzero(~box.held(point.x, point.g) & (box.lower < box.upper))
        x, gradient = point.x[free], point.g[free]
        if not gradient.any():
            return None
        below, above = box.lower[free] - x, box.upper[free] - x
        typical = np.minimum(1.0, above - below) if self._scale is None else self._scale[free]
        sizes = np.maximum(np.abs(x), typical)
        probes = np.maximum(np.abs(x), 0.1 * typical)
        hessian = Hessian(self._objective, box, point, free, probes, self._budget)
        damping = max_norm(gradient * sizes) / self._radius / sizes / sizes

        direction = np.zeros_like(point.x)
        if free.size <= DENSE_LIMIT:
            direction[free] = _bounded_step(hessian.dense(), damping, gradient, below, above)
        else:
            direction[free] = _truncated_step(hessian, damping, gradient, self._forcing)
        end, length = _search(self._objective, box, point, direction, noise)
        if end is not None:
            self._radius = min(self._radius * (10.0 if length >= 0.5 else 0.3), 1e12)
            self._forcing = min(max(end.norm / point.norm, 1e-3), 0.1) if length >= 0.5 else 0.1
            if box.escape(end.x) > 1e100:
                raise unbounded()
        return end


def _bounded_step(
    matrix: Vector, damping: Vector, gradient: Vector, below: Vector, above: Vector
) -> Vector:
    """Minimise the quadratic model within the bounds, with negative curvature turned positive."""
    scale = 1.0 / np.sqrt(np.abs(matrix.diagonal()) + damping)
    scaled = (matrix + np.diag(damping)) * scale * scale[:, None]
    if not np.isfinite(scaled).all():
        return np.zeros_like(gradient)
    values, vectors = np.linalg.eigh(scaled)
    roots = np.sqrt(np.maximum(np.abs(values), 1e-15 * max(max_norm(values), 1.0)))
    target = -(vectors.T @ (gradient * scale)) / roots
    unit = scale * max_norm(target)  # so that the tolerance of lsq_linear is a relative one
    limits = below / unit, above / unit
    if not (np.isfinite(target).all() and (limits[0] < limits[1]).all()):
        return np.zeros_like(gradient)
    fit = lsq_linear(roots[:, None] * vectors.T, target / max_norm(target), limits, method="bvls")
    # A hair too far, so that projection puts a variable exactly on its bound.
    step: Vector = fit.x * unit * np.where(fit.active_mask, 1.0 + 1e-10, 1.0)
    return step


def _truncated_step(hessian: Hessian, damping: Vector, gradient: Vector, forcing: float) -> Vector:
    """Run preconditioned conjugate gradients, until the residual is small or curvature fails."""
    # The 2-norms of the rows, from a few random signs, stand in for the diagonal.
    signs = np.random.default_rng(0)
    samples = (hessian.smooth_times(signs.choice([-1.0, 1.0], gradient.size)) for _ in range(6))
    norms = np.sqrt(sum(sample * sample for sample in samples) / 6)
    solve = precondition(np.maximum(norms, 1e-8 * max_norm(norms)) + damping, hessian.root)

    step, residual = np.zeros_like(gradient), -gradient
    search = solve(residual)
    size = first_size = residual.dot(search)
    target = forcing * max_norm(gradient)
    for iteration in range(min(5 * gradient.size, 2000)):
        product = hessian.times(search) + damping * search
        curvature = search.dot(product)
        if not curvature > 0.0:
            return step if iteration else search
        step += size / curvature * search
        residual -= size / curvature * product
        smoothed = solve(residual)
        previous, size = size, residual.dot(smoothed)
        if not size > 0 or (size < forcing**2 * first_size and max_norm(residual) < target):
            break
        search = smoothed + size / previous * search
    return step


def _search(
    objective: Objective, box: Box, origin: Point, direction: Vector, noise: float
) -> tuple[Point | None, float]:
    """Find a step along the projected path where f has fallen and its slope has flattened.

    The second condition carries the step across a kink of a penalty. Stopping short of it, as
    backtracking does, would leave the next Hessian as ignorant of it as this one.
    """

    def slope_at(point: Point) -> float:
        return float(point.g.dot(np.where(box.held(point.x, -direction), 0.0, direction)))

    first_slope = slope_at(origin)
    best, low, low_slope, high, length = None, 0.0, first_slope, math.inf, 1.0
    for _ in range(40 if -math.inf < first_slope < 0.0 else 0):
        point = objective.evaluate(box.project(origin.x + length * direction), box)
        slope, move = slope_at(point), point.x - origin.x
        predicted, change = origin.g.dot(move), point.f - origin.f
        if abs(change) <= noise:
            change = 0.5 * (predicted + point.g.dot(move))
        fallen = point.finite and change <= SUFFICIENT_DECREASE * predicted < 0.0
        if fallen and (best is None or point.f <= best[0].f + noise):
            best = point, length
            if abs(slope) <= -0.7 * first_slope or length > 1e3:
                break
        if not move.any():
            break
        if fallen and slope < 0.0:
            low, low_slope = length, slope
        else:
            high, high_slope = length, slope
        if high == math.inf:
            length *= 4.0
        elif best is not None and high - low < 1e-3 * high:
            break
        else:
            share = low_slope / (low_slope - high_slope) if high_slope > 0.0 else 0.3
            length = low + (high - low) * min(max(share, 0.4 if low else 0.1), 0.6)
    return best or (None, 0.0)
