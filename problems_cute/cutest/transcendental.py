"""Problems with trigonometric and exponential terms."""

from functools import partial

import numpy as np

from problems_cute.entry import CUTEST, Sizes
from problems_cute.formula import (
    Array,
    Definition,
    Evaluation,
    Math,
    indices,
    interleave,
    mesh,
    overlap,
    second_difference,
)


@CUTEST.add("COSINE", "Chain of cosines", Sizes(2))
def cosine(n: int) -> Definition:
    """Chain cos(a^2 - b / 2)."""

    def formula(x: Array, math: Math) -> Evaluation:
        angles = x[:-1] ** 2 - 0.5 * x[1:]
        yield math.sum(math.cos(angles))
        sines = np.sin(angles)
        yield overlap(-2 * x[:-1] * sines, 0.5 * sines)

    return Definition(formula, start=1, f_min=1 - n, x_min=(1 + np.sqrt(1 + 16 * np.pi)) / 4)


@CUTEST.add("CRAGGLVY", "Cragg and Levy's function, chained", Sizes(4, step=2))
def cragglvy(n: int) -> Definition:
    """Sum (exp a - b)^4 + 100 (b - c)^6 + (tan(c - d) + c - d)^4 + a^8 + (d - 1)^2.

    The sum runs over (a, b, c, d) = (x[2i-1], ..., x[2i+2]), so successive blocks overlap.
    """

    def formula(x: Array, math: Math) -> Evaluation:
        a, b, c, d = x[:-2:2], x[1:-2:2], x[2::2], x[3::2]
        exponential, tangent = math.exp(a), math.tan(c - d)
        first, second, third = exponential - b, b - c, tangent + c - d
        second_cubed, a_fourth = math.cube(second), (a**2) ** 2
        roots = [first**2, 10 * second_cubed, third**2, a_fourth, d - 1]
        yield sum(math.sum_squares(root) for root in roots)
        first, second = 4 * math.cube(first), 600 * second_cubed * second**2
        third = 4 * math.cube(third) * (2 + tangent**2)
        yield interleave(
            overlap(first * exponential + 8 * a_fourth * math.cube(a), third - second),
            overlap(second - first, 2 * (d - 1) - third),
        )

    return Definition(formula, start=np.append(1, np.full(n - 1, 2)))


@CUTEST.add("EG2", "Sum of sines from the LANCELOT manual", Sizes(2))
def eg2(n: int) -> Definition:
    """Sum(i < n) sin(x[1] + x[i]^2 - 1) + sin(x[n]^2) / 2."""

    def formula(x: Array, math: Math) -> Evaluation:
        angles, last = x[:-1] ** 2 + (x[0] - 1), x[-1] ** 2
        yield math.sum(math.sin(angles)) + 0.5 * math.sin(last)
        cosines = np.cos(angles)
        gradient = x * np.append(2 * cosines, np.cos(last))
        gradient[0] += cosines.sum()
        yield gradient

    return Definition(formula, start=0)


@CUTEST.add("EXPLIN", "Exponential chain against a linear term", Sizes(2), kind="bounds")
def explin(n: int) -> Definition:
    """Sum(i <= m) exp(x[i] x[i+1] / 10) - 10 sum i x[i].

    CUTEst leaves m free. Here m = min(100, n // 2), as in its instances with n = 12 and 1200.
    """
    links, linear = min(100, n // 2), -10 * indices(n)

    def formula(x: Array, math: Math) -> Evaluation:
        a, b = x[:links], x[1 : links + 1]
        exponentials = math.exp(0.1 * a * b)
        yield math.sum(exponentials) + math.dot(linear, x)
        gradient = linear.copy()
        gradient[: links + 1] += 0.1 * overlap(b * exponentials, a * exponentials)
        yield gradient

    return Definition(formula, start=0, bounds=(0, 10))


@CUTEST.add("FLETCBV2", "Fletcher's boundary value problem x'' = sin x - 2", Sizes(2))
def fletcbv2(n: int) -> Definition:
    """(x[1]^2 + chain (b - a)^2 + x[n]^2) / 2 - x[n] - h^2 sum (2 x[i] + cos x[i])."""
    spacing_squared = 1 / (n + 1) ** 2

    def formula(x: Array, math: Math) -> Evaluation:
        stretch = x[0] ** 2 + math.sum_squares(x[1:] - x[:-1]) + x[-1] ** 2
        yield 0.5 * stretch - x[-1] - spacing_squared * math.sum(2 * x + math.cos(x))
        gradient = second_difference(x) + spacing_squared * (np.sin(x) - 2)
        gradient[-1] -= 1
        yield gradient

    return Definition(formula, start=mesh(n))


@CUTEST.add("GENHUMPS", "A shallow bowl covered with humps", Sizes(2))
def genhumps(n: int) -> Definition:
    """Chain sin(20 a)^2 sin(20 b)^2 + (a^2 + b^2) / 20."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b, humps = x[:-1], x[1:], math.sin(20 * x) ** 2
        yield math.dot(humps[:-1], humps[1:]) + 0.05 * (math.sum_squares(a) + math.sum_squares(b))
        yield 20 * np.sin(40 * x) * overlap(humps[1:], humps[:-1]) + 0.1 * overlap(a, b)

    return Definition(formula, start=np.append(-506, np.full(n - 1, -506.2)), f_min=0, x_min=0)


@CUTEST.add("MCCORMCK", "McCormick's function, chained", Sizes(2), kind="bounds")
def mccormck(n: int) -> Definition:
    """Chain 1 - 1.5 a + 2.5 b + (a - b)^2 + sin(a + b), unbounded below without its bounds."""

    def formula(x: Array, math: Math) -> Evaluation:
        a, b = x[:-1], x[1:]
        gap, angles = a - b, a + b
        yield math.sum(1 - 1.5 * a + 2.5 * b + gap**2 + math.sin(angles))
        cosines = np.cos(angles)
        yield overlap(cosines + 2 * gap - 1.5, cosines - 2 * gap + 2.5)

    return Definition(formula, start=0, bounds=(-1.5, 3))


@CUTEST.add("SCHMVETT", "Schmidt and Vetters's function, chained", Sizes(3))
def schmvett(n: int) -> Definition:
    """-Sum 1 / (1 + (a - b)^2) + sin((pi b + c) / 2) + exp(-((a + c) / b - 2)^2) over triples."""
    pi = 3.141593  # The digits behind S2MPJ's values; the SIF file has 3.14159265.

    def formula(x: Array, math: Math) -> Evaluation:
        a, b, c = x[:-2], x[1:-1], x[2:]
        gap, angles, ratio = a - b, 0.5 * (pi * b + c), (a + c) / b
        peak, bell = 1 / (1 + gap**2), math.exp(-((ratio - 2) ** 2))
        yield -math.sum(peak + math.sin(angles) + bell)
        by_gap, by_angle = 2 * gap * peak**2, 0.5 * np.cos(angles)
        by_ends = 2 * (ratio - 2) * bell / b
        yield overlap(
            by_gap + by_ends, -by_gap - pi * by_angle - by_ends * ratio, by_ends - by_angle
        )

    return Definition(formula, start=0.5, f_min=3 * (2 - n), x_min=np.pi / (pi + 1))


def sinquad(n: int, squared: bool) -> Definition:
    """(x[1] - 1)^4 + (x[n]^2 - x[1]^2)^2 + sum(1 < i < n) r[i]^2, or r[i] if not `squared`.

    Here r[i] = sin(x[i] - x[n]) + x[i]^2 - x[1]^2.
    """

    def formula(x: Array, math: Math) -> Evaluation:
        first, inner, last = x[0], x[1:-1], x[-1]
        angles, ends = inner - last, last**2 - first**2
        terms = math.sin(angles) + inner**2 - first**2
        yield (first - 1) ** 4 + ends**2 + (math.sum_squares if squared else math.sum)(terms)
        slopes, cosines = 2 * terms if squared else np.ones(n - 2), np.cos(angles)
        by_first = 4 * (first - 1) ** 3 - 2 * first * (2 * ends + slopes.sum())
        by_last = 4 * last * ends - slopes @ cosines
        yield np.concatenate([[by_first], slopes * (cosines + 2 * inner), [by_last]])

    if squared:
        return Definition(formula, start=0.1, f_min=0, x_min=1)
    return Definition(formula, start=0.1)


CUTEST.add("SINQUAD", "SINQUAD2 with its middle terms left unsquared", Sizes(3))(
    partial(sinquad, squared=False)
)
CUTEST.add("SINQUAD2", "Sines and squares tied to the first and last variables", Sizes(3))(
    partial(sinquad, squared=True)
)


@CUTEST.add("TOINTGSS", "Toint's chain of Gaussian wells", Sizes(3))
def tointgss(n: int) -> Definition:
    """Sum (10 / (n - 2) + c^2) (2 - exp(-(a - b)^2 / (0.1 + c^2))) over successive triples."""

    def formula(x: Array, math: Math) -> Evaluation:
        gap, c = x[:-2] - x[1:-1], x[2:]
        squares = c**2
        height, ratio = 10 / (n - 2) + squares, gap / (0.1 + squares)
        bell = math.exp(-gap * ratio)
        yield math.dot(height, 2 - bell)
        by_gap = 2 * height * bell * ratio
        yield overlap(by_gap, -by_gap, c * (4 - 2 * bell - by_gap * ratio))

    return Definition(formula, start=3, f_min=10, x_min=0)
