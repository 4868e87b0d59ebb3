"""The learned metric, the user's preconditioner, and the result's hess_inv."""

import copy
import pickle
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from bowls import assert_solved
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen, rosen_der
from scipy.sparse.linalg import LinearOperator, aslinearoperator, factorized

import problems_cute
from pbb_adapters import pbb, read_nl
from pbb_adapters.foundation.core.budget import Budget
from pbb_adapters.methods.spectral.pairs import AllPairs, SecantPairs
from pbb_adapters.nl.program import model_program

PLAIN = {"memory": 0, "newton": False}


def solve(problem, method=pbb, unit=1.0, **options):
    def pair(x):
        value, gradient = problem.value_and_gradient(x)
        return unit * value, unit * gradient

    options = {"gtol": 0, "rtol": 1e-6, "newton": False, **options}
    return minimize(
        pair, problem.x0, jac=True, bounds=problem.bounds, method=method, options=options
    )


def quadratic(matrix, centre):
    def pair(x):
        gradient = matrix @ (x - centre)
        return 0.5 * gradient @ (x - centre), gradient

    return pair


def laplacian(side):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    return sparse.csc_matrix(sparse.kronsum(line, line))


@pytest.mark.parametrize("name", ["words", "mixed_units"])
def test_every_rule_takes_up_the_metric_on_uneven_data(method, name):
    problem = problems_cute.load(name, 600, seed=5)
    res = solve(problem, method)
    assert res.success
    assert 0 < res.metric_steps < res.nit
    assert not solve(problem, method, maxfun=1.5 * res.nfev, **PLAIN).success


@pytest.mark.parametrize("name", ["emission", "ranking"])
@pytest.mark.parametrize("n", [60, 6000])
def test_the_choice_and_the_steps_do_not_depend_on_the_units_of_f(name, n):
    problem = problems_cute.load(name, n)
    first, scaled = solve(problem), solve(problem, unit=2.0**-90)
    assert first.metric_steps == scaled.metric_steps > 0
    assert_array_equal(first.x, scaled.x)


@pytest.mark.parametrize("options", [{"memory": 0}, {"line_search": False}, {"preset": "paper"}])
def test_the_plain_rule_steps_along_the_gradient(options):
    pair, points = quadratic(np.diag(np.geomspace(1, 50, 5)), np.ones(5)), [np.zeros(5)]
    res = minimize(pair, points[0], jac=True, method=pbb, callback=points.append, options=options)
    assert (res.success, res.metric_steps) == (True, 0)
    for here, there in pairwise(points[:9]):
        step, gradient = there - here, pair(here)[1]
        assert_allclose(
            step / np.linalg.norm(step), -gradient / np.linalg.norm(gradient), atol=1e-9
        )


@pytest.mark.parametrize("memory", [None, 3])
def test_the_metric_is_learned_from_the_first_step(memory):
    res = solve(problems_cute.load("logistic", 6000), memory=memory)
    assert res.success
    assert res.metric_steps == res.nit - 1


def test_the_metric_works_inside_the_augmented_lagrangian():
    weights, rows = np.geomspace(1, 1e6, 400), np.eye(400)[[-1, -3]] + np.eye(400)[-2]
    pair, constraint = quadratic(sparse.diags(weights), 0.0), LinearConstraint(rows, [3, 1], [3, 1])
    options = {"newton": False, "maxfun": 3000}
    res = minimize(
        pair, np.ones(400), jac=True, constraints=constraint, method=pbb, options=options
    )
    moves = rows.T / weights[:, None]
    assert_solved(res, moves @ np.linalg.solve(rows @ moves, [3, 1]), 1e-6)
    assert res.metric_steps > 0


@pytest.mark.parametrize("memory", [3, 40, None], ids=["ring", "growing", "dense"])
def test_pairs_multiply_as_the_bfgs_formula_does(memory):
    rng, seen = np.random.default_rng(0), []
    pairs = SecantPairs(memory, 6, float) if memory else AllPairs(6)
    first, vector = rng.uniform(1, 2, 6), rng.standard_normal(6)
    for _ in range(50):
        s = rng.standard_normal(6)
        y = s * rng.uniform(1, 9, 6)
        seen.append((s / np.sqrt(s @ y), y / np.sqrt(s @ y)))
        for row, values in zip(pairs.vacancy(), seen[-1], strict=True):
            row[:] = values
        pairs.add()
        matrix = np.diag(first)
        for s, y in seen[-(memory or 99) :]:
            left = np.eye(6) - np.outer(s, y)
            matrix = left @ matrix @ left.T + np.outer(s, s)
        for form in (first, lambda v: first * v):
            assert_allclose(pairs.times(vector, form), matrix @ vector, rtol=1e-10)


def test_a_long_memory_ends_an_ill_conditioned_quadratic_in_about_n_steps():
    rng, n = np.random.default_rng(0), 300
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    pair = quadratic(basis * np.geomspace(1, 1e7, n) @ basis.T, np.ones(n))
    options = {"gtol": 0, "rtol": 1e-11, "newton": False, "maxfun": 4 * n}
    counts = [
        minimize(pair, np.zeros(n), jac=True, method=pbb, options={**options, "memory": m}).nfev
        for m in (10, 5000)
    ]
    assert counts[1] < 3 * n < counts[0]


def test_pairs_are_dropped_when_the_curvature_has_left_them_behind():
    assert solve(problems_cute.load("EXPLIN"), gtol=1e-5, rtol=0).nfev < 400


def test_a_model_gets_as_many_pairs_as_its_tape_is_worth(tmp_path):
    def pairs(terms):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3000), initialize=1)
        m.f = pyo.Objective(
            expr=sum(
                pyo.cosh(m.x[i] - m.x[i - k - 1] / 2) for i in range(30, 3000) for k in range(terms)
            )
        )
        m.write(str(path := tmp_path / "model.nl"))
        return model_program(read_nl(path)).functions(Budget()).work

    assert pairs(8) > 2 * pairs(1)


@pytest.mark.skipif(np.__version__ < "2", reason="they were pickled under NumPy 2")
def test_results_that_the_first_releases_pickled_still_open():
    for res, dense in pickle.loads((Path(__file__).parent / "released_results.pkl").read_bytes()):
        assert_allclose(res.hess_inv.todense(), dense, rtol=1e-12)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator, lambda m: m.dot])
def test_the_exact_inverse_in_any_form_solves_a_quadratic_at_once(form):
    matrix, centre = laplacian(6).toarray(), np.arange(36.0)
    options = {"preconditioner": form(np.linalg.inv(matrix)), "memory": 0}
    res = minimize(quadratic(matrix, centre), 0 * centre, jac=True, method=pbb, options=options)
    assert_solved(res, centre, 1e-9)
    assert res.nit == 2


@pytest.mark.parametrize("memory", [None, 0, 4])
def test_preconditioner_with_bounds(method, memory):
    """The answer is built from its optimality conditions."""
    rng, matrix = np.random.default_rng(1), laplacian(15)
    answer = np.maximum(rng.standard_normal(225) + 1.0, 0.0)
    inverse = factorized(matrix)
    pair = quadratic(matrix, answer - inverse(rng.uniform(0.1, 1, 225) * (answer == 0)))
    options = {"preconditioner": inverse, "gtol": 1e-8, "memory": memory, "newton": False}
    res = minimize(
        pair, np.ones(225), jac=True, bounds=Bounds(0, np.inf), method=method, options=options
    )
    assert_solved(res, answer, 1e-6)
    assert_array_equal(res.x == 0, answer == 0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.eye(3), r"shape \(3, 3\), not \(2, 2\)"),
        (np.ones(2), "diags_array"),
        (lambda v: v[:1], r"returned shape \(1,\)"),
        (np.full((2, 2), np.nan), "NaN"),
        (-np.eye(2), "not positive definite"),
        (lambda v: None, "real numbers"),
        ("jacobi", "not text"),
    ],
)
def test_a_bad_preconditioner_is_named(given, cause):
    with pytest.raises(ValueError, match=f"preconditioner.*{cause}"):
        minimize(rosen, [-1.2, 1], jac=rosen_der, method=pbb, options={"preconditioner": given})


def test_a_preconditioner_may_overwrite_its_argument():
    def spoil(vector):
        product, vector[:] = 2 * vector, np.nan
        return product

    res = minimize(rosen, [-1.2, 1], jac=rosen_der, method=pbb, options={"preconditioner": spoil})
    assert_solved(res, 1.0)


@pytest.mark.parametrize("options", [{}, PLAIN, {"x_scale": 2.0}, {"preconditioner": np.eye(3)}])
def test_hess_inv_is_positive_definite_and_can_be_pickled(options):
    res = minimize(rosen, [-1.2, 1, 0], jac=rosen_der, method=pbb, options=options)
    dense = res.hess_inv.todense()
    assert isinstance(res.hess_inv, LinearOperator)
    assert np.linalg.eigvalsh(dense).min() > 0
    assert_allclose(res.hess_inv @ np.ones(3), dense.sum(axis=1))
    for other in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert_array_equal(other.hess_inv.todense(), dense)
    named = set(re.findall(rb"pbb_adapters[\w.]*\.(\w+)", pickle.dumps(res)))
    assert named == {b"inverse_hessian", b"state"}  # which hold only named arrays


def test_hess_inv_is_near_the_inverse_hessian_of_a_small_quadratic():
    matrix = np.array([[400.0, 30.0], [30.0, 3.0]])
    res = minimize(quadratic(matrix, 1.0), [0, 0], jac=True, method=pbb, tol=1e-10)
    assert_allclose(res.hess_inv.todense(), np.linalg.inv(matrix), rtol=0.05)


def test_a_result_can_be_pickled_even_if_its_preconditioner_cannot():
    options = {"preconditioner": lambda v: v}
    res = minimize(rosen, [-1.2, 1], jac=rosen_der, method=pbb, options=options)
    assert_array_equal(pickle.loads(pickle.dumps(res)).x, res.x)


@pytest.mark.parametrize("preconditioned", [False, True])
def test_a_narrow_valley_that_runs_into_a_bound(preconditioned):
    matrix = 1e8 * np.outer([1, 0.25], [1, 0.25]) + np.eye(2)
    options = {"newton": False, "maxfun": 100}
    options["preconditioner"] = np.linalg.inv(matrix) if preconditioned else None
    pair = quadratic(matrix, np.array([0.4, -0.5]))
    res = minimize(pair, [1, 1], jac=True, bounds=Bounds(0, np.inf), method=pbb, options=options)
    assert_solved(res, [0.275, 0], 1e-6)


def test_an_x_scale_beyond_single_precision():
    units, weights = np.logspace(-20, 20, 5001), np.logspace(0, 4, 5001)
    options = {"x_scale": units, "gtol": 0, "rtol": 1e-7, "maxfun": 200}
    pair = quadratic(sparse.diags(weights / units**2), units)
    assert minimize(pair, 0 * units, jac=True, method=pbb, options=options).success


@pytest.mark.parametrize("start", [0.24, 0.435])  # the second passes a higher minimum
def test_a_step_does_not_leap_from_an_inflection(start):
    res = minimize(
        lambda x: (np.cos(x[0]) + x[0] ** 2 / 1e3, x / 500 - np.sin(x)),
        [start],
        jac=True,
        method=pbb,
    )
    assert res.x == pytest.approx([np.pi], abs=0.01)
