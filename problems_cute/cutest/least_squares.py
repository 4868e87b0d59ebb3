"""Sums of squares from the collection of More, Garbow and Hillstrom, in CUTEst's versions."""

import numpy as np

from problems_cute.entry import CUTEST, Sizes
from problems_cute.formula import (
    Array,
    Definition,
    Evaluation,
    Math,
    indices,
    mesh,
    neighbours,
    overlap,
    second_difference,
)


@CUTEST.add("BROYDN3DLS", "Broyden's tridiagonal equations, as least squares", Sizes(2))
def broydn3dls(n: int) -> Definition:
    """Sum ((3 - 2 x[i]) x[i] - x[i-1] - 2 x[i+1] + 1)^2, with zeros beyond both ends."""

    def formula(x: Array, math: Math) -> Evaluation:
        residuals = (3 - 2 * x) * x + 1 - neighbours(x, (-1, 1, 1))
        yield math.sum_squares(residuals)
        yield 2 * ((3 - 4 * x) * residuals - neighbours(residuals, (1, -1, -1)))

    return Definition(formula, start=-1, f_min=0)


@CUTEST.add("BRYBND", "Broyden's banded equations, as least squares", Sizes(7))
def brybnd(n: int) -> Definition:
    """Sum (2 x[i] + 5 x[i]^3 - sum x[j] (1 + x[j]))^2 over j = i - 5, ..., i + 1 other than i.

    In rows 6 to n - 2, CUTEst exchanges the square and the cube for j <= i, and so does this.
    """
    middle = np.zeros(n, dtype=bool)
    middle[5:-2] = True
    behind, ahead = range(-5, 0), range(1, 6)

    def formula(x: Array, math: Math) -> Evaluation:
        squares, cubes = x**2, math.cube(x)
        with_square = x + squares
        exchanged = 5 * squares - neighbours(x + cubes, behind)
        regular = 5 * cubes - neighbours(with_square, behind)
        residuals = 2 * x + np.where(middle, exchanged, regular) - neighbours(with_square, [1])
        yield math.sum_squares(residuals)
        inner = np.where(middle, residuals, 0)
        outer = residuals - inner
        by_square = neighbours(outer, ahead) + neighbours(residuals, [-1])
        own = 2 * residuals + 10 * x * inner + 15 * squares * outer
        yield 2 * (own - (1 + 2 * x) * by_square - (1 + 3 * squares) * neighbours(inner, ahead))

    return Definition(formula, start=1, f_min=0, x_min=0)


@CUTEST.add("BROWNAL", "Brown's almost linear equations, as least squares", Sizes(10))
def brownal(n: int) -> Definition:
    """Sum(i < n) (x[i] + sum x[j] - n - 1)^2 + (x[1] x[2] ... x[10] - 1)^2.

    CUTEst's product has ten factors whatever n is.
    """
    others = ~np.eye(10, dtype=bool)

    def formula(x: Array, math: Math) -> Evaluation:
        offset = x - 1
        head, total, product = offset[:-1], math.sum(offset), x[:10].prod() - 1
        # Expanded, so that a model does not hold n copies of the total.
        linear = math.sum_squares(head) + total * (2 * math.sum(head) + (n - 1) * total)
        yield linear + product**2
        residuals = head + total
        gradient = np.append(residuals, 0) + residuals.sum()
        gradient[:10] += product * np.where(others, x[:10], 1).prod(axis=1)
        yield 2 * gradient

    return Definition(formula, start=0.5, f_min=0, x_min=1)


@CUTEST.add("FREUROTH", "Freudenstein and Roth's function, chained", Sizes(2))
def freuroth(n: int) -> Definition:
    """Chain (a - 13 + ((5 - b) b - 2) b)^2 + (a - 29 + ((b + 1) b - 14) b)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b = x[:-1], x[1:]
        first = a - 13 + ((5 - b) * b - 2) * b
        second = a - 29 + ((b + 1) * b - 14) * b
        yield math.sum_squares(first) + math.sum_squares(second)
        by_b = first * ((10 - 3 * b) * b - 2) + second * ((3 * b + 2) * b - 14)
        yield 2 * overlap(first + second, by_b)

    return Definition(formula, start=np.append([0.5, -2], np.zeros(n - 2)))


@CUTEST.add("MOREBV", "Discretised boundary value problem, as least squares", Sizes(2))
def morebv(n: int) -> Definition:
    """Sum (2 x[i] - x[i-1] - x[i+1] + h^2 (x[i] + i h + 1)^3 / 2)^2, where h = 1 / (n + 1)."""
    points = mesh(n)
    shift, scale = points + 1, 0.5 / (n + 1) ** 2

    def formula(x: Array, math: Math) -> Evaluation:
        shifted = x + shift
        residuals = second_difference(x) + scale * math.cube(shifted)
        yield math.sum_squares(residuals)
        yield 2 * second_difference(residuals) + 6 * scale * shifted**2 * residuals

    return Definition(formula, start=points * (points - 1), f_min=0)


@CUTEST.add("PENALTY1", "First penalty function: a weak pull against a sphere", Sizes(1))
def penalty1(n: int) -> Definition:
    """1e-5 sum (x[i] - 1)^2 + (sum x[i]^2 - 1/4)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        offset, excess = x - 1, math.sum_squares(x) - 0.25
        yield 1e-5 * math.sum_squares(offset) + excess**2
        yield 2e-5 * offset + 4 * excess * x

    return Definition(formula, start=indices(n))


# The value grows as exp(n / 5): it is about 5e13 at n = 200, and overflows soon after n = 3500.
@CUTEST.add("PENALTY2", "Second penalty function, with exponential data", Sizes(2, 3500), n=200)
def penalty2(n: int) -> Definition:
    """(x[1] - 0.2)^2 + (sum (n - i + 1) x[i]^2 - 1)^2 + 1e-5 times a chain.

    With e(t) = exp(t / 10), the chain is (e(a) + e(b) - e(i) - e(i + 1))^2 + (e(b) - e(-1))^2.
    """
    growth = np.exp(indices(n) / 10)
    targets, weights = growth[:-1] + growth[1:], indices(n)[::-1].copy()

    def formula(x: Array, math: Math) -> Evaluation:
        exponentials, weighted = math.exp(x / 10), weights * x
        misfit = exponentials[:-1] + exponentials[1:] - targets
        drift, excess = exponentials[1:] - np.exp(-0.1), math.dot(weighted, x) - 1
        chain = math.sum_squares(misfit) + math.sum_squares(drift)
        yield (x[0] - 0.2) ** 2 + 1e-5 * chain + excess**2
        gradient = 2e-6 * exponentials * overlap(misfit, misfit + drift) + 4 * excess * weighted
        gradient[0] += 2 * (x[0] - 0.2)
        yield gradient

    return Definition(formula, start=0.5)
