"""The test for a minimum at a kink: the convex hull of nearby gradients holds a short vector.

A bundle trust-region method (Schramm and Zowe, 1992) chooses where they are taken, and moves on if
f is lower there. Their tangents must also pass close to f.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..core.evaluation import Evaluation
from ..core.point import Point
from ..core.sizes import nudged
from ..core.vectors import Vector, max_norm
from ..linalg.nonnegative import nonnegative_least_squares
from ..problem.problem import Problem

#: The first move is this fraction of the sizes.
_NEARBY = 1e-3
#: The tangents, with a move of `_AHEAD` of the sizes along the short vector, may miss f by this
#: fraction of it or of its fall, and by the last fraction of what such a move changes at a kink.
_GAP, _AHEAD, _LEAST_GAP = 1e-6, 0.03, 1e-3
#: Each entry must also be cancelled to this fraction of its terms, whatever the units are.
_CANCELLED = 1e-3
#: Across a curved kink, a distant tangent can fit by chance. So the point must then gain less than
#: the second fraction of what is allowed, with tangents from the first fraction of their distance.
_CLOSER, _SETTLED = 0.05, 0.03
#: A hull may need a corner for each variable, so with more of them it would not pay.
_MOST_VARIABLES = 100
#: The gradients that may be taken: so many for each variable, and so many more.
_FOR_EACH, _EXTRA = 15, 30
#: Differences begin this fraction of the sizes aside, and take steps of the second.
_ASIDE, _STEP = 2e-6, 1e-9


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
    for _ in range(3):  # one more value shows whether a step has crossed a kink all the same
        base = functions.at(box.project(nudged(at.x, sizes, _ASIDE, seed=problem.budget.nfev)))
        steps = np.where(base.x + _STEP * sizes <= box.upper, _STEP, -_STEP)
        ends = (functions.at(box.project(base.x + move)).f for move in np.diag(steps * sizes))
        slopes = (np.fromiter(ends, float) - base.f) / steps
        back = functions.at(box.project(base.x - steps * sizes))
        if _agrees(problem, base, back, slopes / sizes, 0.01 * _CANCELLED):
            break
    return _Cut(base.x, base.f, slopes)


def _agrees(problem: Problem, start: Evaluation, end: Evaluation, g: Vector, share: float) -> bool:
    """Return whether `g` predicts the change in f, to a `share` of its terms."""
    changes, noise = g * (end.x - start.x), problem.functions.noise(start.f)
    noise += problem.functions.noise(float(np.abs(g) @ np.abs(start.x)))
    return bool(abs(end.f - start.f - changes.sum()) <= share * np.abs(changes).sum() + noise)


def _sizes(problem: Problem, x: Vector) -> Vector:
    """A distant start says nothing of the sizes here."""
    return np.minimum(problem.sizes.at(x), max(max_norm(x), 1.0))


def is_at_kink(problem: Problem, point: Point) -> bool:
    """Return whether second differences, by ever shorter steps, show a kink nearby.

    Their curvature then grows as the step shrinks, until that no longer reaches the kink. That of
    a smooth function settles at its peak, however narrow it is.
    """
    functions, box, x = problem.functions, problem.box, point.x

    def lagrangian(at: Evaluation) -> float:
        return at.f + (float(point.multipliers @ at.rows()) if point.multipliers.any() else 0.0)

    move = nudged(0.0 * x, _sizes(problem, x))
    move *= np.abs(move) <= np.minimum(x - box.lower, box.upper - x)
    curvatures, noise = [], functions.noise(point.fun)
    for step in 0.1 ** np.arange(7):
        ends = (functions.at(box.project(x + side * move)) for side in (step, -step))
        bend = abs(sum(map(lagrangian, ends)) - 2.0 * lagrangian(point.evaluation))
        curvatures.append(max(bend, noise) / step**2)
        first, peak, last = curvatures[0], max(curvatures), curvatures[-1]
        if peak > 3.0 * max(first, last):
            return True
        # Most stalls of forward differences are on smooth functions, so those are left early.
        is_smooth = point.evaluation.is_forward and step == 0.1 and last < 1.5 * first
        if is_smooth or not noise < bend < math.inf:
            return False
    return bool(30.0 * curvatures[-2] > last > 3.0 * curvatures[-2])


def minimise_at_kink(problem: Problem, point: Point) -> tuple[Point, bool]:
    """Return the lowest point that was found, and whether the test holds there."""
    here, n, functions = point.evaluation, point.x.size, problem.functions
    is_too_noisy = not functions.has_gradient and functions.noise(1.0) > _STEP
    if n > _MOST_VARIABLES or problem.options.region_name or is_too_noisy:
        return point, False
    sizes = _sizes(problem, here.x)
    if (still := (here.x == problem.origin.x) & (here.gradient() == 0.0)).any():  # as on a saddle
        aside = functions.at(problem.box.project(nudged(here.x, sizes * still, _NEARBY)))
        here = aside if _violation(problem, aside) <= point.violation else here
    cuts, fall = [_cut(problem, here, sizes)], abs(problem.origin.value - here.f) or math.inf
    length, radius = _NEARBY / (max_norm(cuts[0].slopes) or 1.0), _NEARBY
    share, passed, closer = min(_GAP, 0.1 * problem.options.gtol or _GAP), here, math.inf

    def distance(other: _Cut | Evaluation) -> float:
        return max_norm((other.x - here.x) / sizes)

    for _ in range(_FOR_EACH * n + _EXTRA):
        cuts = [cut for cut in cuts if distance(cut) <= closer] or [_cut(problem, here, sizes)]
        while (found := _subproblem(problem, here, cuts, sizes, length)) is not None:
            if (reach := length * max_norm(found[0])) <= (most := min(radius, 0.5 * closer)):
                break
            length *= max(0.1, 0.5 * most / reach)
        else:
            break
        (short, terms, gap, weights), noise = found, 10.0 * functions.noise(here.f)
        least = _LEAST_GAP * _AHEAD * float(terms @ np.minimum(np.abs(here.x) / sizes + _NEARBY, 1))
        allowed = share * (min(abs(here.f), fall) + least) + noise
        is_short = (np.abs(short) <= _CANCELLED * terms + noise).all() and terms.any()
        error = 0.0 if functions.has_gradient else functions.precision * abs(here.f) / _STEP
        closer = closer if passed.f - here.f <= _SETTLED * allowed else math.inf
        left = gap + min(closer, _AHEAD) * (np.abs(short) + error).sum()
        if left <= allowed and closer < math.inf:
            return problem.point(here, point.multipliers), _is_true(problem, here, sizes)
        if left <= allowed and is_short:
            spread = max(map(distance, itertools.compress(cuts, weights)))
            passed, closer = here, max(_CLOSER * min(spread, _AHEAD), 5.0 * _ASIDE)
            continue
        there = functions.at(problem.box.project(here.x - length * short * sizes))
        promised, gain = gap + length * float(short @ short), here.f - there.f
        if not math.isfinite(gain):
            break
        cuts = [cut for k, cut in enumerate(cuts) if weights[k] or k >= len(cuts) - 3 * n]
        cuts.append(_cut(problem, there, sizes))
        is_feasible = _violation(problem, there) <= max(point.violation, 1e-9)
        is_lower = is_feasible and gain > 0.1 * promised
        if gain > 0.5 * promised if is_lower else promised < allowed:
            radius = max(radius, 3.0 * reach if is_lower else min(3.0 * reach, _AHEAD))
            length *= 3.0
        here = there if is_lower else here
    return problem.point(here, point.multipliers), False


def _is_true(problem: Problem, here: Evaluation, sizes: Vector) -> bool:
    """Return whether a supplied gradient agrees with the values, beside the kink."""
    functions, box = problem.functions, problem.box
    if not functions.supplied()[0]:
        return True
    start = functions.at(box.project(nudged(here.x, sizes, _NEARBY, seed=1)))
    end = functions.at(box.project(nudged(start.x, sizes, math.sqrt(functions.precision))))
    return _agrees(problem, start, end, start.gradient(), _CANCELLED)


def _violation(problem: Problem, at: Evaluation) -> float:
    return 0.0 if problem.rows is None else max_norm(problem.rows.violations(at.rows()))


def _subproblem(
    problem: Problem, here: Evaluation, cuts: list[_Cut], sizes: Vector, length: float
) -> tuple[Vector, Vector, float, Vector] | None:
    """Return the aggregate gradient, its terms, how far it misses f, and the weights."""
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
    return (short, terms, float(weights @ misses), weights) if np.isfinite(short).all() else None
