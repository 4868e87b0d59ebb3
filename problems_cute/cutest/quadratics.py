"""Convex quadratics with banded Hessians."""

import numpy as np

from problems_cute.entry import CUTEST, Sizes
from problems_cute.formula import Array, Definition, Evaluation, Formula, Math, indices, overlap


def pinned_string(first_link: int) -> Formula:
    """Return (x[1] - 1)^2 + (x[n] - 1)^2 + chain (b - a)^2, less its `first_link` first terms."""

    def formula(x: Array, math: Math) -> Evaluation:
        stretch = x[first_link + 1 :] - x[first_link:-1]
        yield (x[0] - 1) ** 2 + math.sum_squares(stretch) + (x[-1] - 1) ** 2
        gradient = np.zeros(len(x))
        gradient[first_link + 1 :] = stretch
        gradient[first_link:-1] -= stretch
        gradient[0] += x[0] - 1
        gradient[-1] += x[-1] - 1
        yield 2 * gradient

    return formula


@CUTEST.add("DIXON3DQ", "Dixon's tridiagonal quadratic", Sizes(2))
def dixon3dq(n: int) -> Definition:
    """Define the pinned string without the link between x[1] and x[2]."""
    return Definition(pinned_string(first_link=1), start=-1, f_min=0, x_min=1)


@CUTEST.add("BIGGSB1", "Bartholomew-Biggs's tridiagonal quadratic", Sizes(2), kind="bounds")
def biggsb1(n: int) -> Definition:
    """Define the pinned string, with all variables but the last in [0, 0.9]."""
    lower, upper, x_min = np.zeros(n), np.full(n, 0.9), np.full(n, 0.9)
    lower[-1], upper[-1], x_min[-1] = -np.inf, np.inf, 0.95
    return Definition(pinned_string(0), start=0, bounds=(lower, upper), f_min=0.015, x_min=x_min)


@CUTEST.add("TRIDIA", "Shanno's tridiagonal quadratic", Sizes(2))
def tridia(n: int) -> Definition:
    """(x[1] - 1)^2 + chain (i + 1) (2 b - a)^2."""
    weights = indices(n)[1:]

    def formula(x: Array, math: Math) -> Evaluation:
        gap = 2 * x[1:] - x[:-1]
        weighted = weights * gap
        yield (x[0] - 1) ** 2 + math.dot(weighted, gap)
        gradient = overlap(-2 * weighted, 4 * weighted)
        gradient[0] += 2 * (x[0] - 1)
        yield gradient

    with np.errstate(under="ignore"):
        return Definition(formula, start=1, f_min=0, x_min=np.ldexp(1.0, -np.arange(n)))


@CUTEST.add("PENTDI", "Pentadiagonal quadratic in x >= 0", Sizes(8, step=2), kind="bounds")
def pentdi(n: int) -> Definition:
    """6 sum x[i]^2 + sum(i <= n - 2) x[i] (x[i+2] - 4 x[i+1]) + a linear term."""
    half = n // 2
    linear = np.zeros(n)
    linear[[0, 1, half - 2, half - 1, half]] = -3, 1, 1, -3, 4
    linear[half + 2 :] = 1
    x_min = np.zeros(n)
    x_min[[0, half - 1]] = 0.25

    def formula(x: Array, math: Math) -> Evaluation:
        head, ahead = x[:-2], x[2:] - 4 * x[1:-1]
        yield 6 * math.sum_squares(x) + math.dot(head, ahead) + math.dot(linear, x)
        yield overlap(ahead, -4 * head, head) + 12 * x + linear

    return Definition(formula, start=0, bounds=(0, np.inf), f_min=-0.75, x_min=x_min)
