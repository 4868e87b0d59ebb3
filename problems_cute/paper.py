"""The 33 nonquadratic test functions of the PBB paper, always with their true gradients.

The paper gives names and sizes only. The formulas and starts are those that reproduce its
evaluation counts, where any do, so several differ from their namesakes in CUTEst or Andrei (2008).
Docstrings count variables from 1; "chain" and "pairs" are as in `problems_cute.cutest`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from problems_cute.cutest import blocks, dixmaan, quadratics, rosenbrock, transcendental
from problems_cute.entry import ONLY_TWO, PAIRS, PAPER, QUADRUPLES, Sizes
from problems_cute.formula import Array, Definition, Evaluation, Math, indices, overlap


def _diagonal(weights: Array, start: float, coupling: float = 0) -> Definition:
    """Sum weights[i] x[i]^2 + coupling (sum x[i])^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        weighted = weights * x
        total = math.sum(x) if coupling else 0
        yield math.dot(weighted, x) + coupling * total**2
        yield 2 * (weighted + coupling * total)

    return Definition(formula, start=start, f_min=0, x_min=0)


@PAPER.add("paper/P1", "Almost Perturbed Quadratic, with fourth powers", Sizes(2))
def almost_perturbed_quadratic(n: int) -> Definition:
    """Sum i x[i]^4 + (x[1] + x[n])^2 / 100."""
    weights = indices(n)

    def formula(x: Array, math: Math) -> Evaluation:
        cubes, ends = weights * math.cube(x), x[0] + x[-1]
        yield math.dot(cubes, x) + ends**2 / 100
        gradient = 4 * cubes
        gradient[[0, -1]] += ends / 50
        yield gradient

    return Definition(formula, start=0.5, f_min=0, x_min=0)


@PAPER.add("paper/P2", "BIGGSB1, without CUTEst's bounds", Sizes(2))
def unbounded_biggsb1(n: int) -> Definition:
    """(x[1] - 1)^2 + chain (b - a)^2 + (x[n] - 1)^2."""
    return Definition(quadratics.pinned_string(first_link=0), start=0, f_min=0, x_min=1)


@PAPER.add("paper/P4", "Diagonal4", PAIRS)
def diagonal4(n: int) -> Definition:
    """Pairs (a^2 + 100 b^2) / 2."""
    return _diagonal(np.tile([0.5, 50], n // 2), start=1)


@PAPER.add("paper/P5", "Dixon Price, which has a stationary point at f = 2/3", Sizes(2))
def dixon_price(n: int) -> Definition:
    """(x[1] - 1)^2 + chain (i + 1) (2 b^2 - a)^2."""
    weights = indices(n)[1:]

    def formula(x: Array, math: Math) -> Evaluation:
        offset, gap = x[0] - 1, 2 * x[1:] ** 2 - x[:-1]
        yield offset**2 + math.dot(weights, gap**2)
        pull = 2 * weights * gap
        gradient = overlap(-pull, 4 * pull * x[1:])
        gradient[0] += 2 * offset
        yield gradient

    with np.errstate(under="ignore"):
        return Definition(formula, start=5, f_min=0, x_min=np.exp2(np.exp2(1 - indices(n)) - 1))


@PAPER.add("paper/P7", "DQDRTIC", Sizes(3))
def dqdrtic(n: int) -> Definition:
    """Sum(i <= n - 2) x[i]^2 + 100 x[i+1]^2 + 100 x[i+2]^2."""
    ones = np.ones(n - 2)
    return _diagonal(overlap(ones, 100 * ones, 100 * ones), start=3)


@PAPER.add("paper/P21", "Extended quadratic penalty QP2", Sizes(2))
def quadratic_penalty(n: int) -> Definition:
    """Sum(i < n) (x[i]^2 - sin x[i])^2 + (sum x[i]^2 - 100)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        head = x[:-1]
        residuals, excess = head**2 - math.sin(head), math.sum_squares(x) - 100
        yield math.sum_squares(residuals) + excess**2
        gradient = 4 * excess * x
        gradient[:-1] += 2 * residuals * (2 * head - np.cos(head))
        yield gradient

    return Definition(formula, start=1, f_min=0, x_min=np.append(np.zeros(n - 1), 10))


@PAPER.add("paper/P22", "FLETCHCR in Andrei's form, which is not CUTEst's", Sizes(2), n=50)
def andrei_fletchcr(n: int) -> Definition:
    """Chain 100 (b - a + 1 - a^2)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        a = x[:-1]
        residuals = x[1:] - a + 1 - a**2
        yield 100 * math.sum_squares(residuals)
        yield 200 * overlap(-residuals * (1 + 2 * a), residuals)

    return Definition(formula, start=0, f_min=0, x_min=1)


@PAPER.add("paper/P29", "Perturbed Quadratic", Sizes(1))
def perturbed_quadratic(n: int) -> Definition:
    """Sum i x[i]^2 + (sum x[i])^2 / 100."""
    return _diagonal(indices(n), start=0.5, coupling=0.01)


@PAPER.add("paper/P30", "Perturbed Quadratic Diagonal", Sizes(1))
def perturbed_quadratic_diagonal(n: int) -> Definition:
    """Sum i x[i]^2 / 100 + (sum x[i])^2."""
    return _diagonal(indices(n) / 100, start=0.5, coupling=1)


@PAPER.add("paper/P31", "Perturbed Tridiagonal Quadratic", Sizes(3))
def perturbed_tridiagonal_quadratic(n: int) -> Definition:
    """x[1]^2 + sum(1 < i < n) i x[i]^2 + (x[i-1] + x[i] + x[i+1])^2."""
    weights = np.append(indices(n - 1), 0)

    def formula(x: Array, math: Math) -> Evaluation:
        weighted, triples = weights * x, x[:-2] + x[1:-1] + x[2:]
        yield math.dot(weighted, x) + math.sum_squares(triples)
        yield 2 * (weighted + overlap(triples, triples, triples))

    return Definition(formula, start=0.5, f_min=0, x_min=0)


@PAPER.add("paper/P32", "POWER in Andrei's form, a diagonal quadratic", Sizes(1), n=2000)
def andrei_power(n: int) -> Definition:
    """Sum (i x[i])^2."""
    return _diagonal(indices(n) ** 2, start=1)


@PAPER.add("paper/P33", "Staircase1", Sizes(1))
def staircase(n: int) -> Definition:
    """Sum (x[1] + ... + x[i])^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        totals = np.cumsum(x)
        yield math.sum_squares(totals)
        yield 2 * np.cumsum(totals[::-1])[::-1]

    return Definition(formula, start=1, f_min=0, x_min=0)


def _varied(builder: Callable[[int], Definition], n: int, **changes: Any) -> Definition:
    return replace(builder(n), **changes)


def _borrow(
    number: int,
    description: str,
    builder: Callable[[int], Definition],
    sizes: Sizes,
    n: int | None = None,
    kind: str = "unconstrained",
    **changes: Any,
) -> None:
    """Register a function that is defined elsewhere, with `changes` to its start or bounds."""
    register = PAPER.add(f"paper/P{number}", description, sizes, n=n, kind=kind)
    register(partial(_varied, builder, **changes))


_borrow(3, "CUBE", blocks.cube, ONLY_TWO)
_borrow(6, "DIXON3DQ, with the link that CUTEst omits", unbounded_biggsb1, Sizes(2), start=-1)
for _number, _letter in enumerate("IJKLMNP", start=8):
    _builder = partial(dixmaan.dixmaan, letter=_letter)
    _borrow(_number, f"DIXMAAN{_letter}, with m = floor(n/3)", _builder, Sizes(3))
_borrow(15, "Extended DENSCHNF", blocks.denschnf, PAIRS)
_borrow(16, "Extended Himmelblau", blocks.himmelbcls, PAIRS)
_borrow(17, "Extended White Holst", blocks.cube, PAIRS)
_borrow(18, "Extended Powell", blocks.powellsg, QUADRUPLES)
_borrow(19, "Extended Rosenbrock", rosenbrock.rosenbr, PAIRS, n=50)
_borrow(20, "Extended Beale", blocks.beale, PAIRS, start=(1, 0.8))
_borrow(23, "Generalized Rosenbrock", rosenbrock.fletchcr, Sizes(2), n=10, start=(-1.2, 1))
_borrow(24, "HIMMELBG, extended", blocks.himmelbg, PAIRS, start=1.5)
_borrow(25, "LIARWHD", rosenbrock.liarwhd, Sizes(2))
_borrow(
    26, "MCCORMCK, with CUTEst's bounds", transcendental.mccormck, Sizes(2), kind="bounds", start=1
)
_borrow(
    27, "NONSCOMP, without CUTEst's bounds", rosenbrock.nonscomp, Sizes(2), start=4, bounds=None
)
_borrow(28, "NONDIA", rosenbrock.nondia, Sizes(2))
