"""Telling a level valley from one that is only very long, as that of a cubic in calendar years.

A Hessian loses the curvature along such a valley beside that across it. Measured again on its own
eigenvectors, with a step for each, it keeps the digits of both.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...foundation.core.vectors import Mask, Vector
from .face import Face

#: A change in f of this many times its noise has digits to spare, and is yet a small one.
CLEAR_CHANGE = 1e5
#: The measurement is repeated at most so often, and a step grows by at most this factor each time.
_PASSES, _GROWTH = 6, 100.0
#: The first step is this fraction of the sizes. Only variables that started at 0, of whose size
#: nothing is known, may move further than the second.
_FIRST, _LONGEST = 1e-3, 0.1
#: A second difference counts if it is this many times the noise.
_RESOLVED = 100.0


class Valley(NamedTuple):
    #: The Newton step along those of its directions that have curvature after all.
    step: Vector
    #: The others, as rows.
    level: Vector


def follow_valley(face: Face, directions: Vector, curvatures: Vector, is_low: Mask) -> Valley:
    """Measure the `curvatures` that are low again. The `directions` are rows, in units of x."""
    clear, sizes, low = CLEAR_CHANGE * face.noise, face.sizes(), np.flatnonzero(is_low)
    limits = np.where(face.problem.sizes.start == 0.0, np.inf, _LONGEST * sizes)
    limits = np.minimum(limits, 0.2 * (face.problem.box.upper - face.problem.box.lower))
    across = directions[~is_low] * np.sqrt(clear / curvatures[~is_low])[:, None]
    moves = directions[low] * _FIRST / np.abs(directions[low] / sizes).max(axis=1, keepdims=True)
    for left in reversed(range(_PASSES)):
        along, mixed = _curvatures(face, moves, across)
        # Eliminate the stiff directions, and turn to the principal axes of what is left.
        bends, turn = np.linalg.eigh(along - mixed @ mixed.T / clear)
        moves = turn.T @ (moves - mixed @ across / clear)
        room = np.nanmin(limits / np.abs(moves), axis=1)
        factors = np.minimum(np.minimum(np.sqrt(clear / np.abs(bends)), _GROWTH), room)
        if not left or (factors < 3.0).all():
            break
        moves *= factors[:, None]
    step, level = np.zeros_like(sizes), []
    for move in moves:
        ahead, behind = face.change(move), face.change(-move)
        bend = ahead + behind
        # A level valley that bends rises faster than a parabola.
        if bend > _RESOLVED * face.noise and 3.0 < face.second_difference(2 * move) / bend < 5.5:
            step -= 0.5 * (ahead - behind) / bend * move
        else:
            level.append(move)
    return Valley(step, np.reshape(level, (-1, sizes.size)))


def _curvatures(face: Face, moves: Vector, across: Vector) -> tuple[Vector, Vector]:
    """Return the products of the Hessian among the `moves`, and with those `across` the valley."""
    others, count = np.vstack([moves, across]), len(moves)
    if face.differenced:
        bends = np.array([face.second_difference(move) for move in others])
        table = np.eye(count, len(others)) * bends
        for i, j in zip(*np.triu_indices(count, 1, len(others)), strict=True):
            table[i, j] = 0.5 * (
                face.second_difference(others[i] + others[j]) - bends[i] - bends[j]
            )
        table[:, :count] += np.triu(table[:, :count], 1).T
    else:
        table = np.array([others @ face.gradient_difference(move) for move in moves])
    table = np.where(np.isfinite(table), table, 0.0)
    return 0.5 * (table[:, :count] + table[:, :count].T), table[:, count:]
