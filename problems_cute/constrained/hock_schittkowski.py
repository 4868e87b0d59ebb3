"""Twelve problems of Hock and Schittkowski, with the book's starts and its order of rows.

The book's variables x1, x2, ... keep their names. Nonlinear inequalities read c(x) >= 0.
"""

from collections.abc import Callable

import numpy as np

from problems_cute.entry import CONSTRAINED, Builder, Sizes
from problems_cute.formula import Array, Definition, Evaluation, Formula, LinearRows, Math, Rows

_BOOK = "Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981)"


def _add(number: int, n: int, description: str) -> Callable[[Builder], Builder]:
    return CONSTRAINED.add(
        f"HS{number}", description, Sizes(n, most=n), source=_BOOK, alias=f"HS{number:03}"
    )


def _linear(*costs: float) -> Formula:
    def formula(x: Array, math: Math) -> Evaluation:
        weights = np.array(costs, dtype=float)
        yield math.dot(weights, x)
        yield weights

    return formula


def _products_of_others(x: Array) -> Array:
    """Return the gradient of the product of all variables, without dividing by any."""
    products: Array = np.where(np.eye(len(x), dtype=bool), 1, x).prod(axis=1)
    return products


@_add(6, 2, "Rosenbrock's valley floor as an equality")
def hs6(n: int) -> Definition:
    def formula(x: Array, math: Math) -> Evaluation:
        yield (1 - x[0]) ** 2
        yield np.array([2 * (x[0] - 1), 0])

    def parabola(x: Array, math: Math) -> Evaluation:
        x1, x2 = x
        yield [10 * (x2 - x1**2)]
        yield [[-20 * x1, 10]]

    return Definition(formula, [-1.2, 1], f_min=0, x_min=1, constraints=(Rows(parabola, upper=0),))


@_add(14, 2, "Nearest point on a line inside an ellipse")
def hs14(n: int) -> Definition:
    def formula(x: Array, math: Math) -> Evaluation:
        offset = x - np.array([2, 1])
        yield math.sum_squares(offset)
        yield 2 * offset

    def ellipse(x: Array, math: Math) -> Evaluation:
        x1, x2 = x
        yield [1 - 0.25 * x1**2 - x2**2]
        yield [[-0.5 * x1, -2 * x2]]

    root = np.sqrt(7)
    return Definition(
        formula,
        start=2,
        f_min=9 - 2.875 * root,
        x_min=[(root - 1) / 2, (root + 1) / 4],
        constraints=(Rows(ellipse), LinearRows(np.array([[1.0, -2]]), -1, -1)),
    )


@_add(21, 2, "Diagonal quadratic whose one constraint is inactive")
def hs21(n: int) -> Definition:
    def formula(x: Array, math: Math) -> Evaluation:
        yield 0.01 * x[0] ** 2 + x[1] ** 2 - 100
        yield x * [0.02, 2]

    row = LinearRows(np.array([[10.0, -1]]), lower=10)
    return Definition(formula, -1, ([2, -50], 50), f_min=-99.96, x_min=[2, 0], constraints=(row,))


@_add(35, 3, "Beale's convex quadratic program")
def hs35(n: int) -> Definition:
    hessian, pull = np.array([[4.0, 2, 2], [2, 4, 0], [2, 0, 2]]), np.array([8.0, 6, 4])

    def formula(x: Array, math: Math) -> Evaluation:
        product = math.matvec(hessian, x)
        yield 9 + math.dot(x, 0.5 * product - pull)
        yield product - pull

    row, x_min = LinearRows(np.array([[1.0, 1, 2]]), upper=3), [4 / 3, 7 / 9, 4 / 9]
    return Definition(formula, 0.5, (0, np.inf), f_min=1 / 9, x_min=x_min, constraints=(row,))


@_add(39, 4, "Linear objective on two polynomial equalities")
def hs39(n: int) -> Definition:
    def surfaces(x: Array, math: Math) -> Evaluation:
        x1, x2, x3, x4 = x
        yield [x2 - x1**3 - x3**2, x1**2 - x2 - x4**2]
        yield [[-3 * x1**2, 1, -2 * x3, 0], [2 * x1, -1, 0, -2 * x4]]

    rows = Rows(surfaces, upper=0)
    return Definition(_linear(-1, 0, 0, 0), 2, f_min=-1, x_min=[1, 1, 0, 0], constraints=(rows,))


@_add(43, 4, "Rosen and Suzuki's quadratic inside three ellipsoids")
def hs43(n: int) -> Definition:
    weights, costs = np.array([1.0, 1, 2, 1]), np.array([-5.0, -5, -21, 7])
    curvatures = np.array([[1.0, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    slopes = np.array([[1.0, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])

    def formula(x: Array, math: Math) -> Evaluation:
        yield math.dot(weights, x**2) + math.dot(costs, x)
        yield 2 * weights * x + costs

    def ellipsoids(x: Array, math: Math) -> Evaluation:
        yield np.array([8, 10, 5]) - math.matvec(curvatures, x**2) - math.matvec(slopes, x)
        yield -2 * curvatures * x - slopes

    return Definition(formula, 0, f_min=-44, x_min=[0, 1, 2, -1], constraints=(Rows(ellipsoids),))


@_add(56, 7, "Largest parcel, with its limits written as squared sines")
def hs56(n: int) -> Definition:
    lengths, limits = np.vstack([np.eye(3), [1, 2, 2]]), np.array([4.2, 4.2, 4.2, 7.2])

    def formula(x: Array, math: Math) -> Evaluation:
        yield -x[0] * x[1] * x[2]
        yield np.concatenate([-_products_of_others(x[:3]), np.zeros(4)])

    def sines(x: Array, math: Math) -> Evaluation:
        yield math.matvec(lengths, x[:3]) - limits * math.sin(x[3:]) ** 2
        yield np.hstack([lengths, np.diag(-limits * np.sin(2 * x[3:]))])

    def feasible(*sides: float) -> Array:
        # Rounding must not take the sine of an active limit above 1.
        return np.append(sides, np.arcsin(np.sqrt(np.minimum(lengths @ sides / limits, 1))))

    start, x_min = feasible(1, 1, 1), feasible(2.4, 1.2, 1.2)
    return Definition(
        formula, start, f_min=-3.456, x_min=x_min, constraints=(Rows(sines, upper=0),)
    )


@_add(71, 4, "Cubic on a sphere, with a lower limit on the product")
def hs71(n: int) -> Definition:
    def formula(x: Array, math: Math) -> Evaluation:
        x1, x2, x3, x4 = x
        total = x1 + x2 + x3
        yield x1 * x4 * total + x3
        yield np.array([x4 * (x1 + total), x1 * x4, x1 * x4 + 1, x1 * total])

    def product(x: Array, math: Math) -> Evaluation:
        yield [x.prod() - 25]
        yield [_products_of_others(x)]

    def sphere(x: Array, math: Math) -> Evaluation:
        yield [math.sum_squares(x) - 40]
        yield [2 * x]

    rows = Rows(product), Rows(sphere, upper=0)
    return Definition(formula, [1, 5, 5, 1], (1, 5), f_min=17.0140173, constraints=rows)


@_add(73, 4, "Cheapest cattle feed, with a chance constraint")
def hs73(n: int) -> Definition:
    means, variances = np.array([12, 11.9, 41.8, 52.1]), np.array([0.28, 0.19, 20.5, 0.62])

    def protein(x: Array, math: Math) -> Evaluation:
        deviation = math.sqrt(math.dot(variances, x**2))
        yield [math.dot(means, x) - 21 - 1.645 * deviation]
        yield [means - 1.645 * variances * x / deviation]

    fat = LinearRows(np.array([[2.3, 5.6, 11.1, 1.3]]), lower=5)
    rows = fat, Rows(protein), LinearRows(np.ones((1, 4)), 1, 1)
    cost = _linear(24.55, 26.75, 39, 40.5)
    return Definition(cost, 1, (0, np.inf), f_min=29.894378, constraints=rows)


def _transformer(x: Array, a: float, b: float, c: float, d: float) -> Evaluation:
    """Yield the form that HS93's objective and its second row share, and then its gradient."""
    x1, x2, x3, x4, x5, x6 = x
    first_sum, second_sum = x1 + x2 + x3, x1 + 1.57 * x2 + x4
    first, second = x1 * x4 * first_sum, x2 * x3 * second_sum
    first_weight, second_weight = a + c * x5**2, b + d * x6**2
    yield first_weight * first + second_weight * second
    first_slopes = np.array([x4 * (x1 + first_sum), x1 * x4, x1 * x4, x1 * first_sum])
    second_slopes = np.array([x2 * x3, x3 * (1.57 * x2 + second_sum), x2 * second_sum, x2 * x3])
    slopes = first_weight * first_slopes + second_weight * second_slopes
    yield np.append(slopes, [2 * c * x5 * first, 2 * d * x6 * second])


@_add(93, 6, "Transformer design")
def hs93(n: int) -> Definition:
    def formula(x: Array, math: Math) -> Evaluation:
        return _transformer(x, 0.0204, 0.0187, 0.0607, 0.0437)

    def limits(x: Array, math: Math) -> Evaluation:
        losses = _transformer(x, 0, 0, 0.00062, 0.00058)
        yield [0.001 * x.prod() - 2.07, 1 - next(losses)]
        yield [0.001 * _products_of_others(x), -next(losses)]

    start = [5.54, 4.4, 12.02, 11.82, 0.702, 0.852]
    return Definition(formula, start, (0, np.inf), f_min=135.075961, constraints=(Rows(limits),))


@_add(100, 7, "Wong's polynomial under four inequalities")
def hs100(n: int) -> Definition:
    def formula(x: Array, math: Math) -> Evaluation:
        x1, x2, x3, x4, x5, x6, x7 = x
        separable = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
        yield separable + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
        slopes = [2 * (x1 - 10), 10 * (x2 - 12), 4 * x3**3, 6 * (x4 - 11), 60 * x5**5]
        yield np.array([*slopes, 14 * x6 - 4 * x7 - 10, 4 * x7**3 - 4 * x6 - 8])

    def limits(x: Array, math: Math) -> Evaluation:
        x1, x2, x3, x4, x5, x6, x7 = x
        yield [
            127 - 2 * x1**2 - 3 * x2**4 - x3 - 4 * x4**2 - 5 * x5,
            282 - 7 * x1 - 3 * x2 - 10 * x3**2 - x4 + x5,
            196 - 23 * x1 - x2**2 - 6 * x6**2 + 8 * x7,
            -4 * x1**2 - x2**2 + 3 * x1 * x2 - 2 * x3**2 - 5 * x6 + 11 * x7,
        ]
        yield [
            [-4 * x1, -12 * x2**3, -1, -8 * x4, -5, 0, 0],
            [-7, -3, -20 * x3, -1, 1, 0, 0],
            [-23, -2 * x2, 0, 0, 0, -12 * x6, 8],
            [3 * x2 - 8 * x1, 3 * x1 - 2 * x2, -4 * x3, 0, 0, -5, 11],
        ]

    start = [1, 2, 0, 4, 0, 1, 1]
    return Definition(formula, start, f_min=680.6300573, constraints=(Rows(limits),))


@_add(106, 8, "Heat exchanger design, badly scaled")
def hs106(n: int) -> Definition:
    def exchangers(x: Array, math: Math) -> Evaluation:
        x1, x2, x3, x4, x5, x6, x7, x8 = x
        yield [
            x1 * x6 - 833.33252 * x4 - 100 * x1 + 83333.333,
            x2 * x7 - 1250 * x5 - x2 * x4 + 1250 * x4,
            x3 * x8 - 1250000 - x3 * x5 + 2500 * x5,
        ]
        yield [
            [x6 - 100, 0, 0, -833.33252, 0, x1, 0, 0],
            [0, x7 - x4, 0, 1250 - x2, -1250, 0, x2, 0],
            [0, 0, x8 - x5, 0, 2500 - x3, 0, 0, x3],
        ]

    balances = np.zeros((3, 8))
    balances[0, [3, 5]] = 0.0025
    balances[1, [3, 4, 6]] = -0.0025, 0.0025, 0.0025
    balances[2, [4, 7]] = -0.01, 0.01
    return Definition(
        _linear(1, 1, 1, 0, 0, 0, 0, 0),
        start=[5000, 5000, 5000, 200, 350, 150, 225, 425],
        bounds=([100, 1000, 1000] + [10] * 5, [10_000] * 3 + [1000] * 5),
        # The book prints 7049.330923, which is not quite the minimum.
        f_min=7049.248021,
        constraints=(LinearRows(balances, upper=1), Rows(exchangers)),
    )
