"""One problem gets one verdict: however its limits are written, and on both sides of 100."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der
from spellings import SPELLINGS, solve_as

from pbb_adapters import Status

pytestmark = pytest.mark.parametrize("spelling", SPELLINGS)
sizes = pytest.mark.parametrize("n", [2, 60, 140])
TIMES = np.linspace(0.2, 6, 25)


def assert_right(res, spelling, scaled, answer, rtol=1e-2):
    """Only a projection, which has no metric, may admit defeat."""
    assert res.success or (spelling == "project" and res.status in (1, 2)), res.message
    assert not res.success or np.allclose(scaled, answer, rtol=rtol), res.message


@pytest.mark.parametrize(("n", "gradient"), [(2, True), (2, False), (60, True), (140, True)])
def test_decay_curves_in_random_units(spelling, n, gradient, seed=0):
    rng = np.random.default_rng([seed, n, gradient, len(spelling)])
    truth = np.tile([2, 0.6], n // 2) * rng.uniform(0.8, 1.2, n)
    units, unit = 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(-12, 0)
    data = truth[::2, None] * np.exp(-truth[1::2, None] * TIMES)

    def loss(x):
        heights, rates = (x / units).reshape(-1, 2).T
        shapes = np.exp(-rates[:, None] * TIMES)
        misses = heights[:, None] * shapes - data
        slopes = [(shapes * misses).sum(1), -heights * (shapes * misses @ TIMES)]
        value = unit * np.sum(misses**2)
        return (value, 2 * unit * np.ravel(slopes, "F") / units) if gradient else value

    start, most = units * truth * rng.uniform(0.7, 1.4, n), 300 if spelling == "project" else 10**5
    res = solve_as(spelling, loss, start, 100 * units, gradient, maxiter=most)
    assert_right(res, spelling, res.x / units, truth)


@sizes
@pytest.mark.parametrize(("size", "weight"), [(1e9, 1.0), (2.0, 1e-10)])
def test_one_variable_whose_slope_is_negligible(spelling, n, size, weight):
    answer = np.r_[size, np.linspace(1, 2, n - 1)]
    weights = np.r_[weight, np.linspace(1, 5, n - 1)] / answer**2

    def pair(x):
        return weights @ (x - answer) ** 2, 2 * weights * (x - answer)

    res = solve_as(spelling, pair, np.zeros(n), 100 * answer, maxiter=2000)
    assert_right(res, spelling, res.x, answer)


def faint(x):
    pairs = x.reshape(-1, 2).T
    return 1e-8 * rosen(pairs).sum(), 1e-8 * rosen_der(pairs).ravel("F")


@sizes
def test_a_faint_objective(spelling, n):
    res = solve_as(spelling, faint, np.tile([-1.2, 1], n // 2), 10)
    assert res.success
    assert_allclose(res.x, 1, atol=1e-2)


@sizes
@pytest.mark.parametrize("budget", [{"maxiter": 0}, {"maxiter": 5}, {"maxfun": 6}])
def test_a_spent_budget_is_no_success(spelling, n, budget):
    res = solve_as(spelling, faint, np.tile([-1.2, 1], n // 2), 10, **budget)
    assert res.status == Status.BUDGET_SPENT


@sizes
@pytest.mark.parametrize("start", [0.0, 3.0], ids=["no slope", "symmetric"])
def test_a_saddle_is_left(spelling, n, start):
    """A double well in x[0] - x[1], whose depth of 7/16 follows from one line of calculus."""
    centre = np.r_[0, 0, np.linspace(1, 2, n - 2)]

    def pair(x):
        gap, slopes = x[0] - x[1], 2 * (x - centre)
        slopes[:2] += 4 * gap * (gap**2 - 1) * np.array([1, -1])
        return np.sum((x - centre) ** 2) + (gap**2 - 1) ** 2, slopes

    res = solve_as(spelling, pair, np.full(n, start), 50)
    assert (res.success, res.fun) == (True, pytest.approx(7 / 16))


@sizes
def test_a_variable_that_the_objective_ignores_is_no_evidence(spelling, n):
    weights = np.r_[0, np.linspace(1, 5, n - 1)]
    res = solve_as(
        spelling, lambda x: (weights @ (x - 1) ** 2, 2 * weights * (x - 1)), np.full(n, 2.0), 50
    )
    assert res.success
    assert_allclose(res.x[1:], 1, atol=1e-4)
    assert "flat along x[0]:" in res.message


@sizes
def test_an_answer_that_is_exact_to_rounding(spelling, n):
    rng = np.random.default_rng(n)
    matrix, data = 1e7 * rng.standard_normal((3 * n, n)), 1e7 * rng.standard_normal(3 * n)

    def pair(x):
        residuals = matrix @ x - data
        return 0.5 * residuals @ residuals, matrix.T @ residuals

    res = solve_as(spelling, pair, np.zeros(n), 50)
    assert (res.success, res.criterion) == (True, "precision"), res.message
    assert_allclose(res.x, np.linalg.lstsq(matrix, data, rcond=None)[0], atol=1e-9)


@sizes
def test_noise_in_a_supplied_gradient_ends_the_run(spelling, n):
    rng, weights = np.random.default_rng(n), np.linspace(1, 9, n)

    def pair(x):
        return 1 + weights @ (x - 1) ** 2, 2 * weights * (x - 1) + 2e-4 * rng.standard_normal(n)

    res = solve_as(spelling, pair, np.zeros(n), 50)
    assert res.success and res.nit < 600
    assert_allclose(res.x, 1, atol=1e-3)
    strict = solve_as(spelling, pair, np.zeros(n), 50, gtol=1e-7)
    assert (strict.status, "noise" in strict.message) == (Status.NO_PROGRESS, True)
