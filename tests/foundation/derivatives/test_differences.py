"""Finite differences and noise, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from parts import problem_of
from scipy.optimize import Bounds, NonlinearConstraint, rosen, rosen_der, rosen_hess

from pbb_adapters.foundation.core.box import Box
from pbb_adapters.foundation.derivatives.noise import measure_noise

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # which the driver silences
X, NONE = np.array([0.7, -1.3, 2.1]), np.zeros(0)


def at_order(order, fun, x, **arguments):
    problem, start = problem_of(fun, x, jac=None, **arguments)
    for _ in range(order // 2):
        problem.functions.raise_order()
    return start.evaluation.redifferenced()


@pytest.mark.parametrize(("order", "accuracy"), [(1, 1e-6), (2, 1e-9), (4, 1e-11)])
@pytest.mark.parametrize("bounds", [None, Bounds(X, X + 1), Bounds(X - 1, X)])
def test_each_order_inside_the_bounds(order, accuracy, bounds):
    def inside(x):
        assert bounds is None or np.all((bounds.lb <= x) & (x <= bounds.ub))
        return rosen(x)

    evaluation = at_order(order, inside, X, bounds=bounds)
    assert_allclose(evaluation.gradient(), rosen_der(X), rtol=accuracy * (100 if bounds else 1))
    assert_allclose(evaluation.hessian(NONE).matrix, rosen_hess(X), rtol=5e-2, atol=1)


@pytest.mark.parametrize("shift", [0, 1e6, 1e10])
def test_the_error_estimate_covers_the_error(shift):
    evaluation = at_order(2, lambda x: shift + np.exp(x).sum(), X)
    error = np.abs(evaluation.gradient() - np.exp(X))
    estimate = evaluation.error(NONE)
    assert np.all(error <= 2 * estimate.bound) and estimate.smooth.all()
    assert np.all(estimate.bound < 1e-3)


def test_a_kink_is_not_smooth():
    error = at_order(2, lambda x: abs(x[0] - 0.7) + x[1] ** 2 + x[2], X).error(NONE)
    assert error.smooth.tolist() == [False, True, True] and error.bound[0] > 0.5


def test_the_edge_of_the_domain_is_differenced_from_inside():
    gradient = at_order(2, lambda x: x[0] ** 2 if x[0] <= 1 else np.nan, [1.0]).gradient()
    assert gradient == pytest.approx([2])


def test_an_evaluation_does_not_depend_on_later_ones():
    rows = NonlinearConstraint(np.exp, 0, 1)
    problem, _ = problem_of(rosen, X, jac=None, constraints=rows)
    first = problem.functions.at(X + 1)
    problem.functions.at(X - 5).jacobian()
    assert_allclose(first.jacobian().matrix.toarray(), np.diag(np.exp(X + 1)), rtol=1e-6)
    assert_allclose(first.gradient(), rosen_der(X + 1), rtol=1e-6)


@pytest.mark.parametrize("level", [1e-12, 1e-4])
def test_noise_is_measured_to_its_order_of_magnitude(level):
    rng = np.random.default_rng(0)

    def batch(points):
        return [rosen(x) + level * rng.standard_normal(200) for x in points]

    found = measure_noise(batch, X, np.full(3, 1e-8), Box.whole_space(3), np.inf)
    assert np.median(found) == pytest.approx(2 * level, rel=0.3)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_sparse_pattern_with_a_full_column(order):
    x = np.linspace(1, 2, 9)
    truth = np.c_[np.diag(x[-1] * np.cos(x[:-1])), np.sin(x[:-1])]
    rows = NonlinearConstraint(
        lambda x: x[-1] * np.sin(x[:-1]), 0, 1, finite_diff_jac_sparsity=truth != 0
    )
    jacobian = at_order(order, rosen, x, constraints=rows, bounds=Bounds(1, 2)).jacobian()
    assert_allclose(jacobian.matrix.toarray(), truth, atol=1e-6 if order == 1 else 1e-8)


def test_forward_differences_vouch_for_central_ones_at_no_cost():
    problem, start = problem_of(lambda x: np.exp(x).sum(), X, jac=None)
    sharp, before = problem.redifferenced(start), problem.budget.nfev
    bound = sharp.evaluation.error(NONE).bound
    assert problem.budget.nfev == before
    assert np.all((np.abs(sharp.g - np.exp(X)) <= bound) & (bound < 1e-5))


def test_a_small_start_that_f_hardly_feels_gets_longer_steps():
    problem, _ = problem_of(lambda x: 30 + np.cosh(x - 1).sum(), x := np.full(3, 1e-4), jac=None)
    assert_allclose(problem.functions.at(x).gradient(), np.sinh(x - 1), atol=1e-5)


def test_linear_slopes_are_taken_again_where_rounding_is_smaller():
    slopes = np.array([1e9, 0.1])
    problem, start = problem_of(
        rosen, [1e6, 1.0], rosen_der, constraints=NonlinearConstraint(slopes.dot, 0, 1)
    )
    start.evaluation.jacobian()
    jacobian = problem.functions.at(np.array([0.0, 1.0])).jacobian()
    assert problem.functions.exact
    assert_allclose(jacobian.matrix.toarray()[0], slopes, rtol=1e-9)
