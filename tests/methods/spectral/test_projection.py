"""Bounds with one linear constraint."""

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize
from scipy.special import softmax, xlogy

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import Status, pbb


@pytest.mark.parametrize("memory", [None, 0])
@pytest.mark.parametrize("seed", range(16))
def test_planted_solutions_with_feasible_iterates(seed, memory):
    rng, n = np.random.default_rng(seed), [3, 30, 300, 1000][seed % 4]
    normal = rng.standard_normal(n) * 10 ** rng.uniform(-3, 3) * (np.arange(n) != 1)
    x, curvatures = rng.uniform(-1, 1, n), 10 ** rng.uniform(0, 2, n)
    costs, dual = (
        rng.choice([-1.0, 0, 1], n) * (np.arange(n) > 1),
        [1, -1, 0, 2][seed // 4] / abs(normal).max(),
    )
    bounds = Bounds(x - (costs <= 0), np.where(costs < 0, x, np.inf))
    room = abs(normal).max() * np.array([dual <= 0, dual >= 0]) * (seed < 12)
    low, high, slope = normal @ x - room[0], normal @ x + room[1], dual * normal + costs

    def pair(z):
        return (slope + 0.5 * curvatures * (z - x)) @ (z - x), slope + curvatures * (z - x)

    seen, given = [], {"bounds": bounds, "constraints": LinearConstraint(normal, low, high)}
    res = minimize(
        pair,
        np.zeros(n),
        jac=True,
        method=pbb,
        callback=seen.append,
        options={"memory": memory},
        **given,
    )
    assert (res.success, res.newton_steps) == (True, 0)
    assert_allclose([*res.x, *res.reduced_costs], [*x, *costs], atol=1e-6)
    assert res.duals[0] == pytest.approx(dual, rel=1e-6)
    assert_array_equal(res.x[costs != 0], x[costs != 0])
    values, rounding = np.array(seen) @ normal, 1e-12 * abs(normal).sum()
    assert np.all((low - rounding <= values) & (values <= high + rounding))


def test_every_rule_on_a_simplex_given_as_a_function(method):
    weights, seen = np.geomspace(1, 100, 150), []
    total = {"type": "eq", "fun": lambda x: x.sum() - 1}
    given = {"bounds": Bounds(0, 1), "constraints": total, "callback": seen.append}
    res = minimize(
        lambda x: (weights @ x**2, 2 * weights * x), np.ones(150), jac=True, method=method, **given
    )
    assert_allclose(res.x, 1 / weights / np.sum(1 / weights), atol=1e-8)
    assert_allclose(np.sum(seen, axis=1), 1, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_knapsacks_against_highs(seed):
    costs, sizes = np.random.default_rng(seed).uniform([[-1], [0.1]], 1, (2, 200))
    given = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(sizes, -np.inf, 9)}
    res = minimize(lambda x: (costs @ x, costs), np.zeros(200), jac=True, method=pbb, **given)
    expected = linprog(costs, [sizes], [9], bounds=(0, 1))
    assert_allclose([res.fun, *res.duals], [expected.fun, *expected.ineqlin.marginals])


def test_a_model_is_recognised_and_keeps_its_duals():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300), bounds=(0, None))
    m.cap = pyo.Constraint(expr=m.x[0] <= 0.001)
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 0.3)
    m.goal = pyo.Objective(
        expr=-sum((x - 1) ** 2 for x in m.x.values()) + m.x[0], sense=pyo.maximize
    )
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("pbb").solve(m, options={"maxiter": 5, "newton": False})
    pyo.assert_optimal_termination(results)
    assert (m.dual[m.total], m.dual[m.cap]) == pytest.approx((2 * 0.999, 1))


def test_a_cut_that_misses_the_box():
    given = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(4), 5, 6)}
    res = minimize(lambda x: (x @ x, 2 * x), np.zeros(4), jac=True, method=pbb, **given)
    assert res.status == Status.INFEASIBLE


def test_a_constraint_that_is_linear_only_near_the_start():
    bent = {"type": "ineq", "fun": lambda x: 4 - x.sum() - max(x[0] - 2, 0) ** 3}
    res = minimize(
        lambda x: (-x[0], np.array([-1.0, 0])),
        [0, 0],
        jac=True,
        bounds=Bounds(0, 9),
        constraints=bent,
        method=pbb,
    )
    assert_allclose([res.success, *res.x], [True, 3, 0], atol=1e-7)


def on_a_simplex(pair, start, **options):
    given = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(start.size), 1, 1)}
    return minimize(pair, start, jac=True, method=pbb, options=options, **given)


@pytest.mark.parametrize("options", [{}, {"x_scale": 1}], ids=["projected", "general"])
def test_entropy_whose_slope_is_infinite_on_a_bound(options):
    costs = 2 * np.random.default_rng(0).standard_normal(1000)
    with np.errstate(divide="ignore"):
        res = on_a_simplex(
            lambda x: (xlogy(x, x).sum() + costs @ x, np.log(x) + 1 + costs),
            np.full(1000, 1e-3),
            maxfun=500,
            **options,
        )
    assert res.success
    assert_allclose(res.x, softmax(-costs), rtol=1e-4)


@pytest.mark.parametrize("spread", [0, 1], ids=["from zero", "from afar"])
def test_logarithms_from_a_start_whose_projection_or_itself_is_on_a_bound(spread):
    weights, start = np.linspace(0.01, 1, 1000), spread * np.random.default_rng(0).random(1000)
    with np.errstate(divide="ignore"):
        res = on_a_simplex(lambda x: (-weights @ np.log(x), -weights / x), start)
    assert (res.success, res.newton_steps) == (True, 0)
    assert_allclose(res.x, weights / weights.sum(), rtol=1e-6)


@pytest.mark.parametrize("slack", [0, 100])
def test_faint_directions_do_not_pass_early(slack):
    curvatures, centre = np.logspace(0, -8, 20), np.linspace(1, 2, 20)
    total = LinearConstraint(np.ones(20), 30 - slack, 30 + slack)
    res = minimize(
        lambda x: (0.5 * curvatures @ (x - centre) ** 2, curvatures * (x - centre)),
        np.zeros(20),
        jac=True,
        method=pbb,
        bounds=Bounds(0, np.inf),
        constraints=total,
    )
    assert res.success
    assert_allclose(res.x, centre, atol=1e-3)
