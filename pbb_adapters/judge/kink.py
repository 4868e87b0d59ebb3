"""The test for a minimum at a kink: the convex hull of nearby gradients holds a short vector.

A proximal bundle method (Kiwiel, 1990) chooses where they are taken, and moves on if f is lower
there. Their tangents must pass close to f, so for a convex f the test bounds what is left to gain.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..core.evaluation import Evaluation
from ..core.point import Point
from ..core.sizes import nudged
from ..core.vectors import Vector, max_norm
from ..problem.problem import Problem

#: A gradient is nearby within this fraction of the sizes. The first move is as long.
_NEARBY = 1e-3
#: The tangents, and such a move along the short vector, may miss f by these fractions of it and of
#: its fall. The vector must also be as short over a move `_FURTHER` times as long.
_GAP_OF_F, _GAP_OF_FALL, _FURTHER = 1e-6, 1e-11, 30.0
#: A hull may need a corner for each variable, so with more of them it would not pay.
_MOST_VARIABLES = 100
#: The gradients that may be taken: so many for each variable, and so many more.
_FOR_EACH, _EXTRA = 15, 30
#: Differences begin this fraction of the sizes aside, and take steps of the second.
_ASIDE, _STEP = 1e-5, 1e-9


class _Cut(NamedTuple):
    x: Vector
    f: float
    #: The gradient, in units of the sizes.
    slopes: Vector


def _cut(problem: Problem, at: Evaluation, sizes: Vector) -> _Cut:
    """Trial points lie on kinks, so differences are taken a little aside, with tiny steps."""
    functions, box = problem.functions, problem.box
    if functions.has_gradient:
        return _Cut(at.x, at.f, at.gradient() * sizes)
    at = functions.at(box.project(nudged(at.x, sizes, _ASIDE, seed=problem.budget.nfev)))
    steps = np.where(at.x + _STEP * sizes <= box.upper, _STEP, -_STEP)
    ends = (functions.at(box.project(at.x + move)).f for move in np.diag(steps * sizes))
    return _Cut(at.x, at.f, (np.fromiter(ends, float) - at.f) / steps)


def minimise_at_kink(problem: Problem, point: Point) -> tuple[Point, bool]:
    """Return the lowest point that was found, and whether the test holds there."""
    here, n, functions = point.evaluation, point.x.size, problem.functions
    if n > _MOST_VARIABLES or problem.options.region_name:
        return point, False
    sizes, fall = problem.sizes.at(here.x), abs(problem.origin.value - here.f)
    if (
        problem.rows is None
        and (still := (here.x == problem.origin.x) & (here.gradient() == 0.0)).any()
    ):
        # A variable that has never had a slope may be on a saddle.
        here = functions.at(problem.box.project(nudged(here.x, sizes * still, _NEARBY)))
    cuts = [_cut(problem, here, sizes)]
    length = _NEARBY / (max_norm(cuts[0].slopes) or 1.0)
    with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
        for _ in range(_FOR_EACH * n + _EXTRA):
            allowed = _GAP_OF_F * abs(here.f) + _GAP_OF_FALL * fall + 1e-300
            short, gap, weights = _subproblem(problem, here, cuts, sizes, length)
            if gap + _FURTHER * _NEARBY * np.abs(short).sum() <= allowed:
                is_near = np.array([max_norm((cut.x - here.x) / sizes) <= _NEARBY for cut in cuts])
                if not weights[: len(cuts)][~is_near].any():
                    return problem.point(here, point.multipliers), True
                cuts = [*itertools.compress(cuts, is_near)] or [_cut(problem, here, sizes)]
                length *= 0.1
                continue
            there = functions.at(problem.box.project(here.x - length * short * sizes))
            promised, gain = gap + length * float(short @ short), here.f - there.f
            if not (
                math.isfinite(gain)
                and math.isfinite((new := _cut(problem, there, sizes)).slopes.sum())
            ):
                break
            cuts = [cut for k, cut in enumerate(cuts) if weights[k] or k >= len(cuts) - n] + [new]
            if gain > 0.1 * promised and _violation(problem, there) <= max(point.violation, 1e-9):
                here, length = there, length * (3.0 if gain > 0.5 * promised else 1.0)
            elif promised < 0.3 * allowed:
                length *= 3.0
            elif gain < -3.0 * promised:
                length *= 0.8
    return problem.point(here, point.multipliers), False


def _violation(problem: Problem, at: Evaluation) -> float:
    return 0.0 if problem.rows is None else max_norm(problem.rows.violations(at.rows()))


def _subproblem(
    problem: Problem, here: Evaluation, cuts: list[_Cut], sizes: Vector, length: float
) -> tuple[Vector, float, Vector]:
    """Return the aggregate gradient in units of the sizes, how far it misses f, and the weights."""
    box, rows, x = problem.box, problem.rows, here.x
    gradients = np.array([cut.slopes for cut in cuts])
    moves = (x - np.array([cut.x for cut in cuts])) / sizes
    misses = np.abs(here.f - np.array([cut.f for cut in cuts]) - (gradients * moves).sum(axis=1))
    normals, values, lower, upper = np.diag(sizes), x, box.lower, box.upper
    if rows is not None:
        normals = np.vstack([normals, here.jacobian().condensed().toarray() * sizes])
        values, lower, upper = map(
            np.append, (x, lower, upper), (here.rows(), rows.lower, rows.upper)
        )
    steepest, slacks = max_norm(gradients) or 1.0, np.append(upper - values, values - lower)
    scales = np.tile(steepest / (np.abs(normals).max(axis=1) + 1e-300), 2)
    used = (slacks := np.maximum(slacks, 0.0) * scales) < np.inf
    columns = np.vstack([gradients, (np.vstack([normals, -normals]) * scales[:, None])[used]])
    misses, is_cut = np.append(misses, slacks[used]), np.arange(len(columns)) < len(cuts)
    # The dual as a least-distance problem (Lawson and Hanson), in which no fall exceeds 1.
    unit = 2.0 * np.linalg.norm(gradients, axis=1).max() + 1e-300
    system = np.vstack([columns.T / unit, is_cut, is_cut - misses / (length * unit**2)])
    weights = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=30 * len(columns))[0]
    weights /= weights[is_cut].sum()
    return weights @ columns, float(weights @ misses), weights
