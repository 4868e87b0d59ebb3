"""The constrained problems: Jacobians, Pyomo rows and optimal values."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, minimize
from scipy.sparse import csr_array, issparse, vstack

from problems_cute import catalogue, load, names
from problems_cute.formula import NUMPY

SCALABLE = ["control", "raking", "simplex"]
# The objective at the book's start.
BOOK = {
    "HS6": 4.84,
    "HS14": 1,
    "HS21": -98.99,
    "HS35": 2.25,
    "HS39": -2,
    "HS43": 0,
    "HS56": -1,
    "HS71": 16,
    "HS73": 130.8,
    "HS93": 137.066,
    "HS100": 714,
    "HS106": 15000,
}
SMALL = {(e.name, e.nearest_size(n)): None for e in catalogue("constrained") for n in (1, 21)}


@pytest.fixture(params=SMALL, ids=lambda case: f"{case[0]}-{case[1]}")
def problem(request):
    return load(*request.param)


def point(problem):
    return np.random.default_rng(0).uniform(0.5, 1.5, problem.n)


def evaluate(constraint, x):
    if isinstance(constraint, LinearConstraint):
        return constraint.A @ x, constraint.A
    return constraint.fun(x), constraint.jac(x)


def rows(problem, x):
    """Return the lower limits, values and upper limits of all the rows."""
    blocks = [np.broadcast_arrays(c.lb, evaluate(c, x)[0], c.ub) for c in problem.constraints]
    return np.hstack(blocks)


def jacobian(problem, x):
    return vstack([csr_array(evaluate(c, x)[1]) for c in problem.constraints])


def violation(problem, x):
    lower, values, upper = rows(problem, x)
    return np.abs(values - np.clip(values, lower, upper)).max()


def solve(problem, method="SLSQP", **options):
    return minimize(
        problem.value_and_gradient,
        problem.x0,
        jac=True,
        bounds=problem.bounds,
        constraints=problem.constraints,
        method=method,
        options={"maxiter": 1000, **options},
    )


def test_the_collection():
    assert names("constrained") == [*BOOK, *SCALABLE]
    assert all((e.kind == "constrained") == (e.collection == "constrained") for e in catalogue())
    assert [load(name).name for name in ("hs006", "HS071", "hs100")] == ["HS6", "HS71", "HS100"]


def test_jacobian_is_the_derivative_of_the_rows(problem):
    x, steps = point(problem), 1e-30j * np.eye(problem.n)
    blocks = problem._definition.constraints
    columns = [np.hstack([next(b.formula(x + step, NUMPY)) for b in blocks]) for step in steps]
    assert_allclose(jacobian(problem, x).toarray(), np.imag(columns).T / 1e-30, rtol=1e-12)


def test_pyomo_has_the_same_rows_in_the_same_order(problem):
    model, x = problem.pyomo_model(), point(problem)
    model.x.set_values(dict(enumerate(x.tolist())), skip_validation=True)
    lower, values, upper = rows(problem, x)
    found = list(model.constraints.values())
    assert list(model.constraints) == list(range(len(values)))
    assert_allclose([pyo.value(row.body) for row in found], values, rtol=1e-12)
    assert_array_equal([row.lb if row.has_lb() else -np.inf for row in found], lower)
    assert_array_equal([row.ub if row.has_ub() else np.inf for row in found], upper)
    assert_array_equal([row.equality for row in found], lower == upper)


def test_other_models_have_no_rows():
    assert load("GENROSEB", 4).pyomo_model().nconstraints() == 0


def test_callers_cannot_corrupt_the_constraints(problem):
    x = point(problem)
    x.flags.writeable = False
    before, slopes = rows(problem, x), jacobian(problem, x).toarray()
    for constraint in problem.constraints:
        for array in evaluate(constraint, x):
            for part in (array.data, array.indices) if issparse(array) else (array,):
                part[:] = 0
        constraint.lb = constraint.ub = 7
    assert_array_equal(rows(problem, x), before)
    assert_array_equal(jacobian(problem, x).toarray(), slopes)


def test_constraints_pickle(problem):
    x = point(problem)
    for constraint in problem.constraints:
        copy = pickle.loads(pickle.dumps(constraint))
        assert_array_equal(evaluate(copy, x)[0], evaluate(constraint, x)[0])


@pytest.mark.filterwarnings("error")
def test_rows_neither_raise_nor_warn_at_awkward_points(problem):
    for constraint in problem.constraints:
        if not isinstance(constraint, LinearConstraint):
            for value in (0, 1e300, -np.inf, np.nan):
                values, slopes = evaluate(constraint, [value] * problem.n)
                assert slopes.shape == (len(values), problem.n)
            with pytest.raises(ValueError, match="needs x of shape"):
                constraint.fun(np.ones(problem.n + 1))


@pytest.mark.parametrize("name", BOOK)
def test_slsqp_goes_from_the_books_start_to_the_optimal_value(name):
    problem = load(name)
    assert problem.fun(problem.x0) == pytest.approx(BOOK[name], rel=1e-5)
    if name == "HS73" and np.lib.NumpyVersion(scipy.__version__) < "1.16.0":
        pytest.skip("the line search of older releases of SLSQP fails on it")
    result = solve(problem, ftol=1e-11)
    assert result.fun == pytest.approx(problem.f_min, rel=1e-7, abs=1e-9)
    assert violation(problem, result.x) < 1e-5
    if problem.x_min is not None:
        assert problem.fun(problem.x_min) == pytest.approx(problem.f_min, abs=1e-13)
        assert violation(problem, problem.x_min) < 1e-13


@pytest.mark.parametrize("name", ["control", "simplex"])
def test_two_solvers_agree_and_some_bounds_are_active(name):
    problem = load(name, 60)
    result = solve(problem, ftol=1e-12)
    assert result.success and violation(problem, result.x) < 1e-9
    assert solve(problem, "trust-constr").fun == pytest.approx(result.fun, abs=1e-3)
    active = np.sum(np.minimum(*problem.bounds.residual(result.x)) < 1e-9)
    assert 0 < active < np.isfinite(problem.bounds.lb).sum()


@pytest.mark.parametrize("name", SCALABLE)
def test_large_instances_stay_sparse(name):
    problem = load(name, 99_996)
    (constraint,) = problem.constraints
    _, slopes = evaluate(constraint, problem.x0)
    assert issparse(slopes) and slopes.nnz <= 4 * problem.n
    assert problem.fun(problem.x0) < 100
