"""Properties that every problem of the library has."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyomo.core.expr.visitor import sizeof_expression
from scipy.optimize import minimize

from problems_cute import catalogue, load, names
from problems_cute.formula import NUMPY

DATA_DRIVEN = {"completion", "logistic", "nnls", "robust"} | {*names("uneven")} - {"incidence"}
# Every term of these holds a sum over many variables. The model shares it; a tree walk does not.
DENSE = {"paper/P33", "paper/quadratic"}


def cases(*sizes, keep=lambda entry: True):
    pairs = [(e.name, e.nearest_size(n)) for e in catalogue() if keep(e) for n in sizes]
    return pytest.mark.parametrize(("name", "n"), dict.fromkeys(pairs))


def generic_point(n, name=None):
    x = np.random.default_rng(n).uniform(0.4, 1.2, n) * np.resize([1, 1, -1], n) / 2
    return np.abs(x) if name == "emission" else x  # it takes logarithms


@cases(1, 13, 38)
def test_gradient_is_the_derivative_of_the_value(name, n):
    problem, x = load(name, n), generic_point(n, name)
    if name in ("logistic", "ranking", "words"):  # logaddexp takes no complex numbers
        steps = 1e-5 * np.eye(n)
        expected = [(problem.fun(x + step) - problem.fun(x - step)) / 2e-5 for step in steps]
        tolerance = 1e-7
    else:
        formula, steps = problem._definition.formula, 1e-30j * np.eye(n)
        expected = [next(formula(x + step, NUMPY)).imag / 1e-30 for step in steps]
        tolerance = 1e-11
    assert_allclose(
        problem.jac(x), expected, rtol=tolerance, atol=tolerance * 1e-2 * max(np.abs(expected))
    )


@pytest.mark.parametrize("entry", catalogue(), ids=lambda entry: entry.name)
def test_default_instance_matches_its_entry(entry):
    problem = load(entry.name)
    value, gradient = problem.value_and_gradient(problem.x0)
    assert (problem.name, problem.n, problem.source) == (entry.name, entry.default_n, entry.source)
    assert type(value) is float and np.isfinite(value) and value == problem.fun(problem.x0)
    assert gradient.shape == (problem.n,) and gradient.dtype == float
    assert gradient.any() or entry.name == "raking"  # which starts where f alone is least
    if entry.kind == "constrained":
        assert problem.constraints
    else:
        assert problem.constraints == ()
        assert entry.kind == ("unconstrained" if problem.bounds is None else "bounds")
    if problem.bounds is not None:
        assert problem.bounds.lb.shape == problem.bounds.ub.shape == (problem.n,)
        assert np.all(problem.bounds.lb <= problem.bounds.ub)


@cases(16)
def test_callers_cannot_corrupt_a_problem(name, n):
    problem, untouched = load(name, n), load(name, n)
    x = generic_point(n)
    x.flags.writeable = False
    handed_out = [problem.x0, problem.jac(x), problem.x_min]
    if problem.bounds is not None:
        handed_out += [problem.bounds.lb, problem.bounds.ub]
    for array in handed_out:
        if array is not None:
            array[:] = 7
    assert_array_equal(problem.x0, untouched.x0)
    assert_array_equal(problem.jac(x), untouched.jac(x))
    assert repr(problem.bounds) == repr(untouched.bounds)


@cases(16)
@pytest.mark.filterwarnings("error")
def test_far_points_neither_raise_nor_warn(name, n):
    problem = load(name, n)
    for far in (1e300, -1e300, np.inf):
        assert problem.jac(np.full(n, far)).shape == (n,)
    assert np.isnan(problem.fun(np.full(n, np.nan)))


@cases(16)
def test_pickles(name, n):
    problem, x = load(name, n), generic_point(n, name)
    assert pickle.loads(pickle.dumps(problem.fun))(x) == problem.fun(x)


def has_known_minimum_in_a_box(entry):
    return entry.kind != "constrained" and load(entry.name, entry.nearest_size(1)).f_min is not None


@cases(1, 13, 38, keep=has_known_minimum_in_a_box)
def test_known_minimum_is_attained_and_not_beaten(name, n):
    problem = load(name, n)
    if problem.x_min is None:
        starts, budget = [problem.x0, problem.x0 / 2], 5000
    else:
        assert problem.fun(problem.x_min) == pytest.approx(problem.f_min, rel=1e-13, abs=1e-13)
        starts, budget = [problem.x_min, generic_point(n)], 100
    # TNC calls no threaded BLAS, which makes tiny solves crawl on a busy machine.
    options = {"ftol": 0, "xtol": 0, "gtol": 1e-11, "maxfun": budget}
    settings = {"jac": True, "bounds": problem.bounds, "method": "TNC", "options": options}
    best = min(minimize(problem.value_and_gradient, start, **settings).fun for start in starts)
    assert best == pytest.approx(problem.f_min, abs=1e-9)


@cases(1, 16, keep=lambda entry: entry.name not in DATA_DRIVEN)
def test_pyomo_model_is_the_same_problem(name, n, caplog):
    problem = load(name, n)
    model = problem.pyomo_model()
    assert not caplog.records
    assert list(model.x) == list(range(n))
    assert_array_equal([variable.value for variable in model.x.values()], problem.x0)
    lower = [-np.inf if variable.lb is None else variable.lb for variable in model.x.values()]
    upper = [np.inf if variable.ub is None else variable.ub for variable in model.x.values()]
    assert_array_equal(lower, -np.inf if problem.bounds is None else problem.bounds.lb)
    assert_array_equal(upper, np.inf if problem.bounds is None else problem.bounds.ub)
    x = generic_point(n)
    model.x.set_values(dict(enumerate(x.tolist())), skip_validation=True)
    assert pyo.value(model.objective) == pytest.approx(problem.fun(x), rel=1e-12)


@cases(100, keep=lambda entry: entry.name not in DATA_DRIVEN | DENSE)
def test_pyomo_model_has_few_nodes_per_variable(name, n):
    assert sizeof_expression(load(name, n).pyomo_model().objective.expr) < 75 * n


@pytest.mark.parametrize("name", sorted(DATA_DRIVEN))
def test_data_driven_problems_have_no_pyomo_model(name):
    with pytest.raises(ValueError, match=f"{name} is defined by data.*no Pyomo model"):
        load(name, 100).pyomo_model()
