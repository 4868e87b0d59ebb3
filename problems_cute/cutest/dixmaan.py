"""The sixteen problems of Dixon and Maany."""

from functools import partial

from problems_cute.entry import CUTEST, Sizes
from problems_cute.formula import Array, Definition, Evaluation, Math, indices

LETTERS = "ABCDEFGHIJKLMNOP"

# The letters run through the coefficients (beta, gamma) for each pair of exponents (j, k).
_COEFFICIENTS = [(0.0, 0.125), (0.0625, 0.0625), (0.125, 0.125), (0.26, 0.26)]
_EXPONENTS = [(0, 0), (1, 0), (2, 0), (2, 1)]


def dixmaan(n: int, letter: str) -> Definition:
    """Define the problem of a letter from A to P.

    With w[i] = i/n and m = floor(n/3), the objective is::

        1 + sum(i <= n)        w[i]^j x[i]^2
          + sum(i < n)    beta w[i]^k x[i]^2 (x[i+1] + x[i+1]^2)^2
          + sum(i <= 2m) gamma w[i]^k x[i]^2 x[i+m]^4
          + sum(i <= m)  gamma w[i]^j x[i] x[i+2m]
    """
    row, column = divmod(LETTERS.index(letter), 4)
    (j, k), (beta, gamma) = _EXPONENTS[row], _COEFFICIENTS[column]
    third = n // 3
    ramp = indices(n) / n
    diagonal = ramp**j
    chain_weights = beta * ramp[:-1] ** k
    far_weights = gamma * ramp[: 2 * third] ** k
    cross_weights = gamma * diagonal[:third]
    near, far = slice(2 * third), slice(third, 3 * third)
    first, last = slice(third), slice(2 * third, 3 * third)

    def formula(x: Array, math: Math) -> Evaluation:
        squares = x**2
        far_factor = far_weights * squares[far] ** 2
        cross = cross_weights * x[first]
        value = 1 + math.dot(diagonal, squares) + math.dot(far_factor, squares[near])
        value = value + math.dot(cross, x[last])
        if beta:
            link = x[1:] + squares[1:]
            chain_factor = chain_weights * link**2
            value = value + math.dot(chain_factor, squares[:-1])
        yield value
        factor = diagonal.copy()
        factor[near] += far_factor
        factor[far] += 2 * far_weights * squares[near] * squares[far]
        if beta:
            factor[:-1] += chain_factor
        gradient = 2 * factor * x
        if beta:
            gradient[1:] += chain_weights * squares[:-1] * link * (2 + 4 * x[1:])
        gradient[first] += cross_weights * x[last]
        gradient[last] += cross
        yield gradient

    return Definition(formula, start=2, f_min=1, x_min=0)


def _register() -> None:
    weights = ["unit weights", "linear weights", "quadratic weights", "all terms weighted"]
    for position, letter in enumerate(LETTERS):
        row, column = divmod(position, 4)
        beta, gamma = _COEFFICIENTS[column]
        # CUTEst marks with a 1 the versions that leave out the terms whose beta is zero.
        CUTEST.add(
            f"DIXMAAN{letter}{'' if beta else '1'}",
            f"Dixon-Maany function, {weights[row]}, beta = {beta:g}, gamma = {gamma:g}",
            Sizes(3, step=3),
            alias=f"DIXMAAN{letter}",
        )(partial(dixmaan, letter=letter))


_register()
