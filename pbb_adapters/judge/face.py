"""The active face at a point: the directions that keep its bounds and constraints active."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from ..core.lifting import Lifting
from ..core.matrices import DENSE_LIMIT, Jacobian
from ..core.point import Point
from ..core.vectors import Vector, max_norm
from ..derivatives.estimates import HessianEstimates
from ..derivatives.hessian import Hessian
from ..linalg.kkt import KKTMatrix, KKTSystem
from ..problem.problem import Problem
from ..regions.proximal import ProximalPoint

#: With more variables, merely assembling a sparse Hessian would outweigh an easy solve.
_ASSEMBLY_LIMIT = 20_000
#: A dense basis of the face is formed for at most this many variables.
_NULL_SPACE_LIMIT = 300
#: Active constraints are dependent if their unit normals have a singular value below this.
_DEPENDENT = 1e-7
#: An entry of a direction blocks nothing if it is below this fraction of the largest.
_BLOCKING = 1e-12
#: The iterations for one projection onto the null space of the active constraints.
_PROJECTION_STEPS = 200
#: A direction lies in the face of the user's region if the map leaves this fraction of a move.
_LEFT = 0.1


class Face:
    """The face of the bounds and constraints. A multiplier up to `tolerance` holds nothing.

    Attributes
    ----------
    free, active
        The variables that may move, and the constraints that must stay as they are.
    """

    def __init__(self, problem: Problem, point: Point, tolerance: float) -> None:
        self.problem, self.point, box, rows = problem, point, problem.box, problem.rows
        self.free, self.active = box.free(point.x, point.g), np.zeros(0, dtype=bool)
        if rows is not None or point.noise is not None:
            noise = 0.0 if point.noise is None else 4.0 * point.noise
            weak = np.abs(point.g) <= noise + (0.0 if rows is None else tolerance)
            self.free |= weak & (box.lower < box.upper)
        if rows is not None:
            slopes = point.evaluation.jacobian().largest_terms(np.ones(point.x.size))
            self.active = (np.abs(point.multipliers) * slopes > tolerance) | (
                rows.lower == rows.upper
            )
        self._hessian: Hessian | None = None
        #: Whether the gradient here comes from differences, so that each product is expensive.
        self.differenced = point.evaluation.noise(point.multipliers) is not None

    def sizes(self) -> Vector:
        return self.problem.sizes.at(self.point.x)

    def gradient(self) -> Vector:
        return self.point.projected_gradient()

    def times(self, vector: Vector) -> Vector:
        """Multiply a vector of free variables by the Hessian of the Lagrangian."""
        if self._hessian is None:
            known = self._has_cheap_hessian
            self._hessian = (Hessian.best if known else Hessian)(self.problem, self.point)
        product = self._hessian.times(vector)
        product[~self.free] = 0.0
        return product

    @property
    def _has_cheap_hessian(self) -> bool:
        functions, budget = self.problem.functions, self.problem.budget
        small = self.point.x.size <= _ASSEMBLY_LIMIT or budget.newton_steps > 0
        return functions.has_hessian and not functions.secant_hessian and small

    @property
    def is_reduced(self) -> bool:
        """Whether the Hessian is taken only along the face, since each direction costs calls."""
        small = self.free.size <= _NULL_SPACE_LIMIT and self.free.sum() <= DENSE_LIMIT
        return small and self.problem.rows is not None and not self.problem.functions.has_hessian

    def _null_space(self) -> Vector:
        """Return an orthonormal basis of the face as rows, in units of the sizes."""
        normals = self.point.evaluation.jacobian().condensed()[self.active].toarray()
        normals = np.nan_to_num(normals * self.sizes(), posinf=0.0, neginf=0.0)[:, self.free]
        normals /= np.maximum(np.abs(normals).max(axis=1, keepdims=True), 1e-300)
        _, lengths, rotation = np.linalg.svd(np.vstack([normals, np.zeros(normals.shape[1])]))
        along = rotation[(lengths > _DEPENDENT).sum() :]
        basis = np.zeros((len(along), self.free.size))
        basis[:, self.free] = along
        return basis

    def matrix(
        self, hessians: HessianEstimates, allowance: float
    ) -> tuple[KKTMatrix, Any, Jacobian] | None:
        """Return the KKT matrix and its blocks, if the Hessian's entries are affordable."""
        functions, free = self.problem.functions, np.flatnonzero(self.free)
        if self.is_reduced:
            if hessians.cost_along(max(free.size - self.active.sum(), 0)) > allowance:
                return None
            basis = self._null_space()
            if hessians.cost_along(len(basis)) > allowance:
                return None
            hessian = hessians.along(self.point, basis, self.sizes())
        elif hessians.cost(free.size) > allowance or (
            functions.has_hessian and not self._has_cheap_hessian and free.size > DENSE_LIMIT
        ):
            return None
        else:
            hessian = hessians.at(self.point, free=free)
        if hessian is None:
            return None
        jacobian = self.point.evaluation.jacobian()
        return hessians.system.assemble(hessian, jacobian), hessian, jacobian

    def tangent(self, vector: Vector) -> Vector:
        """Project a vector of free variables, in units of their sizes, onto the face."""
        if not self.active.any():
            return vector
        jacobian, columns = self.point.evaluation.jacobian(), self.sizes() * self.free
        slopes = jacobian.largest_terms(columns)
        rows = self.active / np.where(slopes > 0.0, slopes, np.inf)
        normals = LinearOperator(
            (vector.size, rows.size),
            lambda y: columns * np.nan_to_num(jacobian.transposed_times(rows * y)),
            lambda v: rows * np.nan_to_num(jacobian.times(columns * v)),
            dtype=float,
        )
        self.problem.budget.check_time()
        fit = lsmr(normals, vector, atol=1e-10, btol=1e-10, maxiter=_PROJECTION_STEPS)[0]
        rest: Vector = vector - normals @ fit
        return rest

    def room(self, step: Vector) -> float:
        """Return the multiple of `step` that can be taken. Without constraints, it is projected."""
        box, rows, evaluation = self.problem.box, self.problem.rows, self.point.evaluation
        if rows is None:
            return math.inf
        lengths = np.abs(step) / self.sizes()
        step = step * (lengths > _BLOCKING * max_norm(lengths))
        changes = evaluation.jacobian().times(step) * ~self.active
        room = _reaches(evaluation.rows(), changes, rows.lower, rows.upper).min()
        if self.active.any():
            room = min(room, _reaches(evaluation.x, step, box.lower, box.upper).min())
        return float(room)


def _reaches(values: Vector, changes: Vector, lower: Vector, upper: Vector) -> Vector:
    ratios = (np.where(changes > 0.0, upper, lower) - values) / changes
    return np.where(np.abs(changes) > 0.0, np.maximum(ratios, 0.0), np.inf)


class MappedFace(Face):
    """The face of the user's own region, which is known only through the map onto it."""

    point: ProximalPoint

    def gradient(self) -> Vector:
        return self.point.clear_gradient()

    def _move(self, vector: Vector) -> tuple[Vector, float]:
        """Return where the map takes a short move along `vector`, and that move's multiple."""
        functions = self.problem.functions
        reach = functions.precision ** (1 / 4 if self.differenced else 1 / 3)
        length = reach / (max_norm(vector / self.sizes()) or 1.0)
        return self.point.beside(length * vector), length

    def _change(self, x: Vector) -> Vector:
        self.problem.budget.nhev += 1
        there = self.problem.evaluate(x)
        assert isinstance(there, ProximalPoint)
        return there.clear_gradient() - self.gradient()

    def _project(self, vector: Vector) -> Vector:
        x, length = self._move(vector)
        return (x - self.point.x) / length

    def tangent(self, vector: Vector) -> Vector:
        return self._project(vector * self.sizes()) / self.sizes()

    def times(self, vector: Vector) -> Vector:
        x, length = self._move(self._project(vector))
        change = np.nan_to_num(self._change(x) / length, posinf=0.0, neginf=0.0)
        return self._project(change * self.sizes() ** 2) / self.sizes() ** 2

    def matrix(
        self, hessians: HessianEstimates, allowance: float
    ) -> tuple[KKTMatrix, Any, Jacobian] | None:
        """Move each variable in turn. What the map leaves of those moves spans the face."""
        sizes, n, moves, changes = self.sizes(), self.point.x.size, [], []
        if n > min(allowance, DENSE_LIMIT):
            return None
        for unit in np.diag(sizes):
            for x, length in map(self._move, (unit, -unit)):
                move = (x - self.point.x) / sizes / length
                if max_norm(move) > _LEFT and np.isfinite(change := self._change(x)).all():
                    moves.append(move)
                    changes.append(change * sizes / length)
                    break
        mix, lengths, basis = np.linalg.svd(np.reshape([*moves, np.zeros(n)], (-1, n)))
        rank = int((lengths > _LEFT).sum())
        along, normals = basis[:rank], basis[rank:]
        reduced = (mix[:-1, :rank] / lengths[:rank]).T @ np.reshape(changes, (-1, n)) @ along.T
        hessian = along.T @ (0.5 * (reduced + reduced.T)) @ along / sizes / sizes[:, None]
        jacobian = Jacobian(sparse.csr_array(normals / sizes), Lifting(n))
        self.active = np.ones(n - rank, dtype=bool)
        system = KKTSystem(np.arange(n), np.arange(n - rank), self.problem.budget)
        return system.assemble(hessian, jacobian), hessian, jacobian
