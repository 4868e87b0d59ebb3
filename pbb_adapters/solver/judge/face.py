"""The active face at a point: the directions that keep its bounds and constraints active."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.matrices import DENSE_LIMIT
from ...foundation.core.point import Point
from ...foundation.core.vectors import SHORT, Mask, Vector, max_norm
from ...foundation.derivatives.estimates import HessianEstimates
from ...foundation.derivatives.hessian import Hessian
from ...foundation.problem.problem import Problem
from ...foundation.regions.proximal import ProximalPoint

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
#: A trial may move an active constraint by the first fraction of its terms, and violate another
#: by the second. So many rounds of correcting and evaluating are spent on that.
_PRICED, UNPRICED, _CORRECTIONS = 1e-2, 1e-9, 8
#: Damping keeps a step within about this many times the size of x.
_RADIUS = 10.0
#: A direction lies in the face of the user's region if the map leaves this fraction of a move.
_LEFT = 0.1


class Face:
    """The face of the bounds and constraints. A multiplier up to `tolerance` holds nothing.

    Attributes
    ----------
    free, active
        The variables that may move, and the constraints that must stay as they are.
    value, noise
        The Lagrangian here, and the change in it that means nothing.
    """

    def __init__(self, problem: Problem, point: Point, tolerance: float, noise: float = 0) -> None:
        self.problem, self.point, box, rows = problem, point, problem.box, problem.rows
        self.free, self.active = point.free.copy(), np.zeros(0, dtype=bool)
        if rows is not None or point.noise is not None:
            errors = 0.0 if point.noise is None else 4.0 * point.noise
            weak = np.abs(point.g) <= errors + (0.0 if rows is None else tolerance)
            self.free |= weak & (box.lower < box.upper)
        self.objective = problem.objective(point.multipliers)
        #: The Lagrangian rounds as its terms do, which are hidden in its value.
        self.value, self.terms = point.f, 0.0
        if rows is not None:
            terms = point.evaluation.jacobian().largest_terms(np.abs(point.x))
            self.terms = float(np.abs(point.multipliers) @ terms)
            self.value = self.objective.value(point.evaluation)
            slopes = point.evaluation.jacobian().largest_terms(np.ones(point.x.size))
            self.active = (np.abs(point.multipliers) * slopes > tolerance) | (
                rows.lower == rows.upper
            )
        self.noise = self.objective.noise(abs(point.fun) + self.terms) + noise + 1e-300
        self._hessian: Hessian | None = None
        self._sizes = problem.sizes.at(point.x) if point.x.size <= SHORT else None
        #: Whether the gradient here comes from differences, so that each product is expensive.
        self.differenced = point.evaluation.noise(point.multipliers) is not None

    def sizes(self) -> Vector:
        """Return the sizes of the variables here, as a new array."""
        return self.problem.sizes.at(self.point.x) if self._sizes is None else self._sizes.copy()

    def gradient(self) -> Vector:
        return self.point.projected_gradient()

    def damping(self) -> Vector:
        """Return what keeps a step within the radius, and from moving far for no real gain."""
        damping = self.sizes()
        damping *= self.gradient()
        np.abs(damping, out=damping)
        damping /= _RADIUS
        damping += self.noise
        return damping

    def centre(self, reach: Vector) -> Vector:
        """Return the nearest point around which the bounds leave so much room."""
        box = self.problem.box
        return np.minimum(np.maximum(self.point.x, box.lower + reach), box.upper - reach)

    def change(self, move: Vector) -> float:
        """Return that of the Lagrangian."""
        if not move.any():
            return 0.0
        there = self.problem.functions.at(self.point.beside(move))
        return self.objective.value(there) - self.value

    def second_difference(self, move: Vector) -> float:
        """Return that of the Lagrangian's values."""
        centre = self.centre(np.abs(move)) - self.point.x
        return self.change(centre + move) + self.change(centre - move) - 2.0 * self.change(centre)

    def gradient_difference(self, move: Vector) -> Vector:
        """Return the product of the Hessian with a `move`, by central differences over it."""
        centre, problem = self.centre(np.abs(move)), self.problem
        ends = (
            problem.evaluate(problem.box.project(centre + side * move), self.point.multipliers)
            for side in (1.0, -1.0)
        )
        ahead, behind = (end.gradient for end in ends)
        return 0.5 * np.where(self.free, ahead - behind, 0.0)

    def times(self, vector: Vector) -> Vector:
        """Multiply a vector of free variables by the Hessian of the Lagrangian."""
        if self._hessian is None:
            known = self.has_hessian
            self._hessian = (Hessian.best if known else Hessian)(self.problem, self.point)
        product = self._hessian.times(vector)
        product[~self.free] = 0.0
        return product

    @cached_property
    def glance(self) -> tuple[Vector, Evaluation] | None:
        """A short, uneven move along the face and its end, which two tests share."""
        move = np.cos(np.arange(1.0, self.free.size + 1) ** 2)
        move += np.sign(move)
        move = self.tangent(move * self.free)
        if not max_norm(move) > 1e-6:
            return None
        move *= self.problem.functions.precision ** (1 / 3) / max_norm(move)
        move *= self.sizes()
        return move, self.problem.functions.at(self.point.beside(move))

    def product_at_a_glance(self) -> tuple[Vector, Vector] | None:
        """Return a vector as large as x and its product with the Hessian, if `glance` gives one."""
        problem, point = self.problem, self.point
        is_spared = problem.functions.exact and problem.functions.supplied()[0]
        if not is_spared or self.has_hessian or problem.rows or problem.options.region_name:
            return None
        if point.x.size > SHORT or self.glance is None:  # two more vectors would be held
            return None
        (move, there), length = self.glance, problem.functions.precision ** (1 / 3)
        if not (math.isfinite(there.f) and np.array_equal(there.x, point.x + move)):
            return None
        return move / length, np.where(self.free, there.gradient() - point.g, 0.0) / length

    @property
    def is_plain(self) -> bool:
        """Whether a long move along the face stays on it."""
        curved = self.active.any() and not self.problem.functions.linear_rows()[self.active].all()
        return not (curved or self.problem.options.region_name)

    @property
    def has_hessian(self) -> bool:
        """Whether the program's own Hessian is used."""
        functions, budget = self.problem.functions, self.problem.budget
        small = self.point.x.size <= _ASSEMBLY_LIMIT or budget.newton_steps > 0
        return functions.has_hessian and not functions.secant_hessian and small

    @cached_property
    def _basis(self) -> Vector:
        """Return an orthonormal basis of the face as rows, in units of the sizes."""
        free = self.free.nonzero()[0]
        if not np.count_nonzero(self.active):
            basis = np.zeros((free.size, self.free.size))
            basis[np.arange(free.size), free] = 1.0
            return basis
        normals = self.point.evaluation.jacobian().condensed()[self.active].toarray()
        normals = np.nan_to_num(normals * self.sizes(), posinf=0.0, neginf=0.0)[:, free]
        normals /= np.maximum(np.abs(normals).max(axis=1, keepdims=True), 1e-300)
        _, lengths, rotation = np.linalg.svd(normals)
        along = rotation[(lengths > _DEPENDENT).sum() :]
        basis = np.zeros((len(along), self.free.size))
        basis[:, free] = along
        return basis

    def reduction_cost(self) -> float:
        """Return the gradients that `reduced` is worth, with its algebra."""
        n, count, has_rows = self.free.size, np.count_nonzero(self.free), self.active.size
        if count > DENSE_LIMIT or (has_rows and (self.has_hessian or n > _NULL_SPACE_LIMIT)):
            return math.inf
        k = len(self._basis) if has_rows else int(count)
        by_values = not self.problem.functions.has_gradient and n <= DENSE_LIMIT
        return 0.0 if self.has_hessian else 0.5 * k * (k + 3) / n if by_values else k

    def reduced(self) -> tuple[Vector, Vector]:
        """Return a basis of the face and the Hessian in it, in units of the sizes."""
        problem, point, basis = self.problem, self.point, self._basis
        is_secant = problem.functions.secant_hessian
        if problem.rows is None:
            free, sizes = self.free.nonzero()[0], self.sizes()[self.free]
            hessian = (Hessian if is_secant else Hessian.best)(problem, point)
            return basis, _symmetric(hessian.dense(free) * sizes * sizes[:, None])
        tangents = basis * self.sizes()
        known = point.evaluation.hessian_along(point.multipliers, tangents) if basis.size else None
        products = np.array(list(map(Hessian(problem, point, known).times, tangents)))
        return basis, _symmetric(products.reshape(tangents.shape) @ tangents.T)

    def entries(self, hessians: HessianEstimates, allowance: float) -> Any:
        """Return the whole Hessian, if that is worth at most so many gradients."""
        is_wanted = self.has_hessian or not self.problem.functions.has_hessian
        return hessians.at(self.point) if is_wanted and hessians.cost() <= allowance else None

    def tangent(self, vector: Vector) -> Vector:
        """Project a vector of free variables, in units of their sizes, onto the face."""
        if not self.active.any():
            return vector
        normals, _ = self._normals(self.active, self.free)
        fit = lsmr(normals, vector, atol=1e-10, btol=1e-10, maxiter=_PROJECTION_STEPS)[0]
        rest: Vector = vector - normals @ fit
        return rest

    def _normals(self, rows: Mask, variables: Mask) -> tuple[LinearOperator, Vector]:
        """Return the normals of some rows as columns, in units of the sizes; and their factors."""
        jacobian, columns = self.point.evaluation.jacobian(), self.sizes() * variables
        slopes = jacobian.largest_terms(columns)
        factors = rows / np.where(slopes > 0.0, slopes, np.inf)
        self.problem.budget.check_time()
        return LinearOperator(
            (columns.size, factors.size),
            lambda y: columns * np.nan_to_num(jacobian.transposed_times(factors * y)),
            lambda v: factors * np.nan_to_num(jacobian.times(columns * v)),
            dtype=float,
        ), factors

    def feasible_near(self, x: Vector, is_strict: bool) -> Evaluation | None:
        """Evaluate at `x`, after second-order corrections if it has left the constraints.

        Unless this `is_strict`, an active one may change a little, as its multiplier prices that.
        """
        rows, box, here = self.problem.rows, self.problem.box, self.point.evaluation
        if rows is None:
            return self.problem.functions.at(x)
        jacobian, held, there = here.jacobian(), self.active, None
        shares = np.where(held & (not is_strict), _PRICED, UNPRICED)
        allowed = self.point.violations + shares * jacobian.largest_terms(self.sizes())
        values, kept = here.rows() + np.nan_to_num(jacobian.times(x - here.x)), held
        for count in range(_CORRECTIONS * (1 + 2 * is_strict)):
            if (
                count >= _CORRECTIONS
            ):  # dependent inequalities may be unable to stay active together
                held = kept = rows.lower == rows.upper
            errors = np.where(held, values - here.rows(), rows.excess(values))
            if not np.isfinite(errors).all():
                break
            if (unmet := np.abs(errors) > allowed).any():
                kept = kept | unmet
                normals, factors = self._normals(kept, (box.lower < x) & (x < box.upper))
                move = lsmr(normals.T, factors * errors, 0.0, 1e-12, 1e-12, 1e8, _PROJECTION_STEPS)[
                    0
                ]
                x, last, there = box.project(x - move * self.sizes()), x, None
                values = values + np.nan_to_num(jacobian.times(x - last))
            elif there is None:
                values = (there := self.problem.functions.at(x)).rows()
            else:
                return there
        return None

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


def _symmetric(matrix: Vector) -> Vector:
    """Return the symmetric part. This uses `matrix` up."""
    matrix[~np.isfinite(matrix)] = 0.0
    matrix *= 0.5
    return matrix + matrix.T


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

    def entries(self, hessians: HessianEstimates, allowance: float) -> Any:
        return None

    def reduction_cost(self) -> float:
        return self.free.size if self.free.size <= DENSE_LIMIT else math.inf

    def reduced(self) -> tuple[Vector, Vector]:
        """Move each variable in turn. What the map leaves of those moves spans the face."""
        sizes, n, moves, changes = self.sizes(), self.point.x.size, [], []
        for unit in np.diag(sizes):
            for x, length in map(self._move, (unit, -unit)):
                move = (x - self.point.x) / sizes / length
                if max_norm(move) > _LEFT and np.isfinite(change := self._change(x)).all():
                    moves.append(move)
                    changes.append(change * sizes / length)
                    break
        mix, lengths, basis = np.linalg.svd(np.reshape([*moves, np.zeros(n)], (-1, n)))
        rank = int((lengths > _LEFT).sum())
        images = (mix[:-1, :rank] / lengths[:rank]).T @ np.reshape(changes, (-1, n))
        return basis[:rank], _symmetric(images @ basis[:rank].T)


def face_at(problem: Problem, point: Point, noise: float = 0.0) -> Face:
    """Return the face at a point that has passed, where `noise` is added to that of f."""
    kind = MappedFace if problem.options.region_name else Face
    return kind(problem, point, 2.0 * point.norm, noise)
