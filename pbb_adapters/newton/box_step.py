"""A damped Newton step on the free variables, for problems too ill-conditioned for a step rule."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import lsq_linear

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import DENSE_LIMIT
from ..core.diagnosis import unbounded
from ..core.point import Point
from ..core.program import Objective
from ..core.sizes import Sizes
from ..core.vectors import Vector, max_norm
from .hessian import Hessian
from .kkt import KKTSystem
from .preconditioner import precondition
from .search import search


class Newton:
    """Takes steps whose damping keeps them within about `_radius` times the size of x."""

    def __init__(
        self,
        objective: Objective,
        box: Box,
        sizes: Sizes,
        budget: Budget,
        system: KKTSystem | None = None,
    ) -> None:
        self._system = system
        self._objective, self._box, self._sizes, self._budget = objective, box, sizes, budget
        self._radius, self._forcing = 10.0, 0.1
        #: The products with a known Hessian, which cost work but no evaluations.
        self.products = 0

    def outruns_gradient(self, origin: Point, end: Point | None) -> bool:
        """Return whether a step has failed, or is too short, for want of a sharper gradient."""
        objective = self._objective
        return objective.coarse and (end is None or not objective.resolves(origin.x, end.x))

    def step(self, point: Point, noise: float) -> Point | None:
        """Return a better point, or None."""
        box, free = self._box, np.flatnonzero(self._box.free(point.x, point.g))
        x, gradient, sizes = point.x[free], point.g[free], self._sizes.at(point.x)[free]
        if not gradient.any():
            return None
        below, above = box.lower[free] - x, box.upper[free] - x
        hessian = Hessian(self._objective, box, point, free, self._sizes, self._budget)
        damping = max_norm(gradient * sizes) / self._radius / sizes / sizes

        direction = np.zeros_like(point.x)
        if free.size <= DENSE_LIMIT:
            direction[free] = bounded_step(hessian.dense(), damping, gradient, below, above)
        else:
            n = point.x.size
            self._system = self._system or KKTSystem(np.arange(n), np.arange(0), self._budget)
            solve = precondition(hessian, damping, free, self._sizes.at(point.x), self._system)
            direction[free] = _truncated_step(hessian, solve, damping, gradient, self._forcing)
            self.products += hessian.known_products
        end, length = search(self._objective, box, point, direction, noise)
        if end is not None:
            self._radius = min(self._radius * (10.0 if length >= 0.5 else 0.3), 1e12)
            self._forcing = min(max(end.norm / point.norm, 1e-3), 0.1) if length >= 0.5 else 0.1
            if box.escape(end.x) > 1e100:
                raise unbounded()
        return end


def bounded_step(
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
    step: Vector = scale * (vectors @ (target / roots))
    if ((below <= step) & (step <= above)).all():
        return step
    unit = scale * max_norm(target)  # so that the tolerance of lsq_linear is a relative one
    limits = below / unit, above / unit
    if not (np.isfinite(target).all() and (limits[0] < limits[1]).all()):
        return np.zeros_like(gradient)
    fit = lsq_linear(roots[:, None] * vectors.T, target / max_norm(target), limits, method="bvls")
    # A hair too far, so that projection puts a variable exactly on its bound.
    step = fit.x * unit * np.where(fit.active_mask, 1.0 + 1e-10, 1.0)
    return step


def _truncated_step(
    hessian: Hessian,
    solve: Callable[[Vector], Vector],
    damping: Vector,
    gradient: Vector,
    forcing: float,
) -> Vector:
    """Run preconditioned conjugate gradients, until the residual is small or curvature fails."""
    step, residual = np.zeros_like(gradient), -gradient
    direction = solve(residual)
    size = first_size = residual.dot(direction)
    target = forcing * max_norm(gradient)
    for iteration in range(min(5 * gradient.size, 2000)):
        product = hessian.times(direction) + damping * direction
        curvature = direction.dot(product)
        if not curvature > 0.0:
            return step if iteration else direction
        step += size / curvature * direction
        residual -= size / curvature * product
        smoothed = solve(residual)
        previous, size = size, residual.dot(smoothed)
        if not size > 0 or (size < forcing**2 * first_size and max_norm(residual) < target):
            break
        direction = smoothed + size / previous * direction
    return step
