"""The minimiser of a limited-memory BFGS model, when some variables are held."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...foundation.core.vectors import Mask


def solve_definite(matrix: Any, right: Any) -> Any:
    """Solve by Cholesky's factorisation; or by LU, if rounding has left the matrix indefinite."""
    _, solution, failure = lapack.dposv(matrix.T, right, 1)
    return np.linalg.solve(matrix, right) if failure else solution


class CompactFace:
    """Solves by Woodbury's identity, on the compact form (Byrd, Lu, Nocedal and Zhu, 1995).

    With ``Z = R^-1 S`` in place of S, that form needs no R. For the held variables h, the free
    ones f and the first matrix D, the system is::

        [ A    C ]      A = Z_h D^-1 Z_h^T      C = Z_h Y_h^T - I
        [ C^T -B ]      B = Y_f D Y_f^T + I

    Eliminating B leaves two Cholesky factorisations, which take half the time of one LU.
    """

    def __init__(self, s: Any, y: Any, inverse: Any, diagonal: Any) -> None:
        self._s, self._y, self._inverse = s, y, inverse
        self._diagonal, self._root = diagonal, np.sqrt(diagonal)
        self._free: Mask | None = None

    def _factorise(self, free: Mask) -> None:
        s, y, root = self._s, self._y, self._root
        is_first, count = self._free is None, len(s)
        if self._free is None:
            # A variable that no pair has moved adds nothing. An uneven sum finds those fastest.
            has_moved = np.sqrt(np.arange(2, count + 2, dtype=s.dtype)).dot(s) != 0.0
            new = (has_moved & ~free).nonzero()[0]
        else:  # the blocks are only updated, by the variables that have left
            new = (self._free ^ free).nonzero()[0]
        moves, slopes = self._inverse.dot(s.take(new, 1)), y.take(new, 1)
        cross = slopes.dot(moves.T)
        moves /= root.take(new)
        if is_first:
            slopes = y.compress(free, 1)
            slopes *= root[free]
            self._a, self._c_t, self._b = (
                block.astype(float, copy=False)
                for block in (moves.dot(moves.T), cross, slopes.dot(slopes.T))
            )
            self._b.ravel()[:: count + 1] += 1.0
            self._c_t.ravel()[:: count + 1] -= 1.0
        else:
            slopes *= root.take(new)
            self._a += moves.dot(moves.T)
            self._b -= slopes.dot(slopes.T)
            self._c_t += cross
        self._free, self._entries = free, self._diagonal * free
        lower, failure = lapack.dpotrf(self._b.T, 1)
        # SciPy's triangular solve would start threads, which contend with NumPy's.
        self._lower_inverse = lapack.dtrtri(lower, 1, 0, 1)[0]
        self._cross = self._lower_inverse.dot(self._c_t)  # L^-1 C^T
        schur = self._cross.T.dot(self._cross)
        schur += self._a
        self._schur, fails_too = lapack.dpotrf(schur.T, 1, 0, 1)
        if failure or fails_too:
            raise np.linalg.LinAlgError("rounding has left the model indefinite")

    def solve(self, free: Mask, gradient: Any, moves: Any) -> Any:
        s, y, inverse = self._s, self._y, self._inverse
        if not len(s):
            return -self._diagonal * free * gradient + (0.0 if moves is None else moves)
        if free is not self._free:
            self._factorise(free)
        move = self._entries * -gradient
        if moves is not None:
            move += moves
        second = self._lower_inverse.dot(y.dot(move))
        right = inverse.dot(s.dot(move / self._diagonal)) + second.dot(self._cross)
        first = lapack.dpotrs(self._schur, right, 1, 1)[0]
        second = (self._cross.dot(first) - second).dot(self._lower_inverse)
        move += first.astype(s.dtype, copy=False).dot(inverse).dot(s) * free
        move += second.astype(s.dtype, copy=False).dot(y) * self._entries
        return move
