"""Rosenbrock's curved valley and its chained variants."""

from dataclasses import replace

import numpy as np

from problems_cute.entry import CUTEST, ONLY_TWO, Sizes
from problems_cute.formula import Array, Definition, Evaluation, Formula, Math, mesh

FIRST, HEAD, TAIL = slice(1), slice(-1), slice(1, None)

# fmt: off
_TOINT_ALPHAS = np.array([
    1.25, 1.40, 2.40, 1.40, 1.75, 1.20, 2.25, 1.20, 1.00, 1.10,
    1.50, 1.60, 1.25, 1.25, 1.20, 1.20, 1.40, 0.50, 0.50, 1.25,
    1.80, 0.75, 1.25, 1.40, 1.60, 2.00, 1.00, 1.60, 1.25, 2.75,
    1.25, 1.25, 1.25, 3.00, 1.50, 2.00, 1.25, 1.40, 1.80, 1.50,
    2.20, 1.40, 1.50, 1.25, 2.00, 1.50, 1.25, 1.40, 0.60, 1.50,
])
# fmt: on


def valley(
    weight: float | Array,
    anchored: slice,
    base: slice = HEAD,
    follower: slice = TAIL,
    constant: float = 0,
) -> Formula:
    """Return constant + sum weight (x[follower] - x[base]^2)^2 + sum (x[anchored] - 1)^2.

    A follower of one element is paired with every element of the base.
    """
    uniform = np.ndim(weight) == 0

    def formula(x: Array, math: Math) -> Evaluation:
        gap = x[follower] - x[base] ** 2
        offset = x[anchored] - 1
        walls = weight * math.sum_squares(gap) if uniform else math.sum(weight * gap**2)
        yield constant + walls + math.sum_squares(offset)
        pull = 2 * weight * gap
        gradient = np.zeros(len(x))
        gradient[base] = -2 * pull * x[base]
        gradient[follower] += pull.sum() if follower == FIRST else pull
        gradient[anchored] += 2 * offset
        yield gradient

    return formula


@CUTEST.add("ROSENBR", "Rosenbrock's valley", ONLY_TWO)
def rosenbr(n: int, c: float = 100.0) -> Definition:
    """Pairs c (b - a^2)^2 + (a - 1)^2."""
    odd, even = slice(0, None, 2), slice(1, None, 2)
    formula = valley(c, anchored=odd, base=odd, follower=even)
    return Definition(formula, start=(-1.2, 1), f_min=0, x_min=1)


@CUTEST.add("CHNROSNB", "Toint's chained Rosenbrock function, with uneven weights", Sizes(2, 50))
def chnrosnb(n: int) -> Definition:
    """Chain 16 alpha[i+1]^2 (a - b^2)^2 + (b - 1)^2."""
    formula = valley(16 * _TOINT_ALPHAS[1:n] ** 2, anchored=TAIL, base=TAIL, follower=HEAD)
    return Definition(formula, start=-1, f_min=0, x_min=1)


@CUTEST.add("EXTROSNB", "Chained Rosenbrock function, anchored at x[1] only", Sizes(2))
def extrosnb(n: int) -> Definition:
    """(x[1] - 1)^2 + chain 100 (b - a^2)^2."""
    return Definition(valley(100, anchored=FIRST), start=-1, f_min=0, x_min=1)


@CUTEST.add("FLETCHCR", "Fletcher's chained Rosenbrock function", Sizes(2))
def fletchcr(n: int) -> Definition:
    """Chain 100 (b - a^2)^2 + (a - 1)^2."""
    return Definition(valley(100, anchored=HEAD), start=0, f_min=0, x_min=1)


@CUTEST.add("GENROSE", "Generalised Rosenbrock function", Sizes(2))
def genrose(n: int) -> Definition:
    """1 + chain 100 (b - a^2)^2 + (b - 1)^2."""
    return Definition(valley(100, anchored=TAIL, constant=1), start=mesh(n), f_min=1, x_min=1)


@CUTEST.add("GENROSEB", "GENROSE in a box that excludes its minimiser", Sizes(2), kind="bounds")
def genroseb(n: int) -> Definition:
    """GENROSE on [0.2, 0.5]^n."""
    return replace(genrose(n), bounds=(0.2, 0.5), f_min=None, x_min=None)


@CUTEST.add("NONSCOMP", "Chained valley without strict complementarity", Sizes(2), kind="bounds")
def nonscomp(n: int) -> Definition:
    """(x[1] - 1)^2 + chain 4 (b - a^2)^2; the odd variables are at least 1."""
    bounds = (1, -100), 100
    return Definition(valley(4, anchored=FIRST), start=3, bounds=bounds, f_min=0, x_min=1)


@CUTEST.add("NONDIA", "Shanno's nondiagonal variant of Rosenbrock's function", Sizes(2))
def nondia(n: int) -> Definition:
    """(x[1] - 1)^2 + sum(i < n) 100 (x[1] - x[i]^2)^2, in which x[n] does not appear."""
    return Definition(valley(100, anchored=FIRST, follower=FIRST), start=-1, f_min=0, x_min=1)


@CUTEST.add("LIARWHD", "Li's quartic with an arrowhead Hessian", Sizes(2))
def liarwhd(n: int) -> Definition:
    """Sum 4 (x[1] - x[i]^2)^2 + (x[i] - 1)^2."""
    every = slice(None)
    formula = valley(4, anchored=every, base=every, follower=FIRST)
    return Definition(formula, start=4, f_min=0, x_min=1)
