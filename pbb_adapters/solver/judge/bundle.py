"""A bundle of gradients near a kink, and the shortest vector in their convex hull."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.sizes import nudged
from ...foundation.core.vectors import Vector, max_norm
from ...foundation.linalg.nonnegative import nonnegative_least_squares
from ...foundation.problem.problem import Problem

#: In each direction, a short vector and the error of the gradients are these fractions of them.
_CANCELLED, _RESOLVED = 1e-3, 0.3
#: Gradients that are this small in some direction, beside the others, do not depend on it.
_RANK = 1e-11
#: Differences begin this fraction of the sizes aside, and take steps of the second or more.
ASIDE, STEP = 2e-6, 1e-9


class Cut(NamedTuple):
    x: Vector
    f: float
    #: The gradient, in units of the sizes.
    slopes: Vector


class Aggregate(NamedTuple):
    #: A convex combination of the cuts' slopes, with normals of limits; and the size of its terms.
    short: Vector
    terms: Vector
    #: How far its tangent misses f.
    gap: float
    weights: Vector
    #: Those of the bounds, and then of the rows.
    multipliers: Vector
    #: The slopes of all cuts, and the normals that take part.
    columns: Vector


def cut_at(problem: Problem, at: Evaluation, sizes: Vector, step: float) -> Cut:
    """Trial points lie on kinks, so differences are taken a little aside, with tiny steps."""
    functions, box = problem.functions, problem.box
    if functions.has_gradient:
        return Cut(at.x, at.f, at.gradient() * sizes)
    for _ in range(3):  # one more value shows whether a step has crossed a kink all the same
        base = functions.at(box.project(nudged(at.x, sizes, ASIDE, seed=problem.budget.nfev)))
        steps = np.where(base.x + step * sizes <= box.upper, step, -step)
        ends = (functions.at(box.project(base.x + move)).f for move in np.diag(steps * sizes))
        slopes = (np.fromiter(ends, float) - base.f) / steps
        back = functions.at(box.project(base.x - steps * sizes))
        if _agrees(problem, base, back, slopes / sizes, 0.01 * _CANCELLED):
            break
    return Cut(base.x, base.f, slopes)


def _agrees(problem: Problem, start: Evaluation, end: Evaluation, g: Vector, share: float) -> bool:
    """Return whether `g` predicts the change in f, to a `share` of its terms."""
    changes, noise = g * (end.x - start.x), problem.functions.noise(start.f)
    noise += problem.functions.noise(float(np.abs(g) @ np.abs(start.x)))
    return bool(abs(end.f - start.f - changes.sum()) <= share * np.abs(changes).sum() + noise)


def is_true(problem: Problem, here: Evaluation, sizes: Vector) -> bool:
    """Return whether a supplied gradient agrees with the values, beside the kink."""
    functions, box = problem.functions, problem.box
    if not functions.supplied()[0]:
        return True
    start = functions.at(box.project(nudged(here.x, sizes, 1e-3, seed=1)))
    end = functions.at(box.project(nudged(start.x, sizes, math.sqrt(functions.precision))))
    return _agrees(problem, start, end, start.gradient(), _CANCELLED)


def aggregate(
    problem: Problem, here: Evaluation, cuts: list[Cut], sizes: Vector, length: float
) -> Aggregate | None:
    """Solve the subproblem for a step of this `length`."""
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
    weights = nonnegative_least_squares(system, np.eye(len(system))[-1])
    weights /= weights[is_cut].sum()
    short, terms = weights @ columns, weights @ np.abs(columns)
    if not np.isfinite(short).all():
        return None
    scales[~used], scales[used] = 0.0, scales[used] * weights[~is_cut]
    multipliers, gap = np.subtract(*np.split(scales, 2)), float(weights @ misses)
    return Aggregate(short, terms, gap, weights, multipliers, columns[is_cut | (weights > 0.0)])


def is_short(found: Aggregate, error: Vector) -> bool:
    """Return whether it is so along each principal axis of the gradients, beyond their `error`.

    That depends neither on the units of the variables nor on how they are correlated.
    """
    units = np.abs(found.columns).max(axis=0) + error + 1e-300
    scaled = found.columns / units / math.sqrt(len(found.columns))
    _, spreads, axes = np.linalg.svd(np.vstack([scaled, _RANK * np.eye(units.size)]), False)
    is_resolved = np.hypot.reduce(axes * (error / units), axis=1) <= _RESOLVED * spreads
    return bool(
        (is_resolved & (np.abs(axes @ (found.short / units)) <= _CANCELLED * spreads)).all()
    )
