"""Constraints without Jacobians: the calls that they cost, and that no verdict suffers for it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import interp1d
from scipy.optimize import NonlinearConstraint, minimize

from pbb_adapters import pbb
from pbb_adapters.bench.problems.scripts import SCRIPTS


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


def nearest(target, x0, constraints, **arguments):
    def distance(x):
        return (x - target) @ (x - target), 2 * (x - target)

    return minimize(distance, x0, jac=True, constraints=constraints, method=pbb, **arguments)


@pytest.mark.parametrize("name", [name for name in SCRIPTS if name != "sharpe_150_assets"])
def test_a_script_costs_about_what_it_does_with_slsqp(name):
    calls = SCRIPTS[name](np.random.default_rng(11))
    theirs = [minimize(**call, method="SLSQP", tol=1e-12) for call in calls]
    ours = [minimize(**call, method=pbb) for call in calls]
    assert all(res.success and res.sqp_steps for res in ours)
    assert_allclose([res.fun for res in ours], [res.fun for res in theirs], rtol=1e-6)
    assert sum(res.nfev for res in ours) < 2.5 * sum(res.nfev for res in theirs)


def test_a_linear_dict_is_differenced_once_and_projected_onto():
    n, seen = 300, []
    budget, target = Counted(lambda x: x.sum() - 1), np.linspace(-1, 1, n)
    res = nearest(target, np.zeros(n), {"type": "eq", "fun": budget}, callback=seen.append)
    assert_allclose(res.x, target + 1 / n, atol=1e-9)
    assert_allclose(np.sum(seen, axis=1), 1, atol=1e-12)
    assert (res.success, res.sqp_steps, budget.calls < n + 50) == (True, 0, True)


@pytest.mark.parametrize(
    ("limit", "answer"),
    [
        (lambda x: 4 - x[0] - x[1] - np.maximum(x[0] - 1, 0) ** 2, [2, 1]),
        # Linear at every iterate, since x[1] stays 0 until the true slope is seen.
        (lambda x: 2 - x[0] - x[1] + 1.5 * np.maximum(x[0] - 1, 0) * x[1], None),
    ],
)
def test_a_constraint_that_only_looked_linear_is_caught(limit, answer):
    target, common = np.array([5, 2] if answer else [5, -0.5]), {"bounds": [(0, 2.5)] * 2}
    rows = [{"type": "ineq", "fun": limit}, {"type": "ineq", "fun": lambda x: 9 - x[0]}]
    res = nearest(target, [0.0, 0], rows, **common)
    answer = answer or (
        minimize(
            lambda x: np.sum((x - target) ** 2), [2, 0.1], constraints=rows, tol=1e-13, **common
        ).x
    )
    assert res.success
    assert_allclose(res.x, answer, atol=1e-5)


def test_a_fixed_variable_has_no_known_reduced_cost_under_a_linear_dict():
    rows = {"type": "eq", "fun": lambda x: x.sum() - 1}
    res = nearest(np.ones(2), [0.0, 0], rows, bounds=[(0, 0), (0, 5)])
    assert res.success and np.isnan(res.reduced_costs[0])


def ring(x):
    return x[1:] ** 2 + x[:-1] ** 2


@pytest.mark.parametrize("n", [30, 3000])
def test_a_banded_constraint_costs_few_calls_at_any_size(n):
    band, counted = sparse.eye(n - 1, n) + sparse.eye(n - 1, n, 1), Counted(ring)
    rows = NonlinearConstraint(counted, -np.inf, 2, finite_diff_jac_sparsity=band)
    res = nearest(np.full(n, 3.0), np.zeros(n), rows)
    assert res.success and counted.calls < 1000
    assert_allclose(res.x, 1, atol=1e-5)


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [(np.eye(5, 6), "no entry"), (np.eye(5, 6, 1), "no entry"), (np.eye(6), "shape")],
)
def test_a_wrong_sparsity_is_named(pattern, cause):
    rows = NonlinearConstraint(ring, -np.inf, 2, finite_diff_jac_sparsity=pattern)
    with pytest.raises(ValueError, match=f"finite_diff_jac_sparsity.*{cause}"):
        nearest(np.full(6, 3.0), np.ones(6), rows)


@pytest.mark.parametrize("leftover", [1e-16, -1e-9, 5e-324])
def test_what_is_left_of_a_zero_is_no_size_but_a_capacitance_is(leftover):
    def loss(x):
        return 1e3 + np.log(abs(x[0]) / 2e-9) ** 2 + (x[1] - 1) ** 2 + np.cosh(x[2] - x[1])

    clean, warm = (minimize(loss, [3e-9, 0.5, z], method=pbb) for z in (0, leftover))
    assert warm.success and warm.nfev <= 1.2 * clean.nfev + 5
    assert_allclose(warm.x, [2e-9, 1, 1], rtol=1e-4)


def test_curvature_is_checked_only_along_the_active_constraints():
    """One degree of freedom is left of 30, and on it the symmetric start leads to a maximum."""
    rows = {"type": "eq", "fun": lambda x: np.r_[x[0] + x[1], x[2:] - 1]}
    res = minimize(
        lambda x: np.cos(x).sum(), np.r_[0, 0, np.ones(28)], constraints=rows, method=pbb
    )
    assert res.success and res.nfev < 800  # one whole Hessian would take 495
    assert_allclose(np.cos(res.x[:2]), -1)


def test_small_slopes_beside_a_large_penalty_are_not_lost_to_rounding():
    prices, demand = np.array([1.01, 1.0, 1e9]), {"type": "eq", "fun": lambda x: x.sum() - 1e5}
    res = minimize(prices.dot, [0, 0, 1e5], bounds=[(0, None)] * 3, constraints=demand, method=pbb)
    assert res.success and res.fun == pytest.approx(1e5)


def test_a_table_that_looks_linear_is_not_blamed_for_its_end():
    table = interp1d([280, 320, 360], [1.0, 2.0, 4.0])
    rows = {"type": "ineq", "fun": lambda x: x - 300}
    res = minimize(lambda x: table(x[0]), [310.0], constraints=rows, method=pbb)
    assert res.success and res.x == pytest.approx([300])


def test_an_infeasible_start_at_the_minimum_of_f():
    """The widest margin between two points on a line, from zero."""
    rows = {"type": "ineq", "fun": lambda x: [1.1 * x[0] + x[1] - 1, -x[0] - x[1] - 1]}
    res = minimize(lambda x: x[0] ** 2, [0.0, 0], constraints=rows, method=pbb)
    assert res.success and res.sqp_steps == res.nit
    assert_allclose(res.x, [20, -21])
