"""Telling what an earlier solve has left of a zero from a variable that is small by nature."""

from __future__ import annotations

import bisect
import math

import numpy as np

from ..core.evaluation import Evaluation
from ..core.vectors import Index, Vector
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
