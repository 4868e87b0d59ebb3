"""Quartic polynomials."""

import numpy as np

from problems_cute.entry import CUTEST, Sizes
from problems_cute.formula import Array, Definition, Evaluation, Math, indices, neighbours, overlap


@CUTEST.add("ARWHEAD", "Quartic with an arrowhead Hessian", Sizes(2))
def arwhead(n: int) -> Definition:
    """Sum(i < n) (x[i]^2 + x[n]^2)^2 - 4 x[i] + 3."""

    def formula(x: Array, math: Math) -> Evaluation:
        head = x[:-1]
        radii = head**2 + x[-1] ** 2
        yield math.sum(radii**2 - 4 * head + 3)
        yield 4 * np.append(radii * head - 1, radii.sum() * x[-1])

    return Definition(formula, start=1, f_min=0, x_min=np.arange(n) < n - 1)


@CUTEST.add("BDQRTIC", "Quartic with a banded, bordered Hessian", Sizes(5))
def bdqrtic(n: int) -> Definition:
    """Sum(i <= n - 4) (4 x[i] - 3)^2 + (x[i]^2 + 2 x[i+1]^2 + ... + 4 x[i+3]^2 + 5 x[n]^2)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        squares, linear = x**2, 4 * x[:-4] - 3
        band = squares[:-4] + 2 * squares[1:-3] + 3 * squares[2:-2] + 4 * squares[3:-1]
        band = band + 5 * squares[-1]
        yield math.sum_squares(linear) + math.sum_squares(band)
        gradient = 4 * x * np.append(overlap(band, 2 * band, 3 * band, 4 * band), 5 * band.sum())
        gradient[:-4] += 8 * linear
        yield gradient

    return Definition(formula, start=1)


@CUTEST.add("DQRTIC", "Diagonal quartic", Sizes(1))
@CUTEST.add("QUARTC", "Diagonal quartic, the same function as DQRTIC", Sizes(1))
def dqrtic(n: int) -> Definition:
    """Sum (x[i] - i)^4."""
    centre = indices(n)

    def formula(x: Array, math: Math) -> Evaluation:
        offset = x - centre
        squares = offset**2
        yield math.sum_squares(squares)
        yield 4 * squares * offset

    return Definition(formula, start=2, f_min=0, x_min=centre)


@CUTEST.add("EDENSCH", "Chained quartic after Dennis and Schnabel", Sizes(2))
def edensch(n: int) -> Definition:
    """16 + chain (a - 2)^4 + (a - 2)^2 b^2 + (b + 1)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        offset, b = x[:-1] - 2, x[1:]
        squares, product, lift = offset**2, offset * b, b + 1
        yield 16 + math.sum_squares(squares) + math.sum_squares(product) + math.sum_squares(lift)
        yield 2 * overlap(2 * squares * offset + product * b, product * offset + lift)

    return Definition(formula, start=8)


@CUTEST.add("ENGVAL1", "Engvall's chained convex quartic", Sizes(2))
def engval1(n: int) -> Definition:
    """Chain (a^2 + b^2)^2 - 4 a + 3."""

    def formula(x: Array, math: Math) -> Evaluation:
        squares = x**2
        radii = squares[:-1] + squares[1:]
        yield math.sum(radii**2 - 4 * x[:-1] + 3)
        yield 4 * overlap(radii * x[:-1] - 1, radii * x[1:])

    return Definition(formula, start=2)


@CUTEST.add("NONDQUAR", "Nondiagonal quartic, singular at the minimiser", Sizes(2, step=2))
def nondquar(n: int) -> Definition:
    """(x[1] - x[2])^2 + (x[n-1] - x[n])^2 + sum(i <= n - 2) (x[i] + x[i+1] + x[n])^4."""

    def formula(x: Array, math: Math) -> Evaluation:
        triples, front, back = x[:-2] + x[1:-1] + x[-1], x[0] - x[1], x[-2] - x[-1]
        squares = triples**2
        yield math.sum_squares(squares) + front**2 + back**2
        slopes = 4 * squares * triples
        gradient = np.append(overlap(slopes, slopes), slopes.sum())
        gradient[:2] += 2 * front, -2 * front
        gradient[-2:] += 2 * back, -2 * back
        yield gradient

    return Definition(formula, start=(1, -1), f_min=0, x_min=0)


@CUTEST.add("POWER", "Oren's power function: the square of a diagonal quadratic", Sizes(1))
def power(n: int) -> Definition:
    """(Sum i x[i]^2)^2."""
    weights = indices(n)

    def formula(x: Array, math: Math) -> Evaluation:
        weighted = weights * x
        total = math.dot(weighted, x)
        yield total**2
        yield 4 * total * weighted

    return Definition(formula, start=1, f_min=0, x_min=0)


@CUTEST.add("TQUARTIC", "Toint's quartic, which ties every variable to the first", Sizes(2))
def tquartic(n: int) -> Definition:
    """(x[1] - 1)^2 + sum(i > 1) (x[i]^2 - x[1]^2)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        gap = x[1:] ** 2 - x[0] ** 2
        yield (x[0] - 1) ** 2 + math.sum_squares(gap)
        yield np.append(2 * (x[0] - 1) - 4 * x[0] * gap.sum(), 4 * gap * x[1:])

    return Definition(formula, start=0.1, f_min=0, x_min=1)


@CUTEST.add("VARDIM", "Sum of squares with a steep rank-one quartic", Sizes(1))
def vardim(n: int) -> Definition:
    """Sum (x[i] - 1)^2 + s^2 + s^4, where s = sum i (x[i] - 1)."""
    weights = indices(n)

    def formula(x: Array, math: Math) -> Evaluation:
        offset = x - 1
        total = math.dot(weights, offset)
        yield math.sum_squares(offset) + total**2 + total**4
        yield 2 * offset + (2 * total + 4 * total**3) * weights

    return Definition(formula, start=1 - weights / n, f_min=0, x_min=1)


@CUTEST.add("CURLY10", "Banded quartic with negative curvature at the start", Sizes(11))
def curly10(n: int) -> Definition:
    """Sum q[i]^4 - 20 q[i]^2 - q[i] / 10, where q[i] = x[i] + ... + x[min(i + 10, n)]."""
    # The q[i] are independent, so each one can sit at the deeper of the quartic's two wells.
    well = np.roots([4, 0, -40, -0.1]).real.max()
    x_min = well * (np.arange(n)[::-1] % 11 == 0)

    def formula(x: Array, math: Math) -> Evaluation:
        windows = neighbours(x, range(11))
        squares = windows**2
        yield math.sum(squares * (squares - 20) - 0.1 * windows)
        yield neighbours(windows * (4 * squares - 40) - 0.1, range(-10, 1))

    f_min = n * (well**4 - 20 * well**2 - 0.1 * well)
    return Definition(formula, start=1e-4 * indices(n) / (n + 1), f_min=f_min, x_min=x_min)
