"""The judge on points of our choosing, and the reports that shaped its verdicts."""

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from parts import problem_of
from scipy import special
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, minimize

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import Status, pbb
from pbb_adapters.foundation.derivatives.estimates import HessianEstimates
from pbb_adapters.foundation.problem.iterates import Iterate, Stall
from pbb_adapters.solver.incumbent import Incumbent
from pbb_adapters.solver.judge.scale import Scale
from pbb_adapters.solver.termination import Termination

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def ruling(pair, x, stall=None, **arguments):
    problem, point = problem_of(pair, x, **arguments)
    incumbent = Incumbent(problem, point)
    rule = Termination(problem, incumbent, HessianEstimates(problem), Scale(problem))
    return rule(Iterate(point, stall=stall, is_last=stall is not None))


def bowl(weight):
    return lambda x: (weight * np.sum((x - 1) ** 2), 2 * weight * (x - 1))


def test_rulings_on_a_bowl():
    assert ruling(bowl(1), np.ones(3)).criterion == "gtol"
    assert ruling(bowl(1), np.zeros(3)) is None
    assert ruling(bowl(1), np.zeros(3), Stall.NO_DESCENT).status == Status.NO_PROGRESS
    assert ruling(bowl(1), np.zeros(3), Stall.DIVERGED).status == Status.UNBOUNDED


@pytest.mark.parametrize("n", [3, 300], ids=["factorised", "matrix-free"])
@pytest.mark.parametrize(
    ("options", "is_checked"),
    [
        ({"gtol": 1e-5}, True),
        ({"tol": 1e-8, "memory": 0}, True),
        ({"gtol": 1e-3, "check_curvature": True}, True),
        ({"gtol": 1e-3}, False),
        ({"rtol": 1e-3}, False),
        ({"gtol": 1e-5, "memory": 0, "newton": False}, False),
        ({"gtol": 1e-5, "check_curvature": False}, False),
    ],
)
def test_a_faint_slope_is_refuted_unless_a_rough_answer_is_asked_for(n, options, is_checked):
    onward = ruling(bowl(1e-9), np.zeros(n), options=options)
    if is_checked:
        assert_allclose(onward.point.x, 1, atol=0.15)
    else:
        assert onward.criterion == "gtol"


def test_only_a_failed_restoration_makes_a_point_infeasible():
    rows = NonlinearConstraint(
        lambda x: [x[0] + x[1], x[0] - x[1]], 3, np.inf, lambda x: [[1, 1], [1, -1]]
    )
    # These can be met, as their tangents show, so even a failed restoration is overruled.
    assert ruling(bowl(1), np.zeros(2), Stall.INFEASIBLE, constraints=rows).point.violation < 1e-9
    rows = NonlinearConstraint(lambda x: x @ x, -np.inf, -1, lambda x: 2 * x)
    statuses = [
        ruling(bowl(1), np.zeros(2), stall, constraints=rows).status
        for stall in (Stall.INFEASIBLE, Stall.NO_DESCENT)
    ]
    assert statuses == [Status.INFEASIBLE, Status.NO_PROGRESS]


@pytest.mark.parametrize("seed", [1, 6, 7, 9, 13])
def test_a_fit_is_not_left_for_rounding_errors(seed):
    """Counts that vary less than Poisson's have a negative binomial size of infinity."""
    rng = np.random.default_rng(seed)
    y = rng.binomial(30, 0.15, 400)

    def loss(p):
        mean, size = np.exp(p)
        ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
        return -np.mean(
            ways + size * np.log(size / (size + mean)) + y * np.log(mean / (size + mean))
        )

    res = minimize(loss, [1.0, 0], method=pbb)
    poisson = np.mean(y.mean() - y * np.log(y.mean()) + special.gammaln(y + 1))
    assert res.success
    assert_allclose([res.x[0], res.fun], [np.log(y.mean()), poisson], atol=1e-4)


@pytest.mark.parametrize(
    "pair",
    [lambda x: (1 / x[0], -(x**-2)), lambda x: (np.exp(-x[0]), -np.exp(-x))],
    ids=["algebraic", "exponential"],
)
def test_an_optimum_at_infinity_is_a_success_that_names_its_variable(pair):
    res = minimize(pair, [1.0], jac=True, bounds=[(0.5, None)], method=pbb)
    assert res.success and res.fun < 1e-5 and res.nfev < 100
    assert "flat along x[0]:" in res.message


def test_a_stair_is_no_plateau():
    res = minimize(lambda x: (np.round(x[0]) - 4) ** 2, [2.0], method=pbb)
    assert (res.success, res.fun) == (True, 0)


def test_kinks_end_a_run_and_are_named():
    rng = np.random.default_rng(0)
    design, y = rng.standard_normal((300, 120)), rng.standard_normal(300)

    def pair(x):
        residuals = design @ x - y
        return np.abs(residuals).sum(), design.T @ np.sign(residuals)

    res = minimize(pair, np.zeros(120), jac=True, method=pbb)
    assert (res.status, "kink" in res.message) == (Status.NO_PROGRESS, True)
    assert res.nfev < 12_000  # rounding moves it between 2,000 and 8,000
    slacks = np.c_[design, np.eye(300), -np.eye(300)]

    costs, bounds = np.r_[np.zeros(120), np.ones(600)], [(None, None)] * 120 + [(0, None)] * 600
    assert res.fun == pytest.approx(
        linprog(costs, A_eq=slacks, b_eq=y, bounds=bounds).fun, rel=1e-2
    )


def test_constraints_that_hold_to_the_rounding_of_their_terms():
    """Heat in a thin layer: the stencil holds the parabola exactly, with factors near 1e11."""
    m, n, depth = pyo.ConcreteModel(), 40, 1e-4
    m.t = pyo.Var(range(n + 1), initialize=290)
    m.t[0].fix(273.15), m.t[n].fix(273.15)
    m.heat = pyo.Constraint(
        range(1, n),
        rule=lambda m, i: (
            (m.t[i - 1] - 2 * m.t[i] + m.t[i + 1]) * (n / depth) ** 2 == -80 / depth**2
        ),
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m))
    assert m.t[n // 2].value == pytest.approx(283.15)


@pytest.mark.parametrize("jac", [lambda x: -np.sin(x), None])
def test_a_maximum_in_a_corner_that_no_multiplier_holds(jac):
    for limits in ({"constraints": {"type": "ineq", "fun": lambda x: x}}, {"bounds": [(0, 5)] * 2}):
        res = minimize(lambda x: np.cos(x).sum(), [0.0, 0], jac=jac, method=pbb, **limits)
        assert (res.success, res.fun) == (True, pytest.approx(-2))


def test_one_variable_on_a_maximum_among_many_stiff_ones():
    weights, total = np.geomspace(1, 1e3, 399), LinearConstraint(np.arange(400) > 0, 399, 399)

    def pair(x):
        value = x[0] ** 4 / 4 - x[0] ** 2 / 2 + weights @ (x[1:] - 1) ** 2
        return value, np.r_[x[0] ** 3 - x[0], 2 * weights * (x[1:] - 1)]

    res = minimize(pair, np.zeros(400), jac=True, constraints=total, method=pbb)
    assert res.fun == pytest.approx(-0.25)
