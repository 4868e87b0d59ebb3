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

#: Given the free variables, some gradients, and for the first the moves of the other variables,
#: returns the moves that minimise the model.
FaceSolver = Callable[[Mask, list[Any], Any], list[Any]]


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
        self._stored = 0

    @property
    def stored(self) -> int:
        return self._stored

    def __len__(self) -> int:
        return min(self._stored, len(self._inverse))

    def forget(self) -> None:
        self._stored = 0

    def arrays(self) -> Arrays:
        count = len(self)
        blocks = {
            "s": self._s[:count],
            "y": self._y[:count],
            "inverse": self._inverse[:count, :count],
        }
        return {**blocks, "stored": self._stored}

    def restore(self, saved: Arrays) -> None:
        """Take the newest of the saved pairs that fit."""
        order = _oldest_first(saved, self._s.shape[1])[-self._memory :]
        count, n, dtype = order.size, self._s.shape[1], self._s.dtype
        rows = min(count + _MOST_ROWS, self._memory)
        self._s, self._y = np.empty((rows, n), dtype), np.empty((rows, n), dtype)
        self._inverse, self._stored = np.zeros((rows, rows), dtype), count
        if not count:
            return
        chosen: Any = order
        square: Any = np.ix_(order, order)
        if count == len(saved["s"]) and (rows == count or not order[0]):  # then no row need move
            chosen = square = slice(None)
            self._stored += int(order[0])
        self._s[:count], self._y[:count] = saved["s"][chosen], saved["y"][chosen]
        self._inverse[:count, :count] = saved["inverse"][square]

    def vacancy(self) -> tuple[Any, Any]:
        """Return the rows in which to write the next pair, before `add`. The oldest is lost."""
        rows = len(self._inverse)
        if rows < self._memory and self._stored >= _SHORT_RUN and self._stored % rows == 0:
            more, self._stored = min(rows, self._memory - rows), rows
            self._s, self._y = (np.pad(block, ((0, more), (0, 0))) for block in (self._s, self._y))
            self._inverse = np.pad(self._inverse, (0, more))
        slot = self._stored % len(self._inverse)
        return self._s[slot], self._y[slot]

    def last(self) -> tuple[Any, Any] | None:
        """Return the newest pair, unless the `vacancy` has taken its place."""
        slot = (self._stored - 1) % len(self._inverse)
        return (self._s[slot], self._y[slot]) if self._stored and self._memory > 1 else None

    def add(self) -> None:
        """Take in the pair that was written to the `vacancy`."""
        slot = self._stored % len(self._inverse)
        self._stored += 1
        count = len(self)
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = -inverse.dot(self._s[:count].dot(self._y[slot]))
        inverse[slot, slot] = 1.0

    def times(self, vector: Any, first: Callable[[Any], Any]) -> Any:
        """Multiply by the matrix that the pairs make of `first`, which returns new arrays."""
        count = len(self)
        if not count:
            return first(vector)
        s, y, inverse = self._s[:count], self._y[:count], self._inverse[:count, :count]
        parts = inverse.dot(s.dot(vector))
        rest = parts.dot(y)
        product = first(np.subtract(vector, rest, out=rest))
        product += (parts - y.dot(product)).dot(inverse).dot(s)
        return product

    def on_faces(self, diagonal: Any) -> FaceSolver:
        """Solve by Woodbury's identity, on the compact form of the model's Hessian.

        With ``R^-1 S`` in place of S, that form needs no R.
        """
        count, end = min(len(self), _FACE_PAIRS), (self._stored - 1) % len(self._inverse) + 1
        rows: Any = slice(count)
        if count < len(self):  # the newest, which may lie at both ends of the ring
            rows = slice(end - count, end) if end >= count else np.arange(end - count, end)
        s, y, inverse = self._s[rows], self._y[rows], self._inverse[rows][:, rows]
        system, root = np.zeros((2 * count, 2 * count)), np.sqrt(diagonal)
        system[:count, count:] = system[count:, count:] = -np.eye(count)
        held = None

        def solve(free: Mask, gradients: list[Any], moves: Any) -> list[Any]:
            nonlocal held
            # In later rounds the products are only updated, by the variables that have left.
            new = (~free & s.any(axis=0) if held is None else ~(free | held)).nonzero()[0]
            moved, slopes = inverse.dot(s.take(new, 1)), y.take(new, 1)
            system[:count, count:] += moved.dot(slopes.T)
            system[count:, :count] = system[:count, count:].T
            moved /= root[new]
            system[:count, :count] += moved.dot(moved.T)
            if held is None:
                slopes = y.compress(free, 1)
                slopes *= root[free]
                system[count:, count:] -= slopes.dot(slopes.T)
            else:
                slopes *= root[new]
                system[count:, count:] += slopes.dot(slopes.T)
            found, held, entries = [], ~free, diagonal * free
            for gradient in gradients:
                direct = entries * -gradient
                if moves is not None:
                    direct += moves
                right = np.concatenate([inverse.dot(s.dot(direct / diagonal)), y.dot(direct)])
                parts = np.linalg.solve(system, right).astype(s.dtype)
                direct += parts[:count].dot(inverse).dot(s) * free + parts[count:].dot(y) * entries
                found.append(direct)
                moves = None
            return found

        return solve


class AllPairs:
    """Every pair, in the dense V and W. That is cheaper than holding about twice n of them."""

    def __init__(self, n: int) -> None:
        self._pairs, self.stored = np.empty((2, 2, n)), 0
        self.forget()

    def forget(self) -> None:
        n, self.stored = self._pairs.shape[2], 0
        self._v, self._w = np.eye(n), np.zeros((n, n))

    def arrays(self) -> Arrays:
        last = {} if (pair := self.last()) is None else {"last": np.array(pair)}
        return {"v": self._v, "w": self._w, "stored": self.stored, **last}

    def restore(self, saved: Arrays) -> None:
        n = len(self._v)
        if has(saved, v=(n, n), w=(n, n), last=(2, n), stored=()):
            self._v[:], self._w[:], self._pairs[:] = saved["v"], saved["w"], saved["last"]
            self.stored = int(saved["stored"])
        for index in _oldest_first(saved, n):
            s, y = self.vacancy()
            s[:], y[:] = saved["s"][index], saved["y"][index]
            self.add()

    def vacancy(self) -> tuple[Any, Any]:
        pair = self._pairs[self.stored % 2]
        return pair[0], pair[1]

    def last(self) -> tuple[Any, Any] | None:
        pair = self._pairs[1 - self.stored % 2]
        return (pair[0], pair[1]) if self.stored else None

    def add(self) -> None:
        pair, self.stored = self._pairs[self.stored % 2], self.stored + 1
        s, y = pair[0], pair[1]
        self._v -= self._v.dot(y)[:, None].dot(pair[:1])
        half = self._w.dot(y)
        both = np.array([s, 0.5 * (1.0 + float(half.dot(y))) * s - half])
        self._w += both.T.dot(both[::-1].copy())

    def times(self, vector: Any, first: Callable[[Any], Any]) -> Any:
        return first(self._v.dot(vector)).dot(self._v) + self._w.dot(vector)

    def on_faces(self, diagonal: Any) -> FaceSolver:
        """Solve by the Schur complement of the held variables."""
        inverse = self.dense(diagonal)

        def solve(free: Mask, gradients: list[Any], moves: Any) -> list[Any]:
            held, found = (~free).nonzero()[0], []
            rows = inverse.take(held, 0)
            for gradient in gradients:
                move = -inverse.dot(gradient)
                if held.size:
                    wanted = 0.0 if moves is None else moves.take(held)
                    move += np.linalg.solve(rows.take(held, 1), wanted - move.take(held)).dot(rows)
                    move[held], moves = wanted, None
                found.append(move)
            return found

        return solve

    def dense(self, diagonal: Any) -> Any:
        """Return the matrix that the pairs make of a diagonal one."""
        return (self._v.T * diagonal).dot(self._v) + self._w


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
        for new, old, part in ((s, last_s, along_s), (y, last_y, along_y)):
            new -= part * old
            new *= 1.0 / math.sqrt(remainder)
    return abs(along_s - along_y)
