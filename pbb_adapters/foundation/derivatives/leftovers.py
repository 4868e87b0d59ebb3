"""Telling what an earlier solve has left of a zero from a variable that is small by nature."""

from __future__ import annotations

import bisect
import math

import numpy as np

from ..core.evaluation import Evaluation
from ..core.sizes import TINY
from ..core.vectors import Index, Mask, Vector, max_norm
from ..problem.problem import Problem

#: Only an entry below this can be a leftover.
_TINY = 1e-7
#: It is one if doubling it changes no function, relatively, by more than so many times its value.
_RESPONSE = 100.0
#: Nor does a relative change below this count, such as that of a root; nor one this small in a row.
_LEAST_CHANGE = 1e-7
#: A function's value counts among its terms up to this many times its change with x.
_OFFSET = 1e4
#: The other variables move by this fraction, to show how large the terms of each function are.
_PROBE = 1e-4
#: No evaluations are spent on this if fewer than so many are allowed.
_LEAST_BUDGET = 50
#: Values at multiples in this ratio follow a power law, if they depart from one by less than this.
_RATIO, _POWER_LAW = 4.0, 2e-2


def find_leftovers(problem: Problem, start: Evaluation) -> Index:
    """Return the tiny entries of the start that the functions treat as they would a zero.

    Magnitude alone cannot tell: 1e-16 may be rounding, or a capacitance. If any entry is tiny,
    this costs two evaluations, and a bisection if only some are leftovers.
    """
    x, functions, options = start.x, problem.functions, problem.options
    plain = options.memory == 0 and not options.newton and functions.exact  # which uses no sizes
    unwanted = plain or options.x_scale is not None or options.region_name
    if unwanted or options.maxfun < _LEAST_BUDGET or not math.isfinite(start.f):
        return np.arange(0)
    tiny: Index = (np.abs(x) < _TINY).nonzero()[0]
    tiny = tiny[(x[tiny] != 0.0) & (problem.sizes.start[tiny] != 0.0)]
    if not tiny.size:
        return tiny
    tiny, values = tiny[np.argsort(np.abs(x[tiny]))], np.append(start.f, start.rows())

    def change(move: Vector) -> Vector:
        fits = (problem.box.lower <= x + move) & (x + move <= problem.box.upper)
        there = functions.at(problem.box.project(x + np.where(fits, move, -move)))
        changes: Vector = np.abs(np.append(there.f, there.rows()) - values)
        return changes

    others = x * np.random.default_rng(0).uniform(0.5, 1.0, x.size) * (np.abs(x) >= _TINY)
    rates = np.nan_to_num(change(_PROBE * others), posinf=0.0) / _PROBE
    terms = rates + np.minimum(np.abs(values), np.where(rates > 0.0, _OFFSET * rates, np.inf))
    terms[1:] = np.maximum(terms[1:], 1.0)  # an active constraint may have no other terms

    def matter(count: int) -> bool:
        move = np.zeros_like(x)
        move[tiny[:count]] = x[tiny[:count]]
        share = max(_RESPONSE * abs(x[tiny[count - 1]]), _LEAST_CHANGE)
        return not np.all(change(move) <= share * terms + functions.noise(1.0) * np.abs(values))

    if not matter(tiny.size):
        return tiny
    return tiny[: bisect.bisect_left(range(1, tiny.size), True, key=matter)]


def has_a_tiny_scale(problem: Problem, start: Evaluation) -> bool:
    """Return whether the problem's own data are as small as the tiny entries of the start.

    If those only stand for zeros, their ranges are ordinary, and f and each constraint follow power
    laws as they are scaled together. A tiny feed, limit or measurement breaks that, and so does an
    f that divides them by their unit. This costs up to four evaluations.
    """
    x, box, functions = start.x, problem.box, problem.functions
    if problem.options.maxfun < _LEAST_BUDGET:
        return False
    tiny = (x != 0.0) & (np.abs(x) < TINY)
    if (leftovers := tiny & (problem.sizes.start == 0.0)).any():
        tiny = leftovers
    if ((box.upper - box.lower)[tiny & (box.lower < box.upper)] < _TINY).any():
        return True
    room = max_norm(box.project(0.0 * x)[tiny] / x[tiny])  # they shrink only as far as all can
    factors = max(room, _RATIO**-2) * _RATIO ** np.arange(4)
    with problem.budget.probing():
        scaled = (box.project(np.where(tiny, factor * x, x)) for factor in factors)
        points = [start if np.array_equal(each, x) else functions.at(each) for each in scaled]
        rises = np.diff([point.f for point in points])
        values = np.array([point.rows() for point in points[1:]])
    return _shows_in_f(problem, start, tiny, rises) or _shows_in_a_row(
        problem, start, tiny, values, factors[2]
    )


def _departs_from_a_power_law(series: Vector, squared_size: Vector | float) -> bool:
    """Return whether any column of three values fails to be a geometric sequence."""
    first, second, third = series
    return bool(np.any(np.abs(first * third - second**2) > _POWER_LAW * squared_size))


def _shows_in_f(problem: Problem, start: Evaluation, tiny: Mask, rises: Vector) -> bool:
    """`rises` are those of f from each multiple of the `tiny` entries to the next."""
    if _TINY * max_norm(start.gradient()[tiny]) > 1.0 and abs(rises[2]) > 2.0 * abs(rises[1]):
        return True  # f divides them by their unit, and is not just steep as a logarithm is
    size = max(abs(rises[1]), _OFFSET * problem.functions.noise(start.f))
    return _departs_from_a_power_law(rises, size**2)


def _shows_in_a_row(
    problem: Problem, start: Evaluation, tiny: Mask, values: Vector, middle: float
) -> bool:
    """`values` are the rows at three multiples of the `tiny` entries, the second being `middle`."""
    rows, given, jacobian = problem.rows, start.rows(), start.jacobian()
    assert rows is not None
    residuals = values - np.where(given - rows.lower <= rows.upper - given, rows.lower, rows.upper)
    gaps, terms = np.abs(residuals[1]), middle * jacobian.largest_terms(np.abs(start.x))
    sizes = np.maximum(gaps, terms)
    # A limit far above the terms counts too, if a tiny move reaches it.
    is_near = (gaps < _TINY * jacobian.largest_terms(tiny.astype(float))) & (terms > 0.0)
    return _departs_from_a_power_law(residuals, sizes * np.where(is_near, terms, sizes))
