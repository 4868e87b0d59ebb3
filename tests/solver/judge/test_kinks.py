"""Minima at kinks, against the equivalent linear programs and closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, linprog, minimize

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import Status, pbb
from pbb_adapters.foundation.core.box import Box
from pbb_adapters.foundation.derivatives.noise import measure_noise


def median_regression(seed, n):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(10 * n, n)) * 10 ** rng.uniform(-1, 1, n)
    data = design @ rng.normal(size=n) + rng.standard_t(2, 10 * n)
    return design, data, -linprog(-data, A_eq=design.T, b_eq=np.zeros(n), bounds=(-1, 1)).fun


@pytest.mark.parametrize(("n", "gradient"), [(3, True), (8, True), (3, False)])
def test_least_absolute_deviations(n, gradient):
    design, data, lowest = median_regression(0, n)
    jac = (lambda x: np.sign(design @ x - data) @ design) if gradient else None
    res = minimize(lambda x: np.abs(design @ x - data).sum(), np.zeros(n), jac=jac, method=pbb)
    assert (res.criterion, res.fun) == ("kink", pytest.approx(lowest, rel=2e-6))
    assert "prox" in res.message and res.nfev < (400 if gradient else 800)


@pytest.mark.parametrize("gradient", [True, False])
def test_tiered_costs_follow_the_merit_order(gradient):
    prices = np.array([[10.0, 30], [20, 40], [25, 50]])

    def cost(x):
        return prices[:, 0] @ np.minimum(x, 1) + prices[:, 1] @ np.maximum(x - 1, 0)

    jac = (lambda x: prices[range(3), (x > 1) * 1]) if gradient else None
    limits = {"bounds": [(0, 2)] * 3, "constraints": LinearConstraint(np.ones(3), 2.5, 2.5)}
    res = minimize(cost, [0.5, 0.5, 1.5], jac=jac, method=pbb, **limits)
    assert res.success and res.x == pytest.approx([1, 1, 0.5], abs=1e-4) and res.nfev < 300


YEARS = np.vander(np.arange(1990.0, 2025), 3)


def assert_right_or_stalled(res, lowest, error, shortfall):
    """A success is within `error`. Otherwise the solve has stalled within `shortfall`."""
    assert res.status in (Status.CONVERGED, Status.NO_PROGRESS)
    assert -error < res.fun - lowest < (error if res.success else shortfall)


@pytest.mark.parametrize("seed", range(3))
def test_no_false_success_on_nearly_collinear_columns(seed):
    data = 0.01 * (YEARS[:, 1] - 1995) ** 2 + np.random.default_rng(seed).normal(size=35)
    basis = np.linalg.qr(YEARS)[0]
    lowest = -linprog(-data, A_eq=basis.T, b_eq=np.zeros(3), bounds=(-1, 1)).fun

    def pair(x):
        return np.abs(YEARS @ x - data).sum(), np.sign(YEARS @ x - data) @ YEARS

    res = minimize(pair, np.zeros(3), jac=True, method=pbb)
    assert_right_or_stalled(res, lowest, 1e-5 * lowest, 0.7 * (np.abs(data).sum() - lowest))


@pytest.mark.parametrize("units", [[1, 1e-7, 1], [1e6, 1e6, 1e6]])
@pytest.mark.parametrize("seed", [0, 1, 19])
def test_differences_at_a_kink_in_odd_units(seed, units):
    design, data, lowest = median_regression(seed, 3)
    res = minimize(lambda x: np.abs(design @ (x * units) - data).sum(), np.zeros(3), method=pbb)
    # The variable whose size is 1e7 may stay near its start, but the others must be fitted.
    others = -linprog(-data, A_eq=design.T[::2], b_eq=np.zeros(2), bounds=(-1, 1)).fun
    shortfall = 1.01 * others - lowest if units[0] == 1 else 1e-5 * lowest
    assert_right_or_stalled(res, lowest, 1e-5 * lowest, shortfall)


def test_duals_are_those_of_the_linear_program():
    design, data, _ = median_regression(2, 3)
    rows = np.block([[design, np.eye(30), -np.eye(30)], [np.ones(3), np.zeros(60)]])
    limits = [(9, None)] + [(None, None)] * 2 + [(0, None)] * 60
    exact = linprog(np.arange(63) > 2, A_eq=rows, b_eq=np.append(data, 0), bounds=limits)
    res = minimize(
        lambda x: (np.abs(design @ x - data).sum(), np.sign(design @ x - data) @ design),
        [10.0, -4, -6],
        jac=True,
        bounds=limits[:3],
        constraints=LinearConstraint(np.ones(3), 0, 0),
        method=pbb,
    )
    assert (res.criterion, res.duals[0]) == ("kink", pytest.approx(exact.eqlin.marginals[-1], 1e-2))
    assert res.reduced_costs == pytest.approx(exact.lower.marginals[:3], abs=0.02)


def test_there_is_no_covariance_at_a_kink():
    design, data, _ = median_regression(0, 3)
    options = {"covariance": True}
    res = minimize(lambda x: abs(design @ x - data).sum(), [0, 0, 0], method=pbb, options=options)
    assert res.success and np.isnan(res.covariance).all() and "covariance" in res.message


def test_a_model_with_abs():
    design, data, lowest = median_regression(1, 3)
    m = pyo.ConcreteModel()
    m.w, m.r = pyo.Var(range(3), initialize=0), pyo.Var(range(30), initialize=0)
    m.miss = pyo.Constraint(
        range(30),
        rule=lambda m, i: m.r[i] == data[i] - sum(design[i, j] * m.w[j] for j in range(3)),
    )
    m.f = pyo.Objective(expr=sum(abs(r) for r in m.r.values()))
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m))
    assert pyo.value(m.f) == pytest.approx(lowest, rel=2e-6)


def valley(x):
    side = 10 * np.sign(x[1] - x[0] ** 2)
    slopes = np.array([-2 * x[0] * side - 2 * (1 - x[0]), side])
    return side * (x[1] - x[0] ** 2) + (1 - x[0]) ** 2, slopes


@pytest.mark.parametrize(
    ("pair", "x0", "lowest", "shortfall"),
    [
        (
            lambda x: (1 + np.abs(x / [1, 1e4] - 5).sum(), np.sign(x / [1, 1e4] - 5) / [1, 1e4]),
            [0.3, 1],
            1,
            1e-3,
        ),
        (valley, [-1.2e4, 1e4], 0, 1e5),
        (lambda x: (1e6 + valley(x)[0], valley(x)[1]), [-1.2, 1], 1e6, 0.1),
        (lambda x: (np.abs(x - 1.7).sum(), np.sign(x - 1.7) * [1, 0]), [0.0, 0], 0, 1.71),
    ],
    ids=["large units", "a distant start", "an offset", "a wrong gradient"],
)
def test_no_false_success(pair, x0, lowest, shortfall):
    assert_right_or_stalled(minimize(pair, x0, jac=True, method=pbb), lowest, 1e-3, shortfall)


@pytest.mark.parametrize("seed", range(4))
def test_a_distant_tangent_across_a_curved_kink_proves_nothing(seed):
    x0 = np.random.default_rng(seed).uniform(-2, 2, 2)
    res = minimize(lambda x: (100 + valley(x)[0], valley(x)[1]), x0, jac=True, method=pbb)
    assert_right_or_stalled(res, 100, 2e-4, 0.05)


@pytest.mark.parametrize("gradient", [True, False])
def test_a_lasso_against_soft_thresholding(gradient):
    data = np.random.default_rng(0).normal(size=8)
    jac = (lambda x: x - data + 0.5 * np.sign(x)) if gradient else None

    def loss(x):
        return 0.5 * (x - data) @ (x - data) + 0.5 * np.abs(x).sum()

    res = minimize(loss, np.full(8, 0.1), jac=jac, method=pbb)
    lowest = loss(np.sign(data) * np.maximum(np.abs(data) - 0.5, 0))
    assert (res.criterion, res.fun) == ("kink", pytest.approx(lowest, rel=2e-6))
    assert res.nfev < (250 if gradient else 1500)


def test_a_narrow_smooth_minimum_is_no_kink():
    res = minimize(lambda x: np.hypot(x - 0.7, 1e-5).sum() + 1, [2.0, -1], method=pbb)
    assert res.criterion != "kink" and res.x == pytest.approx(0.7, abs=1e-7)


def test_a_steep_smooth_bend_is_no_kink():
    def pair(x):
        length = np.hypot(1e9 * x[0] - 0.3, 1e-3)
        return 1 + length, 1e9 * (1e9 * x - 0.3) / length

    res = minimize(pair, [0.0], jac=True, method=pbb)
    assert "kink" not in res.message and res.x == pytest.approx(3e-10, rel=1e-5)


def test_steep_curvature_is_no_noise():
    x = np.zeros(1)
    noise = measure_noise(
        lambda xs: [np.cos(1e9 * x) for x in xs], x, 1.5e-8, Box(x - 1, x + 1), 1e-16, x + 1
    )
    assert noise < 1e-12


def test_a_kink_in_single_precision():
    def pair(x):
        return np.float32(np.abs(x - 0.3).sum()), np.float32(np.where(x > 0.3, 1, -1))

    res = minimize(pair, [-1.2, 1], jac=True, method=pbb)
    assert res.criterion == "kink" and res.x == pytest.approx(0.3)


def test_an_infinite_slope_on_a_bound_beside_a_kink():
    def pair(x):
        with np.errstate(divide="ignore"):
            return 1 + abs(x[0] - 0.7) + np.sqrt(x[1]), np.array(
                [np.sign(x[0] - 0.7), 0.5 / np.sqrt(x[1])]
            )

    res = minimize(pair, [2.0, 1], jac=True, bounds=[(None, None), (0, None)], method=pbb)
    assert res.fun == pytest.approx(1, abs=1e-4)


def test_a_saddle_along_a_kink_is_left():
    def pair(x):
        slopes = [np.where(x[0] < 0.3, -1.0, 1.0), 4 * x[1] * (x[1] ** 2 - 1)]
        return 1 + abs(x[0] - 0.3) + (x[1] ** 2 - 1) ** 2, np.array(slopes)

    assert minimize(pair, [2.0, 0], jac=True, method=pbb).fun == pytest.approx(1, abs=1e-5)


def test_a_saddle_between_equal_variables_is_left():
    def pair(x):
        gap, mean = x[1] - x[2], x[1] + x[2] - 2
        slopes = 4 * (gap**2 - 1) * gap * np.array([1, -1]) + 2 * mean
        return 1 + abs(x[0] - 1) + (gap**2 - 1) ** 2 + mean**2, [np.sign(x[0] - 1), *slopes]

    for first in (0.1257, *np.linspace(-1, 0.9, 10)):
        assert minimize(pair, [first, 0, 0], jac=True, method=pbb).fun == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_a_steep_penalty_is_no_matter_of_precision(seed):
    c, x0 = np.random.default_rng(seed).normal(size=(2, 3))
    res = minimize(lambda x: c @ x + 5 + 1e7 * max(x @ x - 1, 0), x0, method=pbb)
    size = np.linalg.norm(c)
    assert_right_or_stalled(res, 5 - size, 1e-5 * (5 - size), 0.5 * size)
