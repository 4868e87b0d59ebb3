"""Minima at kinks, against the equivalent linear programs and closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, linprog, minimize

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import pbb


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
    ("pair", "x0", "lowest"),
    [
        (
            lambda x: (1 + np.abs(x / [1, 1e4] - 5).sum(), np.sign(x / [1, 1e4] - 5) / [1, 1e4]),
            [0.3, 1],
            1,
        ),
        (valley, [-1.2e4, 1e4], 0),
        (lambda x: (1e6 + valley(x)[0], valley(x)[1]), [-1.2, 1], 1e6),
        (lambda x: (np.abs(x - 1.7).sum(), np.sign(x - 1.7) * [1, 0]), [0.0, 0], 0),
    ],
    ids=["large units", "a distant start", "an offset", "a wrong gradient"],
)
def test_no_false_success(pair, x0, lowest):
    res = minimize(pair, x0, jac=True, method=pbb)
    assert res.criterion != "kink" or res.fun < lowest + 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_distant_tangent_across_a_curved_kink_proves_nothing(seed):
    x0 = np.random.default_rng(seed).uniform(-2, 2, 2)
    res = minimize(lambda x: (100 + valley(x)[0], valley(x)[1]), x0, jac=True, method=pbb)
    assert not res.success or res.fun < 100 + 2e-4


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
