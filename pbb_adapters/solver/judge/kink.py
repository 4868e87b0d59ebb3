"""The test for a minimum at a kink: the convex hull of nearby gradients holds a short vector.

A bundle trust-region method (Schramm and Zowe, 1992) chooses where they are taken, and moves on if
f is lower there. Their tangents must also pass close to f.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...foundation.core.evaluation import Evaluation
from ...foundation.core.point import Point
from ...foundation.core.sizes import nudged
from ...foundation.core.vectors import Mask, Vector, max_norm
from ...foundation.problem.problem import Problem
from .bundle import ASIDE, STEP, Aggregate, Cut, aggregate, cut_at, is_short, is_true

#: A bend is a kink if it is still sharp at this fraction of the sizes, and at about that of f.
_SHARP = 1e-6
#: The first move is this fraction of the sizes.
_NEARBY = 1e-3
#: The tangents, with a move of `_AHEAD` of the sizes along the short vector, may miss f by this
#: fraction of it or of its fall, and by the last fraction of what such a move changes at a kink.
_GAP, _AHEAD, _LEAST_GAP = 1e-6, 0.03, 1e-3
#: Across a curved kink, a distant tangent can fit by chance. So the point must then gain less than
#: the second fraction of what is allowed, with tangents from the first fraction of their distance.
_CLOSER, _SETTLED = 0.05, 0.03
#: A hull may need a corner for each variable, so with more of them it would not pay.
_MOST_VARIABLES = 100
#: The gradients that may be taken: so many for each variable, and so many more.
_FOR_EACH, _EXTRA = 15, 30
#: f jumps if it rises by this many times what the steepest of the nearby slopes could give.
_JUMP = 10.0
#: A trial has taught the bundle nothing if the next promises the same gain to this fraction.
_UNCHANGED = 1e-3
#: Differences may take up to this many times their usual step.
_LONGEST_STEP = 30.0
#: Rounding may part variables that have moved alike by this fraction.
_PARTED = 1e-4


def _sizes(problem: Problem, point: Point) -> Vector:
    """A distant start says nothing of the sizes here, and one at 0 may overstate them."""
    x, level = np.abs(point.x), max(abs(point.fun), abs(problem.origin.value))
    reach = np.fmax(x, level / (np.abs(point.evaluation.gradient()) + 1e-300))
    sizes: Vector = np.minimum(problem.sizes.at(x), max(max_norm(x), 1.0))
    return np.where(reach > 0.0, np.minimum(sizes, reach), sizes)


def _bend(problem: Problem, point: Point, step: float) -> float:
    """Return the Lagrangian's second difference, over this multiple of 1% of the sizes."""
    functions, box, x = problem.functions, problem.box, point.x

    def lagrangian(at: Evaluation) -> float:
        return at.f + (float(point.multipliers @ at.rows()) if point.multipliers.any() else 0.0)

    move = nudged(0.0 * x, _sizes(problem, point))
    move *= np.abs(move) <= np.minimum(x - box.lower, box.upper - x)
    ends = (functions.at(box.project(x + side * move)) for side in (step, -step))
    return abs(sum(map(lagrangian, ends)) - 2.0 * lagrangian(point.evaluation))


def is_among_kinks(problem: Problem, point: Point) -> bool:
    """Return whether the values share the roughness of a gradient, which is then no noise.

    Over some decades, their second differences then shrink as the step does. Those of noise do
    not shrink, and those of a smooth function shrink as its square.
    """
    bends, noise = [], problem.functions.noise(point.fun)
    for step in 0.1 ** np.arange(1, 10):
        bends.append(_bend(problem, point, step))
        if not noise < bends[-1] < math.inf:
            break
        ratios = [longer / shorter for longer, shorter in itertools.pairwise(bends[-3:])]
        if len(ratios) == 2 and all(5.0 < ratio < 25.0 for ratio in ratios):
            return True
    return False


def is_at_kink(problem: Problem, point: Point, is_unlikely: bool = False) -> bool:
    """Return whether second differences, by ever shorter steps, show a kink nearby.

    Their curvature then grows as the step shrinks, until that no longer reaches the kink. That of
    a smooth function settles at its peak, however narrow it is. Where a kink `is_unlikely`, the
    first two steps may rule it out.
    """
    curvatures, noise = [], problem.functions.noise(point.fun)
    for step in 0.1 ** np.arange(13):
        bend = _bend(problem, point, step)
        curvatures.append(max(bend, noise) / step**2)
        first, peak, last = curvatures[0], max(curvatures), curvatures[-1]
        if peak > 3.0 * max(first, last):
            return True
        is_smooth = is_unlikely and step == 0.1 and last < 1.5 * first
        if is_smooth or not noise < bend < math.inf:
            return False
        if step < 2.0 * _SHARP and not 30.0 * curvatures[-2] > last > 3.0 * curvatures[-2]:
            return False
        if step < 2.0 * _SHARP and bend < 10.0 * _SHARP * abs(point.fun):
            break
    return True


class Outcome(NamedTuple):
    lowest: Point
    #: Whether the test holds there.
    is_minimum: bool = False
    #: The height of a jump in f itself, if one has ended the search.
    jump: float = 0.0


def minimise_at_kink(problem: Problem, point: Point) -> Outcome:
    """Move along the kink for as long as f falls, and test the end."""
    n, functions = point.x.size, problem.functions
    is_too_noisy = not functions.has_gradient and functions.noise(1.0) > STEP
    if n > _MOST_VARIABLES or problem.options.region_name or is_too_noisy:
        return Outcome(point)
    sizes = _sizes(problem, point)
    still = (point.x == problem.origin.x) & (point.evaluation.gradient() == 0.0)
    here = _off_saddles(problem, point, sizes, still)
    fall = abs(problem.origin.value - here.f) or math.inf
    # Where f is far larger than its fall, its rounding calls for longer steps.
    step = STEP * min(max(0.1 * abs(here.f) / fall, 1.0), _LONGEST_STEP)
    cuts, promised = [cut_at(problem, here, sizes, step)], math.inf
    length, radius = _NEARBY / (max_norm(cuts[0].slopes) or 1.0), _NEARBY
    share, closer = min(_GAP, 0.1 * problem.options.gtol or _GAP), math.inf
    passed: tuple[float, Aggregate] | None = None
    is_differenced = ~still & (problem.box.lower < problem.box.upper) & (not functions.has_gradient)

    def distance(other: Cut | Evaluation) -> float:
        return max_norm((other.x - here.x) / sizes)

    for _ in range(_FOR_EACH * n + _EXTRA):
        cuts = [cut for cut in cuts if distance(cut) <= closer] or [
            cut_at(problem, here, sizes, step)
        ]
        while (found := aggregate(problem, here, cuts, sizes, length)) is not None:
            if (reach := length * max_norm(found.short)) <= (most := min(radius, 0.5 * closer)):
                break
            length *= max(0.1, 0.5 * most / reach)
        else:
            break
        short, weights, noise = found.short, found.weights, 10.0 * functions.noise(here.f)
        terms = float(found.terms @ np.minimum(np.abs(here.x) / sizes + _NEARBY, 1.0))
        allowed = share * (min(abs(here.f), fall) + _LEAST_GAP * _AHEAD * terms) + noise
        errors = is_differenced * (functions.precision / step)  # for each unit of f
        if passed and passed[0] - here.f > _SETTLED * allowed:
            passed, closer = None, math.inf
        left = found.gap + min(closer, _AHEAD) * (np.abs(short) + errors * abs(here.f)).sum()
        if left <= allowed and passed:
            lowest = _with_multipliers(problem, here, passed[1], sizes)
            return Outcome(lowest, is_true(problem, here, sizes))
        if left <= allowed and is_short(found, errors * max(abs(here.f), terms)):
            spread = max(map(distance, itertools.compress(cuts, weights)))
            passed, closer = (here.f, found), max(_CLOSER * min(spread, _AHEAD), 5.0 * ASIDE)
            continue
        there = functions.at(problem.box.project(here.x - length * short * sizes))
        earlier, gain = promised, here.f - there.f
        promised = found.gap + length * float(short @ short)
        if not math.isfinite(gain):
            break
        cuts = [cut for k, cut in enumerate(cuts) if weights[k] or k >= len(cuts) - 3 * n]
        cuts.append(cut_at(problem, there, sizes, step))
        steepest = max(
            float(np.abs(cut.slopes) @ np.abs((there.x - here.x) / sizes)) for cut in cuts
        )
        if -gain > _JUMP * (steepest + noise) and distance(there) < _NEARBY:
            return Outcome(problem.point(here, point.multipliers), jump=-gain)
        is_feasible = _violation(problem, there) <= max(point.violation, 1e-9)
        is_lower = is_feasible and gain > 0.1 * promised
        if gain > 0.5 * promised if is_lower else promised < allowed:
            radius = max(radius, 3.0 * reach if is_lower else min(3.0 * reach, _AHEAD))
            length *= 3.0
        elif not is_lower and abs(promised - earlier) < _UNCHANGED * promised:
            radius = 0.3 * reach  # f is not convex here, so its tangent has not cut the step off
        here = there if is_lower else here
    return Outcome(problem.point(here, point.multipliers))


def _off_saddles(problem: Problem, point: Point, sizes: Vector, still: Mask) -> Evaluation:
    """Nudge the variables that are `still`, or have stayed equal, as they do on a saddle."""
    is_equal = np.abs(point.x[:, None] - point.x) < _PARTED * np.abs(point.x)
    is_twin = (is_equal.sum(axis=1) > 1) & point.free
    if not (suspects := still | is_twin).any():
        return point.evaluation
    aside = problem.functions.at(problem.box.project(nudged(point.x, sizes * suspects, _NEARBY)))
    return aside if _violation(problem, aside) <= point.violation else point.evaluation


def _with_multipliers(problem: Problem, at: Evaluation, found: Aggregate, sizes: Vector) -> Point:
    """Return the point with the duals and reduced costs that belong to the aggregate gradient."""
    point = problem.point(at, found.multipliers[sizes.size :])
    if problem.program.rows is not None:
        point.gradient = found.short / sizes - found.multipliers[: sizes.size]
    return point


def _violation(problem: Problem, at: Evaluation) -> float:
    return 0.0 if problem.rows is None else max_norm(problem.rows.violations(at.rows()))
