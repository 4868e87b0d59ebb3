"""Traps for the verdict, and the sources of Newton's second derivatives."""

import math
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from bowls import assert_solved
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import pbb_adapters.pyomo  # noqa: F401
import problems_cute
from pbb_adapters import Status, pbb, verify

solve = partial(minimize, method=pbb)


def optimum(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(model))
    return pyo.value(model.goal)


@pytest.mark.parametrize("constant", [1e-8, 1e-14])
def test_an_equilibrium_whose_terms_are_all_below_ctol(constant):
    m = pyo.ConcreteModel()
    m.acid, m.base = (pyo.Var(bounds=(0, 1), initialize=0.1) for _ in range(2))
    m.product = pyo.Constraint(expr=m.acid * m.base >= constant)
    m.goal = pyo.Objective(expr=m.acid + 4 * m.base)
    assert optimum(m) == pytest.approx(4 * math.sqrt(constant), rel=1e-4)


def test_a_tiny_probability_in_logarithms():
    m = pyo.ConcreteModel()
    m.t = pyo.Var(bounds=(-60, 0))
    m.floor = pyo.Constraint(expr=pyo.exp(m.t) >= 1e-12)
    m.goal = pyo.Objective(expr=m.t)
    assert optimum(m) == pytest.approx(math.log(1e-12), rel=1e-6)


@pytest.mark.parametrize("n", [2, 5, 150])
def test_a_symmetric_start_on_a_constrained_maximum(n):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=(0, 10), initialize=10 / n)
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 10)
    m.goal = pyo.Objective(expr=sum(pyo.log(1 + x) for x in m.x.values()))
    assert optimum(m) == pytest.approx(math.log(11))


def test_a_constrained_maximum_with_no_gradient():
    circle = {"type": "eq", "fun": lambda x: x @ x - 2}
    assert solve(lambda x: x[0] * x[1], [1.0, 1.0], constraints=circle).fun == pytest.approx(-1)


def test_a_saddle_of_a_large_model_without_constraints():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), initialize=2)
    pulls = sum((x - 1) ** 2 for x in m.x.values())
    m.goal = pyo.Objective(expr=pulls + ((m.x[0] - m.x[1]) ** 2 - 1) ** 2)
    assert optimum(m) == pytest.approx(7 / 16)


@pytest.mark.ipopt
def test_verify_does_not_agree_on_a_maximum():
    given = {
        "bounds": Bounds(0, 4),
        "constraints": LinearConstraint([1, 1], 4, 4),
        "answer": [2, 2],
    }
    report = verify(lambda x: (-x @ x, -2 * x), [2.0, 2.0], jac=True, **given)
    assert (report.verdict, report.restart.fun) == ("both-failed", pytest.approx(-16))


def test_a_free_horizon_is_not_unbounded():
    """Covering 50 at a speed of at most 2 takes 25, although T alone could fall for ever."""
    m = pyo.ConcreteModel()
    m.T, m.speed = pyo.Var(), pyo.Var(range(4), bounds=(0, 2))
    m.distance = pyo.Constraint(expr=sum(m.T * v for v in m.speed.values()) == 200)
    m.goal = pyo.Objective(expr=m.T)
    assert optimum(m) == pytest.approx(25)
    alone = pyo.SolverFactory("pbb").solve(m, options={"newton": False}, load_solutions=False)
    assert alone.solver.termination_condition != "unbounded"


def test_dependent_constraints_and_no_room_inside_the_bounds():
    rows = LinearConstraint([[1, 1, 0], [2, 2, 0], [0, 1, 1]], [0, 0, 3], [0, 0, 3])
    res = solve(lambda x: np.sum((x - 1) ** 4), np.ones(3), bounds=Bounds(0, 9), constraints=rows)
    assert_solved(res, [0, 0, 3], 1e-8)


def test_inconsistent_equalities_are_reported_promptly_without_gradients():
    rows = {"type": "eq", "fun": lambda x: [x[:4].sum() - 4, x[4:].sum() - 4, x.sum() - 8.01]}
    res = solve(lambda x: x @ x, np.zeros(8), constraints=rows)
    assert (res.status, res.nfev < 10_000) == (Status.INFEASIBLE, True)


def test_costs_of_1e8_without_gradients_end_on_precision():
    weights = np.array([3e3, 5e3, 9e3])
    res = solve(
        lambda x: weights @ x**2 + 4e8,
        [100.0] * 3,
        constraints=LinearConstraint([[1, 1, 1], [1, -1, 0]], [300, -np.inf], [300, 900]),
    )
    assert_solved(res, 300 / weights / np.sum(1 / weights), 1e-4)
    assert res.nfev < 500


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_units_of_the_objective(unit):
    disc = NonlinearConstraint(lambda x: x @ x, 0, 2, jac=lambda x: 2 * x)
    res = solve(lambda x: (unit * x.sum(), np.full(2, unit)), [0.5, 0], jac=True, constraints=disc)
    assert_allclose(res.x, -1, rtol=1e-5)


@pytest.mark.parametrize("source", ["given", "differences"])
def test_a_large_chain_through_minimize(source):
    """Nearest to 1.5, with every product of neighbours at most 1. The halves lie far apart in x."""
    n, calls = 400, []
    pairs = sparse.eye(n // 2, n), sparse.eye(n // 2, n, n // 2)

    def jac(x):
        return sparse.diags(pairs[1] @ x) @ pairs[0] + sparse.diags(pairs[0] @ x) @ pairs[1]

    def hess(x, multipliers):
        calls.append(1)
        return sparse.diags([multipliers, multipliers], [n // 2, -n // 2])

    given = {"hess": hess} if source == "given" else {}
    rows = NonlinearConstraint(lambda x: x[: n // 2] * x[n // 2 :], -np.inf, 1, jac, **given)
    given = {"hess": lambda x: 2 * sparse.identity(n)} if given else {}
    res = solve(
        lambda x: (np.sum((x - 1.5) ** 2), 2 * (x - 1.5)),
        np.linspace(0.1, 3, n),
        jac=True,
        constraints=rows,
        **given,
    )
    assert_solved(res, 1.0, 1e-7)
    assert (res.newton_steps > 0, bool(calls)) == (True, source == "given")


def test_a_model_that_fills_in_stays_matrix_free():
    problem = problems_cute.load("raking", 8000)
    given = {"bounds": problem.bounds, "constraints": problem.constraints, "tol": 1e-4}
    res = solve(problem.value_and_gradient, problem.x0, jac=True, **given)
    assert res.success
    assert res.newton_steps < 0.1 * res.nit


@pytest.mark.parametrize("stiffness", [0, 1e6])
@pytest.mark.parametrize("maxiter", [0, 3, 100])
def test_no_budget_and_no_stiff_term_hides_a_maximum(stiffness, maxiter):
    def pair(x):
        return x[0] * x[1] + stiffness * (x[2] - 1) ** 2, np.array(
            [x[1], x[0], 2 * stiffness * (x[2] - 1)]
        )

    given = {"bounds": Bounds(0, 9), "constraints": LinearConstraint([1, 1, 0], 2, 2)}
    res = solve(pair, np.ones(3), jac=True, options={"maxiter": maxiter}, **given)
    assert res.fun < 1e-9 if res.success else maxiter < 100


def test_tiny_linear_constraints():
    tiny = partial(
        solve,
        lambda x: (x[0] + 2 * x[1], np.array([1.0, 2])),
        [0, 0],
        jac=True,
        bounds=Bounds(0, 1),
    )
    assert_solved(
        tiny(constraints=LinearConstraint([[1, 1], [1, -1]], [5e-10, -1])), [5e-10, 0], 1e-14
    )
    assert not tiny(constraints=LinearConstraint([[1, 1], [1, 1]], [5e-7, 0], [1, 1e-7])).success
    assert tiny(constraints=LinearConstraint([1e-9, 0], 5e-9)).status == Status.INFEASIBLE


def test_a_far_optimum_is_not_unbounded_but_a_fading_slope_is():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 50)), pyo.Var()
    m.link = pyo.Constraint(expr=m.y <= pyo.exp(m.x))
    m.goal = pyo.Objective(expr=m.y, sense=pyo.maximize)
    assert optimum(m) == pytest.approx(math.exp(50))
    m.x.setub(None)
    m.x.value, m.y.value, m.link, m.goal = 1, 0, m.y == m.x + 1, pyo.log(m.x)
    assert pyo.SolverFactory("pbb").solve(m).solver.termination_condition == "unbounded"


def test_a_start_at_the_solution_needs_no_duals():
    problem = problems_cute.load("HS71")
    given = {"jac": True, "bounds": problem.bounds, "constraints": problem.constraints}
    cold = solve(problem.value_and_gradient, problem.x0, **given)
    warm = solve(problem.value_and_gradient, cold.x, **given)
    assert (warm.success, warm.nit) == (True, 0)
    assert_allclose(warm.duals, cold.duals, rtol=1e-6)
