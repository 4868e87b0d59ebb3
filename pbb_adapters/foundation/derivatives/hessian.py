"""Products with the Hessian of the Lagrangian: as the program has it, or from differences."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..core.matrices import Curvature
from ..core.point import Point
from ..core.vectors import Index, Vector, max_norm
from ..problem.problem import Problem

#: Relative to a variable's size, the step for a difference of gradients that are themselves noisy.
_NOISY_STEP = 1e-4
#: A variable that has shrunk below this fraction of its typical size is differenced as that large.
_SMALLEST_SIZE = 0.1


class Hessian:
    """The Hessian of ``weight * f + multipliers . c`` at a point.

    Unless it is `known`, a product with it costs one gradient.
    """

    def __init__(
        self, problem: Problem, point: Point, known: Curvature | None = None, weight: float = 1.0
    ) -> None:
        self._problem, self._point, self.known, self._weight = problem, point, known, weight

    @classmethod
    def best(cls, problem: Problem, point: Point, weight: float = 1.0) -> Hessian:
        """Return the program's own Hessian if it has one."""
        return cls(problem, point, point.evaluation.hessian(point.multipliers, weight), weight)

    def times(self, vector: Vector) -> Vector:
        if self.known is not None:
            self._problem.budget.algebra += 1.0
            return self.known.times(vector)
        box, x, move = self._problem.box, self._point.x, self._steps()
        length = 1.0 / max(max_norm(np.divide(vector, move, out=move)), 1e-300)
        np.multiply(vector, length, out=move)
        if box.bounded and (outside := (x + move < box.lower) | (x + move > box.upper)).any():
            # The variables that would leave the box are moved the other way.
            change = self._change(move * ~outside) - self._change(-move * outside)
        else:
            change = self._change(move)
        change /= length
        return change

    def _steps(self) -> Vector:
        """Return how far each variable may move in a difference."""
        functions, box = self._problem.functions, self._problem.box
        steps = self._problem.sizes.at(self._point.x, _SMALLEST_SIZE)
        exact = self._point.noise is None and not functions.is_forward
        steps *= 8.0 * math.sqrt(functions.precision) if exact else _NOISY_STEP
        if box.bounded:
            np.minimum(steps, 0.5 * (box.upper - box.lower), out=steps, where=box.lower < box.upper)
        return steps

    def _change(self, move: Vector) -> Vector:
        """Return the change in the gradient. This uses `move` up."""
        if not np.count_nonzero(move):
            return move
        problem, point = self._problem, self._point
        problem.budget.nhev += 1
        move += point.x
        there = problem.functions.at(problem.box.project(move))
        if not math.isfinite(there.f):
            return np.full_like(move, np.nan)
        return there.lagrangian_gradient(point.multipliers, self._weight) - point.g

    def dense(self, free: Index) -> Vector:
        """Return the rows and columns of the variables `free`."""
        known, n = self.known, self._point.x.size
        if known is not None and known.explicit and not (known.lifting and known.lifting.count):
            part = known.matrix[free][:, free]
            matrix: Vector = part.toarray() if sparse.issparse(part) else part
        else:
            steps = np.ones(n) if known is not None else self._steps()
            if known is None and self._problem.box.bounded:
                steps[self._point.x + steps > self._problem.box.upper] *= -1.0
            product = self._change if known is None else self.times
            matrix = np.empty((free.size,) * 2)
            for row, index in enumerate(free.tolist()):
                move = np.zeros(n)
                move[index] = steps[index]
                matrix[row] = product(move)[free]
            matrix /= steps[free, None]
        return 0.5 * (matrix + matrix.T)
