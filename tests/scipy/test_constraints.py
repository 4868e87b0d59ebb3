"""General constraints through `minimize`."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    linprog,
    minimize,
)

from pbb_adapters import Status, pbb

TARGET = np.array([1.0, 2.5])
# Example 16.4 of Nocedal and Wright, as in SciPy's documentation: x = (1.4, 1.7), dual 0.8.
MATRIX, LOWER = np.array([[1.0, -2], [-1, -2], [-1, 2]]), np.array([-2.0, -6, -2])


def distance(x):
    return np.sum((x - TARGET) ** 2), 2 * (x - TARGET)


solve = partial(minimize, distance, [2.0, 0.0], jac=True, method=pbb)

FORMS = {
    "linear": LinearConstraint(MATRIX, LOWER),
    "sparse": [LinearConstraint(sparse.coo_matrix(MATRIX), LOWER, np.inf)],
    "nonlinear": NonlinearConstraint(MATRIX.dot, LOWER, np.inf, jac=lambda x: MATRIX),
    "sparse jac": NonlinearConstraint(MATRIX.dot, LOWER, 99, lambda x: sparse.csc_array(MATRIX)),
    "differenced": NonlinearConstraint(MATRIX.dot, LOWER, np.inf),
    "dict": {"type": "INEQ", "fun": lambda x, a, b: list(a @ x - b), "args": (MATRIX, LOWER)},
    "mixed": (
        {"type": "ineq", "fun": lambda x: x @ MATRIX[0] + 2, "jac": lambda x: [1, -2]},
        LinearConstraint(MATRIX[1:], LOWER[1:]),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    res = solve(bounds=Bounds(0, np.inf), constraints=FORMS[form])
    assert res.success
    assert_allclose([*res.x, *res.duals], [1.4, 1.7, 0.8, 0, 0], atol=1e-7)
    assert_array_equal(res.jac, distance(res.x)[1])


def test_every_rule_without_newton(method):
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    res = solve(constraints=circle, method=method, options={"newton": False})
    radius = np.linalg.norm(TARGET)
    assert res.success
    assert_allclose([*res.x, *res.duals], [*TARGET / radius, 1 - radius], atol=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_random_quadratic_programs_with_a_planted_solution(seed):
    """The optimality conditions are made to hold at a chosen point, with badly scaled rows."""
    rng, n, m = np.random.default_rng(seed), 12, 8
    units = 10.0 ** rng.integers(-3, 4, m)
    matrix, x = rng.standard_normal((m, n)) * units[:, None], rng.uniform(-1, 1, n)
    duals = rng.choice([-1, 0, 1], m) * rng.uniform(0.5, 2, m) / units
    costs = np.r_[1.0, -1.0, np.zeros(n - 2)]
    rows, curvatures = matrix @ x, 10 ** rng.uniform(-1, 2, n)
    slope = matrix.T @ duals + costs

    def pair(z):
        return (slope + 0.5 * curvatures * (z - x)) @ (z - x), slope + curvatures * (z - x)

    res = minimize(
        pair,
        np.zeros(n),
        jac=True,
        method=pbb,
        bounds=Bounds(x - (costs <= 0), x + (costs >= 0)),
        constraints=LinearConstraint(
            matrix, rows - units * (duals <= 0), rows + units * (duals >= 0)
        ),
    )
    assert res.success
    assert_allclose(
        [*res.x, *res.duals * units, *res.reduced_costs], [*x, *duals * units, *costs], atol=1e-5
    )


def test_rows_on_one_variable_are_bounds_with_duals():
    def inside(x):
        assert x[0] >= 2 and x[1] <= 1
        return distance(x)

    rows = LinearConstraint([[2, 0], [4, 0], [0, -5], [1, 0]], [4, 8, -5, -9])
    res = minimize(inside, [0, 9], jac=True, method=pbb, constraints=rows)
    assert res.x.tolist() == [2, 1]
    assert_allclose([*res.duals, *res.reduced_costs], [1, 0, 0.6, 0, 0, 0])


def test_given_duals_are_used():
    cold = solve(constraints=FORMS["linear"])
    warm = minimize(
        distance,
        [1.4, 1.7],
        jac=True,
        method=pbb,
        constraints=FORMS["linear"],
        options={"duals": [0.8, 0, 0]},
    )
    assert (warm.success, warm.nit, cold.nit > 0) == (True, 0, True)


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ([LinearConstraint([1, 1], 3), LinearConstraint([1, 1], -np.inf, 1)], "constraints[1] by"),
        (NonlinearConstraint(lambda x: [x[0], x @ x], -9, [9, -1]), "constraints[0] row 1 by 1"),
        (LinearConstraint([[1, 0], [-1, 0]], 1), "constraints[0] row 0, constraints[0] row 1"),
    ],
)
def test_infeasible(rows, named):
    res = solve(constraints=rows)
    assert (res.status, named in res.message) == (Status.INFEASIBLE, True)
    assert res.constr_violation > 0.9


def test_unbounded():
    res = minimize(
        np.sum, [0.0, 0], jac=np.ones_like, method=pbb, constraints=LinearConstraint([1, -2], 1, 1)
    )
    assert res.status == Status.UNBOUNDED


def test_start_where_the_row_is_flat():
    res = minimize(
        lambda x: x @ x,
        [0.0, 0],
        method=pbb,
        constraints={"type": "eq", "fun": lambda x: x[0] * x[1] - 4},
    )
    assert (res.success, res.fun) == (True, pytest.approx(8))


@pytest.mark.parametrize("option", ["maxiter", "maxfun"])
def test_budgets_callback_and_log_cover_the_whole_solve(option, capsys):
    whole, seen = solve(constraints=FORMS["linear"], options={"ctol": 1e-9, "gtol": 1e-9}), []
    limit = whole.nit // 2
    options = {option: limit, "ctol": 1e-9, "gtol": 1e-9, "disp": True, "history": True}
    res = solve(constraints=FORMS["linear"], callback=seen.append, options=options)
    assert (res.status, res.nit if option == "maxiter" else res.nfev) == (1, limit)
    assert (len(seen), res.fun) == (res.nit, distance(res.x)[0])
    assert_allclose(res.history["fun"][1:], [distance(x)[0] for x in seen])
    assert_allclose(res.jac, MATRIX.T @ res.duals + res.reduced_costs, atol=1e-12)
    assert "violation" in capsys.readouterr().out


def test_stopping_by_callback_and_by_ctrl_c():
    def raising(error):
        def callback(intermediate_result):
            if intermediate_result.nit == 1:
                raise error

        return callback

    assert solve(constraints=FORMS["linear"], callback=raising(StopIteration)).status == 99
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(constraints=FORMS["linear"], callback=raising(KeyboardInterrupt))
    assert caught.value.result.duals.shape == (3,)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({"fun": np.sum}, "needs the type"),
        ({"type": "eq"}, "callable"),
        ({"type": "eq", "fun": lambda x: None}, "real numbers"),
        ({"type": "eq", "fun": np.sum, "jac": lambda x: np.ones(3)}, r"shape \(3,\)"),
        (LinearConstraint([1, 2, 3], 0), "shape"),
        (LinearConstraint([1, 2], 1, 0), "no value lies"),
        (NonlinearConstraint(np.sum, [0, 0], 1), "1 values, but 2 limits"),
        ([np.sum], "must be a dict"),
    ],
)
def test_bad_constraints(rows, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        solve(constraints=rows)


def test_keep_feasible_is_not_ignored_in_silence():
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        solve(constraints=LinearConstraint(MATRIX, LOWER, keep_feasible=True))


def linear_program(costs, rows, bounds=None):
    costs = np.array(costs, dtype=float)
    given = {"bounds": bounds, "constraints": rows, "options": {"maxfun": 50_000}}
    return minimize(lambda x: (costs @ x, costs), 0 * costs, jac=True, method=pbb, **given)


@pytest.mark.parametrize("seed", range(60))
def test_random_linear_programs_against_highs(seed):
    rng = np.random.default_rng(seed)
    costs, matrix, upper = (
        rng.integers(-3, 4, 3),
        rng.integers(-3, 4, (4, 3)),
        rng.integers(-4, 6, 4),
    )
    bounds = [(0, None), (0, None), (None, None)]
    res = linear_program(costs, LinearConstraint(matrix, -np.inf, upper), bounds)
    feasible = linprog(0 * costs, matrix, upper, bounds=bounds).success
    expected = linprog(costs, matrix, upper, bounds=bounds)
    if expected.success:
        assert (res.success, res.fun) == (True, pytest.approx(expected.fun, abs=1e-6))
    else:
        assert res.status == (Status.UNBOUNDED if feasible else Status.INFEASIBLE)


def test_infeasible_with_a_ray_of_descent():
    rows = LinearConstraint([[1, -1], [1, -1]], [2, -np.inf], [np.inf, 1])
    assert linear_program([-1, -1], rows).status == Status.INFEASIBLE


def test_solutions_far_from_the_start():
    res = linear_program([1, 1], LinearConstraint([[1, 1], [1, 1.000001]], [1, 2], [1, 2]))
    assert res.status not in (Status.UNBOUNDED, Status.INFEASIBLE)
    chain = LinearConstraint([[1, -1e4, 0], [0, 1, -1e4]], 0, 0)
    res = linear_program([1, 0, 0], chain, [(0, None), (0, None), (1, 2)])
    assert res.x == pytest.approx([1e8, 1e4, 1])


@pytest.mark.parametrize("start", [20, 100])
def test_row_whose_size_falls_by_many_orders(start):
    row = NonlinearConstraint(np.exp, 2, 2, jac=np.exp)
    res = minimize(lambda x: (x @ x, 2 * x), [start], jac=True, constraints=row, method=pbb)
    assert (res.success, *res.duals) == (True, pytest.approx(np.log(2)))


@pytest.mark.parametrize("row", [([1, 1], 1e13), ([3e11, 0], 1e11 + 0.1, 1e11 + 0.1)])
def test_rows_too_large_for_ctol_hold_to_their_rounding(row):
    res = solve(constraints=LinearConstraint(*row), options={"maxfun": 3000})
    assert res.success and res.constr_violation <= 1e-15 * row[1]
    assert res.constr_violation <= 1e-6 or res.criterion == "precision"
    strict = solve(constraints=LinearConstraint(*row), options={"maxfun": 3000, "ctol": 1e-6})
    assert strict.success == (strict.constr_violation <= 1e-6 and strict.optimality <= 1e-5)


def test_differences_give_no_reduced_cost_for_a_fixed_variable():
    given = {"bounds": [(1, 1), (None, None)], "constraints": LinearConstraint([1, 1], -np.inf, 2)}
    res = minimize(lambda x: np.sum((x - 3) ** 2), [0, 0], method=pbb, **given)
    assert_allclose([*res.duals, *res.reduced_costs], [-4, np.nan, 0], atol=1e-6)
