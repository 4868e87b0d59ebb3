"""Damped Newton steps on the free variables, for problems too ill-conditioned for a step rule."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import lsq_linear

from ...foundation.core.matrices import DENSE_LIMIT
from ...foundation.core.point import Point
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.derivatives.hessian import Hessian
from ...foundation.problem.iterates import Iterate, Iterates, Kind, Stall
from ...foundation.problem.patience import Patience
from ...foundation.problem.problem import Problem
from .preconditioner import precondition
from .search import search

#: The gradients that the step rule gets first.
_WAIT = 100
#: Whoever writes the Hessian of a small problem expects it to be used. A model's comes unasked.
_SHORT_WAIT = 4
#: On a large problem, differenced products seldom beat the learned metric. Unless the user asks
#: for them, they wait until it has plainly failed.
_LONG_WAIT = 3000
#: A run ends after so many steps in a row that neither lower f nor halve the gradient.
_MOST_IDLE = 3


class BoxNewton:
    """Takes steps whose damping keeps them within about `_radius` times the size of x."""

    has_run = True  # no run depends on the start of the solve

    def __init__(self, problem: Problem, hessians: HessianEstimates) -> None:
        self._problem, self._hessians = problem, hessians
        self._small = problem.box.lower.size <= DENSE_LIMIT
        self._radius, self._forcing = 10.0, 0.1
        self.least_steps = 30 if self._small else 0

    def wait(self, point: Point, spent: float) -> float:
        if not self._small:
            return _WAIT if self._problem.options.eager_newton else _LONG_WAIT
        if not self._problem.functions.has_hessian:  # each Newton step then costs n gradients
            return _WAIT + 10 * point.x.size
        return _WAIT if self._problem.options.thorough else _SHORT_WAIT

    def iterates(self, point: Point, warm: bool = False) -> Iterates:
        functions, objective = self._problem.functions, self._problem.objective()
        patience = Patience(_MOST_IDLE, point.norm)
        while not patience.is_spent:
            noise = objective.noise(point.f)
            end, length = search(objective, point, self._direction(point), noise)
            if functions.is_forward and (end is None or not functions.resolves(point.x, end.x)):
                return Stall.UNRESOLVED
            if end is None:
                break
            self._radius = min(self._radius * (10.0 if length >= 0.5 else 0.3), 1e12)
            self._forcing = min(max(end.norm / point.norm, 1e-3), 0.1) if length >= 0.5 else 0.1
            patience.note(end.norm, end.f < point.f - noise)
            point = end
            yield Iterate(point, Kind.NEWTON)
        return Stall.NO_DESCENT

    def _direction(self, point: Point) -> Vector:
        problem, box, direction = self._problem, self._problem.box, np.zeros_like(point.x)
        mask, sizes = point.free, problem.sizes.at(point.x)
        free, gradient = np.flatnonzero(mask), point.g * mask
        if not gradient.any():
            return direction
        hessian = Hessian.best(problem, point)
        damping = max_norm(gradient * sizes) / self._radius / sizes / sizes
        if free.size <= DENSE_LIMIT:
            limits = (box.lower - point.x)[free], (box.upper - point.x)[free]
            matrix = hessian.dense(free)
            direction[free] = _bounded_step(matrix, damping[free], gradient[free], *limits)
            return direction

        def times(vector: Vector) -> Vector:
            return np.where(mask, hessian.times(vector) + damping * vector, 0.0)

        solve = precondition(hessian, damping, mask, sizes, self._hessians.system)
        return _truncated_step(times, solve, gradient, self._forcing)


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
    times: Callable[[Vector], Vector],
    solve: Callable[[Vector], Vector],
    gradient: Vector,
    forcing: float,
) -> Vector:
    """Run preconditioned conjugate gradients, until the residual is small or curvature fails."""
    step, residual = np.zeros_like(gradient), -gradient
    direction = solve(residual)
    size = first_size = residual.dot(direction)
    target = forcing * max_norm(gradient)
    for iteration in range(min(5 * gradient.size, 2000)):
        product = times(direction)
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
