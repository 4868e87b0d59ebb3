"""Constrained problems of any size, with sparse Jacobians."""

import numpy as np
from scipy.sparse import csr_array

from problems_cute.entry import CONSTRAINED, SEED, Sizes
from problems_cute.formula import (
    Array,
    Definition,
    Evaluation,
    LinearRows,
    Math,
    Rows,
    sparse_matrix,
)


@CONSTRAINED.add("control", "Bounded control of a Van der Pol oscillator", Sizes(6, step=3))
def control(n: int) -> Definition:
    """Integrate u^2 + y^2 + v^2 over [0, 5], for y' = v, v' = (1 - y^2) v - y + u, |u| <= 0.75.

    The state starts at (y, v) = (1, 0) and takes n / 3 backward Euler steps. Each step has the
    variables u, y, v and two rows, one for y and one for v, so the Jacobian is banded.
    """
    steps = n // 3
    h = 5 / steps
    # A step's rows touch (last y, y, v) and (last v, u, y, v). The first has no last state.
    first = np.arange(steps)[:, np.newaxis]
    rows = (2 * first + [0, 0, 0, 1, 1, 1, 1]).ravel()
    columns = (3 * first + [-2, 1, 2, -1, 0, 1, 2]).ravel()
    inside = columns >= 0
    places = rows[inside], columns[inside]

    def formula(x: Array, math: Math) -> Evaluation:
        yield h * math.sum_squares(x)
        yield 2 * h * x

    def dynamics(x: Array, math: Math) -> Evaluation:
        u, y, v = x.reshape(steps, 3).T
        damping = 1 - y**2
        y_defects = y - np.append(1, y[:-1]) - h * v
        v_defects = v - np.append(0, v[:-1]) - h * (damping * v - y + u)
        yield np.column_stack([y_defects, v_defects]).ravel()
        slopes = np.broadcast_arrays(-1, 1, -h, -1, -h, h * (2 * y * v + 1), 1 - h * damping)
        yield csr_array((np.column_stack(slopes).ravel()[inside], places), shape=(2 * steps, n))

    bounds = [-0.75, -np.inf, -np.inf], [0.75, np.inf, np.inf]
    return Definition(formula, [0, 1, 0], bounds, constraints=(Rows(dynamics, upper=0),))


@CONSTRAINED.add("simplex", "Sparse least squares over the unit simplex", Sizes(2), seed=SEED)
def simplex(n: int, seed: int) -> Definition:
    """|n A x - b|^2 / (2 n) for x >= 0 with sum x = 1, with 2 n rows, from the simplex's centre.

    The variables are of size 1 / n, so the factors of n keep the value and the gradient of size 1.
    About a quarter of the bounds end up active.
    """
    rng = np.random.default_rng(seed)
    matrix = n * sparse_matrix(2 * n, n, 5, rng)
    weights = rng.exponential(size=n)
    weights[rng.permutation(n)[: n // 2]] = 0
    targets = matrix @ (weights / weights.sum()) + 0.1 * rng.standard_normal(2 * n)
    transpose = matrix.T

    def formula(x: Array, math: Math) -> Evaluation:
        residuals = math.matvec(matrix, x) - targets
        yield math.sum_squares(residuals) / (2 * n)
        yield transpose @ residuals / n

    total = LinearRows(csr_array(np.ones((1, n))), 1, 1)
    return Definition(formula, start=1 / n, bounds=(0, np.inf), constraints=(total,))


@CONSTRAINED.add(
    "raking", "Survey weights that meet randomly overlapping totals", Sizes(8, step=4), seed=SEED
)
def raking(n: int, seed: int) -> Definition:
    """Sum (x[i] - 1)^2 + (x[i] - 1)^4 for x >= 0, subject to n / 4 known totals, each scaled to 1.

    Each person counts towards four totals chosen at random, so a factorisation fills in completely.
    """
    rng, totals = np.random.default_rng(seed), n // 4
    groups = np.append(np.arange(n) % totals, rng.integers(0, totals, 3 * n))
    members = csr_array(
        (rng.uniform(0.5, 1.5, 4 * n), (groups, np.tile(np.arange(n), 4))), (totals, n)
    )
    known = members @ np.exp(0.8 * rng.standard_normal(n) - 0.5)
    members.data /= np.repeat(known, np.diff(members.indptr))

    def formula(x: Array, math: Math) -> Evaluation:
        squares = (x - 1) ** 2
        yield math.sum(squares + squares**2)
        yield (x - 1) * (2 + 4 * squares)

    rows = LinearRows(members, 1, 1)
    return Definition(formula, start=1, bounds=(0, np.inf), constraints=(rows,))
