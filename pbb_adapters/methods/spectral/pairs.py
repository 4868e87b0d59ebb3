"""Secant pairs, and the BFGS matrix that they make of a first matrix H0 which may change.

With each pair scaled so that ``s.y = 1``, that matrix is ``V^T H0 V + W``. V is the product of the
factors ``I - y s^T``, and W sums what each pair adds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...foundation.core.state import Arrays, has
from ...foundation.core.vectors import Mask
from .compact_face import CompactFace, solve_definite

#: The blocks begin with `_FIRST_ENTRIES`, but from `_FEWEST_ROWS` to `_MOST_ROWS` rows.
_FIRST_ENTRIES, _FEWEST_ROWS, _MOST_ROWS = 300_000, 3, 32
#: They double as they fill, once a run has lasted this long. A short one needs little memory.
_SHORT_RUN = 15
#: A pair is made conjugate to the last one if the two agree on their cross term to this fraction,
#: as they do exactly on a quadratic (a laxer test bends pairs, which a warm start then inherits).
_ASYMMETRY = 0.1
#: With less than this left of the new pair, the remainder would be mostly error.
_LEAST_REMAINDER = 0.01
#: A damped pair keeps this fraction of the curvature that the model predicted (Powell, 1978).
_DAMPING = 0.2
#: A step on a face uses at most so many pairs, since its cost grows with their square and cube.
_FACE_PAIRS = 60

#: `AllPairs` has rows to spare for so many pairs, after which it folds them in.
_SPARE_ROWS = 32

#: The first matrix: the entries of a diagonal, or the product with a vector.
First = Any
#: Given the free variables, a gradient, and perhaps the moves of the other variables, returns the
#: move that minimises the model. From one call to the next, variables may only cease to be free.
FaceSolver = Callable[[Mask, Any, Any], Any]


class SecantPairs:
    """The last `memory` pairs (s, y), as rows of two blocks.

    With R the upper triangle of ``S Y^T`` (Byrd, Nocedal and Schnabel, 1994),

        V = I - Y^T R^-1 S        W = S^T R^-T R^-1 S

    so a product is four matrix-vector products. R's inverse is kept rather than R: dropping the
    oldest pair only clears its row, so the blocks are rings.
    """

    def __init__(self, memory: int, n: int, dtype: type) -> None:
        self._memory = memory
        rows = min(max(_FIRST_ENTRIES // max(n, 1), _FEWEST_ROWS), _MOST_ROWS, memory)
        self._s: Any = np.empty((rows, n), dtype)
        self._y: Any = np.empty((rows, n), dtype)
        self._inverse: Any = np.zeros((rows, rows), dtype)
        self.stored = 0

    def __len__(self) -> int:
        return min(self.stored, len(self._inverse))

    def forget(self) -> None:
        self.stored = 0

    def arrays(self) -> Arrays:
        count = len(self)
        blocks = {
            "s": self._s[:count],
            "y": self._y[:count],
            "inverse": self._inverse[:count, :count],
        }
        return {**blocks, "stored": self.stored}

    def restore(self, saved: Arrays) -> None:
        """Take the newest of the saved pairs that fit."""
        order = _oldest_first(saved, self._s.shape[1])[-self._memory :]
        count, n, dtype = order.size, self._s.shape[1], self._s.dtype
        rows = min(count + _MOST_ROWS, self._memory)
        self._s, self._y = np.empty((rows, n), dtype), np.empty((rows, n), dtype)
        self._inverse, self.stored = np.zeros((rows, rows), dtype), count
        if not count:
            return
        chosen: Any = order
        square: Any = np.ix_(order, order)
        if count == len(saved["s"]) and (rows == count or not order[0]):  # then no row need move
            chosen = square = slice(None)
            self.stored += int(order[0])
        self._s[:count], self._y[:count] = saved["s"][chosen], saved["y"][chosen]
        self._inverse[:count, :count] = saved["inverse"][square]

    def vacancy(self) -> tuple[Any, Any]:
        """Return the rows in which to write the next pair, before `add`. The oldest is lost."""
        rows = len(self._inverse)
        if rows < self._memory and self.stored >= _SHORT_RUN and self.stored % rows == 0:
            more, self.stored = min(rows, self._memory - rows), rows
            self._s, self._y = (np.pad(block, ((0, more), (0, 0))) for block in (self._s, self._y))
            self._inverse = np.pad(self._inverse, (0, more))
        slot = self.stored % len(self._inverse)
        return self._s[slot], self._y[slot]

    def last(self) -> tuple[Any, Any] | None:
        """Return the newest pair, unless the `vacancy` has taken its place."""
        slot = (self.stored - 1) % len(self._inverse)
        return (self._s[slot], self._y[slot]) if self.stored and self._memory > 1 else None

    def add(self) -> None:
        """Take in the pair that was written to the `vacancy`."""
        slot = self.stored % len(self._inverse)
        self.stored += 1
        count = len(self)
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = -(inverse @ self._s[:count].dot(self._y[slot]))
        inverse[slot, slot] = 1.0

    def times(self, vector: Any, first: First) -> Any:
        """Multiply by the matrix that the pairs make of `first`."""
        count = len(self)
        if not count:
            return first(vector) if callable(first) else first * vector
        s, y, inverse = self._s[:count], self._y[:count], self._inverse[:count, :count]
        parts = inverse @ s.dot(vector)  # `dot` would copy this part of a matrix
        rest = parts.dot(y)
        np.subtract(vector, rest, rest)
        product = first(rest) if callable(first) else np.multiply(rest, first, rest)
        product += ((parts - y.dot(product)) @ inverse).dot(s)
        return product

    def on_faces(self, diagonal: Any) -> FaceSolver:
        count, end = min(len(self), _FACE_PAIRS), (self.stored - 1) % len(self._inverse) + 1
        rows: Any = slice(count)
        if count < len(self):  # the newest, which may lie at both ends of the ring
            rows = slice(end - count, end) if end >= count else np.arange(end - count, end)
        inverse = np.ascontiguousarray(self._inverse[rows][:, rows])
        return CompactFace(self._s[rows], self._y[rows], inverse, diagonal).solve


class AllPairs:
    """Every pair, in dense matrices. That is cheaper than holding about twice n of them.

    The matrix is ``K^T diag(H0, I) K``, where K stacks V on a factor of W. A pair then makes one
    update of rank one to K, and adds a row.
    """

    def __init__(self, n: int) -> None:
        self._n, self._k = n, np.empty((2 * n + _SPARE_ROWS, n))
        #: The last two pairs: s and y, and the same as a row and as a column.
        self._pairs = [((s, y), s[None], y[:, None]) for s, y in np.empty((2, 2, n))]
        self.forget()

    def forget(self) -> None:
        self._k.fill(0.0)
        self._k.ravel()[: self._n**2 : self._n + 1] = 1.0
        self.stored, self._rows = 0, self._n

    def arrays(self) -> Arrays:
        last = {} if (pair := self.last()) is None else {"last": np.array(pair)}
        v, factor = self._k[: self._n], self._k[self._n : self._rows]
        return {"v": v, "factor": factor, "stored": self.stored, **last}

    def restore(self, saved: Arrays) -> None:
        n = self._n
        if has(saved, w=(n, n)):  # as earlier releases have saved it
            saved = {**saved, "factor": _factor_of(saved["w"])}
        if has(saved, v=(n, n), factor=(None, n), last=(2, n), stored=()):
            factor = saved["factor"][: len(self._k) - n]
            self.stored, self._rows = int(saved["stored"]), n + len(factor)
            self._k[:n], self._k[n : self._rows] = saved["v"], factor
            for (s, y), _, _ in self._pairs:
                s[:], y[:] = saved["last"]
        for index in _oldest_first(saved, n):
            s, y = self.vacancy()
            s[:], y[:] = saved["s"][index], saved["y"][index]
            self.add()

    def vacancy(self) -> tuple[Any, Any]:
        return self._pairs[self.stored % 2][0]

    def last(self) -> tuple[Any, Any] | None:
        return self._pairs[1 - self.stored % 2][0] if self.stored else None

    def add(self) -> None:
        k, n, (_, s, y) = self._k, self._n, self._pairs[self.stored % 2]
        if self._rows == len(k):  # a QR factorisation leaves n rows of the same product
            k[n : 2 * n], k[2 * n :], self._rows = np.linalg.qr(k[n:], "r"), 0.0, 2 * n
        k -= k.dot(y).dot(s)
        k[self._rows] = s
        self._rows += 1
        self.stored += 1

    def times(self, vector: Any, first: First) -> Any:
        inner = self._k.dot(vector)
        top = inner[: self._n]
        if callable(first):
            top[:] = first(top)
        else:
            top *= first
        return inner.dot(self._k)

    def on_faces(self, diagonal: Any) -> FaceSolver:
        """Solve by the Schur complement of the held variables."""
        k, weights = self._k[: self._rows], np.ones(self._rows)
        weights[: self._n] = diagonal

        def solve(free: Mask, gradient: Any, moves: Any) -> Any:
            held, inner = (~free).nonzero()[0], k.dot(gradient)
            if not held.size:
                return -(inner * weights).dot(k)
            columns = k.take(held, 1)
            weighted = columns.T * weights
            right, wanted = weighted.dot(inner), 0.0 if moves is None else moves.take(held)
            right = right if moves is None else right + wanted
            parts = solve_definite(weighted.dot(columns), right)
            move = ((columns.dot(parts) - inner) * weights).dot(k)
            move[held] = wanted
            return move

        return solve

    def dense(self, diagonal: Any) -> Any:
        """Return the matrix that the pairs make of a diagonal one."""
        root = self._k[: self._rows].copy()
        root[: self._n] *= np.sqrt(diagonal)[:, None]
        return root.T.dot(root)


def _factor_of(matrix: Any) -> Any:
    """Return F for which ``F^T F`` is a semidefinite `matrix`, in any units."""
    units = np.sqrt(np.abs(matrix.diagonal())) + (matrix.diagonal() == 0.0)
    values, vectors = np.linalg.eigh(matrix / units / units[:, None])
    return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * units


def _oldest_first(saved: Arrays, n: int) -> Any:
    """Return the rows of the blocks that `SecantPairs` has saved, if it has."""
    count = len(saved["s"]) if np.ndim(saved.get("s", ())) == 2 else 0
    usable = has(saved, s=(count, n), y=(count, n), inverse=(count, count), stored=())
    return np.roll(np.arange(count), -int(saved["stored"])) if usable else np.arange(0)


def damp(s: Any, y: Any, predicted: Any) -> tuple[Any, float, bool] | None:
    """Return y and ``s.y`` after Powell's damping, and whether it acted; None for a useless pair.

    `predicted` is the model's product with s.
    """
    modelled, seen = float(s @ predicted), float(s @ y)
    if not (0.0 < modelled < math.inf and math.isfinite(seen)):
        return None
    if seen >= _DAMPING * modelled:
        return y, seen, False
    share = (1.0 - _DAMPING) * modelled / (modelled - seen)
    return predicted + share * (y - predicted), _DAMPING * modelled, True


def conjugate(s: Any, y: Any, last_s: Any, last_y: Any) -> float:
    """Remove from a pair its part along the last one, in place. Return their asymmetry.

    The pair is then what an exact line search would have given. On a quadratic that makes the
    steps those of conjugate gradients, at one evaluation each (Vlcek and Luksan, 2013).
    """
    along_s, along_y = float(s.dot(last_y)), float(y.dot(last_s))
    remainder = 1.0 - along_s * along_y
    if _LEAST_REMAINDER < remainder < 1.0 and abs(along_s - along_y) < _ASYMMETRY * remainder:
        growth = 1.0 / math.sqrt(remainder)
        s -= along_s * last_s
        s *= growth
        y -= along_y * last_y
        y *= growth
    return abs(along_s - along_y)
