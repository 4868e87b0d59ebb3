"""Gould's problems whose terms gather variables from scattered, wrapped-around positions."""

from collections.abc import Sequence

import numpy as np

from problems_cute.entry import CUTEST, Sizes
from problems_cute.formula import Array, Definition, Evaluation, Math, indices

_TRIPLE = [(2, 1), (3, 1)]
_SEXTUPLE = [(2, 1), (3, 1), (5, 1), (7, 1), (11, 1)]


class _Stencil:
    """Sums of entry i and, for each stride (p, q), entry 1 + (p i - q) mod n."""

    def __init__(self, n: int, strides: Sequence[tuple[int, int]]) -> None:
        self._positions = [(p * np.arange(1, n + 1) - q) % n for p, q in strides]

    def gather(self, values: Array) -> Array:
        """Return the n sums."""
        return sum((values[positions] for positions in self._positions), start=values)

    def scatter(self, slopes: Array) -> Array:
        """Apply the transpose of `gather`."""
        parts = (np.bincount(positions, slopes, len(slopes)) for positions in self._positions)
        return sum(parts, start=slopes)


def _cosine_wells(n: int, strides: Sequence[tuple[int, int]]) -> Definition:
    """Sum v[i]^2 + 4 cos v[i], where v gathers x."""
    stencil = _Stencil(n, strides)

    def formula(x: Array, math: Math) -> Evaluation:
        sums = stencil.gather(x)
        yield math.sum_squares(sums) + 4 * math.sum(math.cos(sums))
        yield stencil.scatter(2 * sums - 4 * np.sin(sums))

    # Every term is least where v = 2 sin v, and a constant x puts them all there.
    well = 1.895494267033981
    f_min = n * (well**2 + 4 * np.cos(well))
    return Definition(formula, start=indices(n), f_min=f_min, x_min=well / 3)


@CUTEST.add("NONCVXUN", "Scattered double wells, with many local minima", Sizes(1))
def noncvxun(n: int) -> Definition:
    """Define the cosine wells with strides 2 and 3."""
    return _cosine_wells(n, _TRIPLE)


@CUTEST.add("NONCVXU2", "NONCVXUN with another coupling pattern", Sizes(1))
def noncvxu2(n: int) -> Definition:
    """Define the cosine wells with strides 3 and 7."""
    return _cosine_wells(n, [(3, 2), (7, 3)])


@CUTEST.add("SPARSINE", "Weighted squares of scattered sums of sines", Sizes(1))
def sparsine(n: int) -> Definition:
    """Sum i v[i]^2 / 2, where v gathers sin x."""
    stencil, weights = _Stencil(n, _SEXTUPLE), indices(n)

    def formula(x: Array, math: Math) -> Evaluation:
        sums = stencil.gather(math.sin(x))
        yield 0.5 * math.dot(weights, sums**2)
        yield np.cos(x) * stencil.scatter(weights * sums)

    return Definition(formula, start=0.5, f_min=0, x_min=0)


@CUTEST.add("SPARSQUR", "Weighted squares of scattered sums of squares", Sizes(1))
def sparsqur(n: int) -> Definition:
    """Sum i v[i]^2 / 2, where v gathers x^2 / 2."""
    stencil, weights = _Stencil(n, _SEXTUPLE), indices(n) / 2

    def formula(x: Array, math: Math) -> Evaluation:
        sums = stencil.gather(x**2)
        yield 0.25 * math.dot(weights, sums**2)
        yield x * stencil.scatter(weights * sums)

    return Definition(formula, start=0.5, f_min=0, x_min=0)


@CUTEST.add("NCVXBQP1", "Indefinite quadratic in a box", Sizes(4), kind="bounds")
def ncvxbqp1(n: int) -> Definition:
    """Sum +-i v[i]^2 / 2, where v gathers x and the first quarter of the signs is positive."""
    stencil, weights = _Stencil(n, _TRIPLE), indices(n)
    weights[n // 4 :] *= -1

    def formula(x: Array, math: Math) -> Evaluation:
        sums = stencil.gather(x)
        yield 0.5 * math.dot(weights, sums**2)
        yield stencil.scatter(weights * sums)

    return Definition(formula, start=0.5, bounds=(0.1, 10))
