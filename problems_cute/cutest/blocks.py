"""Classic functions of two or four variables, summed over disjoint blocks.

CUTEst fixes the two-variable ones at n = 2. Their builders take any even n, which gives the
"extended" functions of the paper's set.
"""

from problems_cute.entry import CUTEST, ONLY_TWO, QUADRUPLES
from problems_cute.formula import Array, Definition, Evaluation, Math, interleave


@CUTEST.add("CUBE", "Cubic variant of Rosenbrock's valley", ONLY_TWO)
def cube(n: int) -> Definition:
    """Pairs 100 (b - a^3)^2 + (a - 1)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b = x.reshape(-1, 2).T
        gap, offset = b - math.cube(a), a - 1
        yield 100 * math.sum_squares(gap) + math.sum_squares(offset)
        yield interleave(2 * offset - 600 * gap * a**2, 200 * gap)

    return Definition(formula, start=(-1.2, 1), f_min=0, x_min=1)


@CUTEST.add("BEALE", "Beale's function", ONLY_TWO)
def beale(n: int) -> Definition:
    """Pairs (a (1 - b) - 1.5)^2 + (a (1 - b^2) - 2.25)^2 + (a (1 - b^3) - 2.625)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b = x.reshape(-1, 2).T
        linear, quadratic, cubic = 1 - b, 1 - b**2, 1 - math.cube(b)
        first, second, third = a * linear - 1.5, a * quadratic - 2.25, a * cubic - 2.625
        yield math.sum_squares(first) + math.sum_squares(second) + math.sum_squares(third)
        yield interleave(
            2 * (first * linear + second * quadratic + third * cubic),
            -2 * a * (first + b * (2 * second + 3 * b * third)),
        )

    return Definition(formula, start=1, f_min=0, x_min=(3, 0.5))


@CUTEST.add("DENSCHNF", "Dennis and Schnabel's example F: two intersecting ellipses", ONLY_TWO)
def denschnf(n: int) -> Definition:
    """Pairs (2 (a + b)^2 + (a - b)^2 - 8)^2 + (5 a^2 + (b - 3)^2 - 9)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b = x.reshape(-1, 2).T
        first = 2 * (a + b) ** 2 + (a - b) ** 2 - 8
        second = 5 * a**2 + (b - 3) ** 2 - 9
        yield math.sum_squares(first) + math.sum_squares(second)
        yield interleave(
            first * (12 * a + 4 * b) + 20 * second * a,
            first * (4 * a + 12 * b) + 4 * second * (b - 3),
        )

    return Definition(formula, start=(2, 0), f_min=0, x_min=1)


@CUTEST.add("HIMMELBG", "Himmelblau's quadratic times a decaying exponential", ONLY_TWO)
def himmelbg(n: int) -> Definition:
    """Pairs (2 a^2 + 3 b^2) exp(-a - b), which also tends to its minimum at infinity."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b = x.reshape(-1, 2).T
        bowl, decay = 2 * a**2 + 3 * b**2, math.exp(-a - b)
        yield math.dot(bowl, decay)
        yield interleave((4 * a - bowl) * decay, (6 * b - bowl) * decay)

    return Definition(formula, start=0.5, f_min=0, x_min=0)


@CUTEST.add("HIMMELBCLS", "Himmelblau's function with four minimisers", ONLY_TWO)
def himmelbcls(n: int) -> Definition:
    """Pairs (a^2 + b - 11)^2 + (a + b^2 - 7)^2."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b = x.reshape(-1, 2).T
        first, second = a**2 + b - 11, a + b**2 - 7
        yield math.sum_squares(first) + math.sum_squares(second)
        yield interleave(4 * a * first + 2 * second, 2 * first + 4 * b * second)

    return Definition(formula, start=1, f_min=0, x_min=(3, 2))


@CUTEST.add("POWELLSG", "Powell's function, whose Hessian is singular at the minimiser", QUADRUPLES)
def powellsg(n: int) -> Definition:
    """Blocks (a + 10 b)^2 + 5 (c - d)^2 + (b - 2 c)^4 + 10 (a - d)^4."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b, c, d = x.reshape(-1, 4).T
        front, back, inner, outer = a + 10 * b, c - d, b - 2 * c, a - d
        quadratic = math.sum_squares(front) + 5 * math.sum_squares(back)
        yield quadratic + math.sum_squares(inner**2) + 10 * math.sum_squares(outer**2)
        inner, outer = 4 * math.cube(inner), 40 * math.cube(outer)
        yield interleave(
            2 * front + outer, 20 * front + inner, 10 * back - 2 * inner, -10 * back - outer
        )

    return Definition(formula, start=(3, -1, 0, 1), f_min=0, x_min=0)


@CUTEST.add("WOODS", "Wood's function: two coupled Rosenbrock valleys", QUADRUPLES)
def woods(n: int) -> Definition:
    """Blocks of two valleys, with weights 100 and 90, + 10 (b + d - 2)^2 + (b - d)^2 / 10."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b, c, d = x.reshape(-1, 4).T
        front, back, total, spread = b - a**2, d - c**2, b + d - 2, b - d
        terms = [(100, front), (1, a - 1), (90, back), (1, c - 1), (10, total), (0.1, spread)]
        yield sum(weight * math.sum_squares(residual) for weight, residual in terms)
        yield interleave(
            2 * (a - 1) - 400 * a * front,
            200 * front + 20 * total + 0.2 * spread,
            2 * (c - 1) - 360 * c * back,
            180 * back + 20 * total - 0.2 * spread,
        )

    return Definition(formula, start=(-3, -1), f_min=0, x_min=1)
