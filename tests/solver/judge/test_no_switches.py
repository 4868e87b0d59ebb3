"""Nothing switches the checks off by accident: no size, tolerance, warm start or constraint."""

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from parts import problem_of
from scipy.optimize import LinearConstraint, minimize
from scipy.special import expit

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import Status, pbb
from pbb_adapters.foundation.problem.iterates import Stall
from pbb_adapters.foundation.problem.tolerances import Tolerances
from pbb_adapters.solver.judge.diagnose import diagnose


@pytest.mark.parametrize("n", [10, 11, 60, 400])
@pytest.mark.parametrize("tol", [None, 1e-8])
def test_correlated_variables_from_afar(n, tol):
    hessian = 1e-4 * (0.999 + 0.001 * np.eye(n))
    res = minimize(
        lambda x: ((g := hessian @ (x - 1)) @ (x - 1) / 2, g),
        np.linspace(50, 150, n),
        jac=True,
        method=pbb,
        tol=tol,
    )
    assert res.success
    assert_allclose(res.x, 1, atol=0.01)


def test_a_distant_start_does_not_excuse_a_long_last_step():
    def pair(x):
        return 1e-12 * (1 + np.sum((x - 1) ** 2 + (x - 1) ** 4)), 2e-12 * (x - 1 + 2 * (x - 1) ** 3)

    assert_allclose(minimize(pair, [1e4, -7e3], jac=True, method=pbb).x, 1, atol=0.01)


def test_a_large_problem_says_that_its_check_was_cut_short():
    def pair(x):
        slopes = np.diff(x, prepend=0, append=1)
        return (slopes @ slopes + 1e-2 * x @ x) / 2, 1e-2 * x - np.diff(slopes)

    res = minimize(pair, np.linspace(1, 2, 20_000), jac=True, method=pbb)
    assert res.success and "cut short" in res.message and res.nhev < 0.15 * res.nfev


def test_a_path_of_warm_starts_ends_as_low_as_cold_ones():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(300, 30)).cumsum(axis=1) / 4
    labels, warm = design @ rng.normal(size=30) > 0, None

    def loss(w, penalty):
        z = design @ w
        return np.mean(np.logaddexp(0, z) - labels * z) + penalty * w @ w / 2, (
            expit(z) - labels
        ) @ design / 300 + penalty * w

    for penalty in 10.0 ** -np.arange(9):
        x0 = warm.x if warm else np.zeros(30)
        warm = minimize(loss, x0, penalty, jac=True, method=pbb, options={"warm_start": warm})
        best = minimize(loss, x0, penalty, jac=True, method="BFGS", tol=1e-13)
        assert warm.success and warm.fun < 1.001 * best.fun


@pytest.mark.parametrize(
    "options", [{"tol": 1e-8}, {"acceptable_tol": 1e-6}, {"dual_inf_tol": 1e-6}]
)
def test_tolerances_of_ipopt_keep_the_check(options):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1)), pyo.Var()
    m.steep = pyo.Var(bounds=(1e-6, None))
    m.f = pyo.Objective(expr=1 / m.steep + m.steep / 100 - m.z)
    m.c, m.d = pyo.Constraint(expr=m.x + m.y <= 1), pyo.Constraint(expr=m.z == m.x * m.y)
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m, options=options))
    assert pyo.value(m.f) == pytest.approx(0.2 - 0.25, abs=1e-5)


def test_a_start_of_zero_that_only_third_derivatives_refute():
    res = minimize(
        lambda x: -x.prod(),
        np.zeros(3),
        jac=lambda x: -np.roll(x, 1) * np.roll(x, 2),
        bounds=[(-1, 1)] * 3,
        method=pbb,
    )
    assert res.fun == -1


def bowl(x):
    return np.sum((x - [1, 2]) ** 2)


DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}


@pytest.mark.parametrize(
    ("jac", "constraint", "blamed"),
    [
        (
            lambda x: 2 * (x - [1, 3]),
            {"type": "ineq", "fun": lambda x: 100 - x @ x},
            "The gradient",
        ),
        (lambda x: 2 * (x - [1, 3]), DISC, "The gradient"),
        (
            lambda x: 2 * (x - [1, 2]),
            {**DISC, "jac": lambda x: -x * [2, 3]},
            "The Jacobian of constraints[0]",
        ),
        (None, {**DISC, "jac": lambda x: -x * [2, 3]}, "The Jacobian of constraints[0]"),
    ],
)
def test_a_wrong_derivative_is_named(jac, constraint, blamed):
    res = minimize(bowl, [0.0, 0], jac=jac, constraints=constraint, method=pbb)
    assert res.status == Status.NO_PROGRESS and f"{blamed} looks wrong" in res.message


@pytest.mark.parametrize("jac", [lambda x: 3 * (x - [1, 2]), lambda x: 2 * (x - [1, 2]) + 1e-6])
def test_an_approximate_gradient_that_leads_to_the_answer_is_no_objection(jac):
    res = minimize(bowl, [0.0, 0], jac=jac, constraints=DISC, method=pbb)
    assert res.success
    assert_allclose(res.x, [1 / np.sqrt(5), 2 / np.sqrt(5)], atol=1e-5)


def test_a_ripple_in_the_values_is_not_blamed_on_the_gradient():
    res = minimize(
        lambda x: 1 + bowl(x) + 1e-6 * np.sin(1e4 * x.sum()),
        [0.0, 0],
        jac=lambda x: 2 * (x - [1, 2]),
        method=pbb,
    )
    assert res.success


def test_a_wrong_gradient_cannot_hide_in_a_corner():
    res = minimize(
        bowl, [0.0, 0], jac=lambda x: 2 * ([1, 2] - x), bounds=[(0, None)] * 2, method=pbb
    )
    assert "The gradient looks wrong" in res.message


def test_linear_rows_that_can_be_met_are_never_called_infeasible():
    rows = LinearConstraint([[1, 1], [1, -1]], 3)
    problem, point = problem_of(lambda x: (x @ x, 2 * x), np.zeros(2), constraints=rows)
    found = diagnose(problem, Tolerances.required(problem), point, Stall.INFEASIBLE, True)
    assert found.point.violation == 0
