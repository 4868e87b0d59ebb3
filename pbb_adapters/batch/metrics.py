"""The metrics of many members: each gives a direction, and takes an update."""

from __future__ import annotations

import numpy as np

from .members import Array, Columns, Members, dot, times, where

#: Variables that overshoot are put on their bounds, and the rest solved again, up to so often.
_MOST_SOLVES = 4
#: A pivot below this fraction of its diagonal entry is rounding.
_LOST = 1e-14
#: The diagonal's fit keeps this share of its evidence at each step.
_REMEMBERED = 0.7
#: Each entry is pulled towards its first value by this fraction of an average variable's evidence.
_INERTIA = 1e-4


class Plain(Columns):
    """A step length times a fixed diagonal: the paper's rule, with projection."""

    def __init__(self, diagonal: Array, length: Array) -> None:
        self.diagonal, self.length = diagonal, length

    def step(self, z: Members, held: Array | None, share: Array, radius: Array) -> Array:
        """Return that `share` of the step. If it is further than `radius`, reduce the share."""
        return share * (z.project(z.x - self.length * self.diagonal * z.g) - z.x)

    def fit(self, s: Array, y: Array) -> None:
        """Fit the diagonal to pairs for which ``s.y`` is 1, or that are all zeros."""

    def update(self, s: Array, y: Array) -> None:
        """Take in such pairs."""


class Learned(Plain):
    """The BFGS update of a fitted diagonal by all pairs, as ``V^T (t D) V + W``.

    So the rule rescales, at every step, whatever the pairs have not yet fixed.
    """

    def __init__(self, diagonal: Array, length: Array, inverse_hessian: Array | None) -> None:
        super().__init__(diagonal, length)
        n = len(diagonal)
        self.first, self.sums = diagonal, np.zeros((2, *diagonal.shape))
        self.v = np.zeros((n, *diagonal.shape))
        self.w = np.zeros_like(self.v) if inverse_hessian is None else inverse_hessian
        # The first matrix serves the variables of which no curvature was measured.
        self.v[np.arange(n), np.arange(n)] = self.w[np.arange(n), np.arange(n)] == 0.0

    def fit(self, s: Array, y: Array) -> None:
        """Make the paper's fit at m = 1/2 for each variable, over recent pairs."""
        squares = np.array([s * s / self.first, y * y * self.first])
        self.sums *= _REMEMBERED
        self.sums += squares
        np.add(self.sums, _INERTIA * self.sums.mean(axis=1, keepdims=True) + 1e-300, out=squares)
        totals = squares.sum(axis=1)
        self.diagonal = self.first * np.sqrt(squares[0] / squares[1] * (totals[1] / totals[0]))

    def update(self, s: Array, y: Array) -> None:
        self.v -= times(self.v, y)[:, None] * s
        product = times(self.w, y)
        change = (0.5 * (1.0 + dot(y, product)) * s - product)[:, None] * s
        self.w += change
        self.w += change.swapaxes(0, 1)

    def step(self, z: Members, held: Array | None, share: Array, radius: Array) -> Array:
        first, g = self.length * self.diagonal, z.g if held is None else z.g * ~held
        step = np.einsum("jib,jb->ib", self.v, first * times(self.v, g))
        step += times(self.w, g)
        step *= -1.0
        sizes = z.sizes()
        if held is None:
            return _within(step, sizes, share, radius)
        given = share.copy()
        cut = _within(step, sizes, share, radius)
        down, up = z.lower - z.x, z.upper - z.x
        if (near := where(np.logical_or.reduce(held | (cut < down) | (cut > up)))).size:
            face = _Face(self._dense(near, first), step.T[near])
            face.hold(held.T[near], np.zeros_like(face.step))
            # Shortened only after overshooters were held, steps would zigzag between bounds.
            part = given[near]
            face.step = _within(face.step.T, sizes[:, near], part, radius[near]).T
            cut[:, near], share[near] = face.within(down.T[near], up.T[near]).T, part
        return cut

    def _dense(self, chosen: Array, first: Array) -> Array:
        """Return the matrices of some members, stacked along the first axis."""
        root = self.v.transpose(2, 0, 1)[chosen]
        scaled = np.multiply(root, first.T[chosen][:, :, None], order="C")
        return (
            scaled.swapaxes(1, 2) @ np.ascontiguousarray(root) + self.w.transpose(2, 0, 1)[chosen]
        )


def _within(step: Array, sizes: Array, share: Array, radius: Array) -> Array:
    relative = step / sizes
    np.minimum(share, radius / np.sqrt(dot(relative, relative)), out=share)
    return step * share


class _Face:
    """The minimisers of quadratic models, while one variable after another is held.

    Each makes one more column of a Cholesky factor of the inverse Hessian. Members are rows here.
    """

    def __init__(self, inverse: Array, step: Array) -> None:
        self._inverse, self.step = inverse, step
        count, n = step.shape
        self._factor, self._count = np.zeros((count, n + 1, n)), np.zeros(count, int)
        self._held, self._moves = np.zeros(step.shape, bool), np.zeros(step.shape)

    def hold(self, new: Array, moves: Array) -> None:
        """Hold the variables that are marked as `new`, at these `moves`."""
        self._held |= new
        np.copyto(self._moves, moves, where=new)
        while (rows := where(left := new.any(axis=1))).size:
            if 3 * rows.size > left.size:  # to copy their factors would cost more than it saves
                rows = np.arange(left.size)
            pivots, places = new[rows].argmax(axis=1), np.arange(rows.size)
            new[rows, pivots] = False
            column, counts = self._inverse[rows, pivots], self._count[rows]
            least = np.where(left[rows], _LOST * column[places, pivots], np.inf)
            if width := counts.max():
                earlier = self._factor[:, :width]
                earlier = earlier if rows.size == left.size else earlier[rows]
                column -= (earlier[places, :, pivots][:, None] @ earlier)[:, 0]
            pivot = column[places, pivots]
            weight = 1.0 / np.sqrt(np.where(pivot > least, pivot, np.inf))
            column *= weight[:, None]
            self._factor[rows, counts] = column
            self._count += left
            column *= (weight * (moves[rows, pivots] - self.step[rows, pivots]))[:, None]
            self.step[rows] += column
        np.copyto(self.step, self._moves, where=self._held)

    def within(self, down: Array, up: Array) -> Array:
        for _ in range(_MOST_SOLVES):
            inside = np.minimum(np.maximum(self.step, down), up)
            if not (new := (self.step < down) | (self.step > up)).any():
                break
            self.hold(new, inside)
        return np.minimum(np.maximum(self.step, down), up)
