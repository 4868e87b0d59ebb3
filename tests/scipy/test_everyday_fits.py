"""Fits in any units, with and without a gradient: no false success, no right answer denied."""

from functools import partial

import numpy as np
import pytest
from bowls import CENTRE, assert_solved, bowl, bowl_grad
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, least_squares, minimize, rosen, rosen_der

from pbb_adapters import Status, pbb

solve = partial(minimize, method=pbb)
TIMES = np.linspace(0.2, 6, 25)
#: For each model: its values with their Jacobian, and its true parameters.
MODELS = {
    "decay": (lambda a, b: (a * (e := np.exp(-b * TIMES)), [e, -a * TIMES * e]), [2.0, 0.6]),
    "saturation": (
        lambda a, b: (a * (r := TIMES / (b + TIMES)), [r, -a * r / (b + TIMES)]),
        [4, 2],
    ),
    "power": (
        lambda a, b, c: (a * (p := TIMES**b) + c, [p, a * p * np.log(TIMES), p**0]),
        [2, 0.7, 3],
    ),
}


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(12))
def test_fits_in_any_units(seed, name, gradient):
    rng, (model, truth) = np.random.default_rng(seed), MODELS[name]
    data = model(*truth)[0] * (1 + 0.03 * (seed % 2) * rng.standard_normal(TIMES.size))
    tight = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
    answer = least_squares(lambda p: model(*p)[0] - data, truth, **tight).x
    units = 10 ** rng.uniform(-9, 7, answer.size)
    # A supplied gradient must meet gtol itself, which rounding forbids if it is too large.
    unit = 10 ** rng.uniform(-12, 7 + np.log10(units.min()) if gradient else 12)

    def loss(x):
        values, slopes = model(*x / units)
        value = unit * np.sum((values - data) ** 2)
        return (
            (value, 2 * unit * (np.array(slopes) @ (values - data)) / units) if gradient else value
        )

    res = solve(loss, units * answer * rng.uniform(0.6, 1.5, answer.size), jac=gradient)
    assert res.success, res.message
    assert_allclose(res.x / units, answer, rtol=1e-3)
    assert res.criterion == "gtol" or not gradient


@pytest.mark.parametrize("seed", range(30))
def test_normal_likelihoods(seed):
    rng = np.random.default_rng(seed)
    sample = rng.normal(5, 10 ** rng.uniform(-3, 3), int(10 ** rng.uniform(1.3, 4)))

    def loss(p):
        return sample.size * np.log(p[1]) + 0.5 * np.sum(((sample - p[0]) / p[1]) ** 2)

    res = solve(loss, [4, 1], bounds=[(None, None), (1e-6, None)])
    assert_solved(res, [sample.mean(), sample.std()], 1e-3 * sample.std())


@pytest.mark.parametrize("start", [1e-12, 1e-6, 0.0, 1.0])
@pytest.mark.parametrize("size", [3e-9, 1.0, 4e6])
def test_a_start_that_misstates_the_size(start, size):
    res = solve(lambda x: 1 + (x[0] / size - 1) ** 2 + (x[1] - 2) ** 2, [start, 1.0])
    assert res.success
    assert_allclose(res.x, [size, 2], rtol=1e-3)


def test_a_tiny_variable_close_to_its_bound():
    res = solve(lambda x: x[0] / 2e-11 - np.log(x[0]), [1e-9], bounds=[(1e-13, None)])
    assert_solved(res, 2e-11, 1e-14)


def test_precision_is_claimed_only_without_a_tolerance():
    run = partial(solve, lambda x: 1e9 * (1 + bowl(x)), np.zeros(8))
    res = run()
    assert_solved(res, CENTRE, 1e-6)
    assert (res.criterion, res.nfev < 1000) == ("precision", True)
    assert (run(tol=1e-5).success, run(tol=1e-5).criterion) == (False, None)
    assert (run(tol=1e4).criterion, run(options={"rtol": 1e-4}).criterion) == ("gtol", "rtol")


@pytest.mark.parametrize("convert", [False, True])
@pytest.mark.parametrize("gradient", [True, False])
def test_single_precision(gradient, convert):
    rng = np.random.default_rng(0)
    design, y = rng.normal(1, 1, (300, 4)).astype("f4"), rng.normal(900, 500, 300).astype("f4")

    def loss(w):
        r = design @ w.astype("f4") - y
        value, slopes = np.sum(r * r), 2 * design.T @ r
        value, slopes = (float(value), slopes.astype(float)) if convert else (value, slopes)
        return (value, slopes) if gradient else value

    res = solve(loss, np.zeros(4), jac=gradient)
    assert_solved(res, np.linalg.lstsq(design.astype(float), y, rcond=None)[0], 0.5)
    assert (res.criterion, res.nfev < 500) == ("precision", True)


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x: 1e8 + 1e3 * abs(x[0] - 2 * x[1]) + (x[1] - 3) ** 2, None),
        (lambda x: 1e20 + rosen(x), None),
        (lambda x: np.float32(1e12) + np.float32(rosen(x)), None),
        (lambda x: np.float32(1e4 * rosen(x)), lambda x: np.float32(-1e4 * rosen_der(x))),
    ],
)
def test_a_kink_a_plateau_or_a_wrong_gradient_is_no_matter_of_precision(fun, jac):
    assert solve(fun, [-1.2, 1.0], jac=jac).status == Status.NO_PROGRESS


@pytest.mark.parametrize("n", [2, 40, 3000])
@pytest.mark.parametrize("options", [{}, {"memory": 0, "newton": False}])
def test_a_faint_objective_does_not_pass_at_the_start(n, options):
    weights = 1e-9 * np.linspace(1, 20, n)

    def pair(x):
        return 0.5 * weights @ (x - 3) ** 2, weights * (x - 3)

    assert_solved(solve(pair, np.ones(n), jac=True, options=options), 3, 1e-2)
    assert solve(pair, np.ones(n), jac=True, options=options, tol=1e-4).nit == 0


@pytest.mark.parametrize("n", [3, 40, 400])
def test_one_large_parameter_among_ordinary_ones(n):
    sizes = np.r_[2e6, np.ones(n - 1)]
    weights = np.linspace(1, 9, n) / sizes**2
    res = solve(
        lambda x: (0.5 * weights @ (x - sizes) ** 2, weights * (x - sizes)),
        np.r_[1.9e6, np.zeros(n - 1)],
        jac=True,
    )
    assert res.success
    assert_allclose(res.x, sizes, rtol=1e-3)


@pytest.mark.parametrize("jac", [None, lambda x: 4 * x * (x * x - 1)])
def test_a_start_on_a_maximum(jac):
    res = solve(lambda x: np.sum((x * x - 1) ** 2), np.zeros(3), jac=jac)
    assert (res.success, res.fun) == (True, pytest.approx(0, abs=1e-9))


def test_an_infimum_at_infinity_ends_in_time():
    res = solve(lambda x: (np.logaddexp(0, -x[0]), -1 / (1 + np.exp(x))), [0.0], jac=True)
    assert (res.success, res.nfev < 200) == (True, True)


def test_a_budget_message_names_what_would_help():
    run = partial(solve, bowl, np.zeros(8))
    assert "supply jac" in run(options={"maxfun": 20}).message
    assert "newton=True" in run(jac=bowl_grad, options={"maxiter": 2, "newton": False}).message


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize("n", [12, 150])
def test_a_large_parameter_that_starts_at_zero(n, gradient):
    sizes, weights = np.r_[1e6, np.ones(n - 1)], np.linspace(1, 3, n)
    jac = (lambda x: 2 * weights * (x / sizes - 1) / sizes) if gradient else None
    res = solve(lambda x: weights @ (x / sizes - 1) ** 2, np.zeros(n), jac=jac)
    assert res.success
    assert_allclose(res.x, sizes, rtol=2e-3)


@pytest.mark.parametrize("shift", [1e7, 1e9, 1e11])
@pytest.mark.parametrize("start", [[2, 2], [-1.2, 1], [0, 0]])
def test_precision_does_not_excuse_the_truncation_of_differences(shift, start):
    res = solve(lambda x: shift + rosen(x), start)
    assert np.allclose(res.x, 1, atol=1e-2) if res.success else shift not in (1e7, 1e9)


def test_a_start_far_above_faint_data():
    def loss(p):
        return np.sum(
            (p[0] * np.exp(-p[1] * TIMES) + p[2] - 1e-6 * (2 * np.exp(-0.7 * TIMES) + 1)) ** 2
        )

    assert_allclose(solve(loss, [1, 1, 1]).x, [2e-6, 0.7, 1e-6], rtol=1e-3)


def test_a_secant_hessian_proves_nothing():
    res = solve(
        lambda x: 1e-8 * rosen(x), [-1.2, 1], jac=lambda x: 1e-8 * rosen_der(x), hess=BFGS()
    )
    assert_solved(res, 1.0)


@pytest.mark.parametrize("fun", [lambda x: -1e-6 * x[0], lambda x: -np.log(abs(x[0]))])
def test_a_faint_slope_without_end_is_unbounded(fun):
    assert solve(fun, [1.0]).status == Status.UNBOUNDED


@pytest.mark.parametrize("maxfun", [1, 3, 15])
def test_a_start_at_the_solution_passes_under_any_budget(maxfun):
    res = minimize(bowl, CENTRE + 1e-15, jac=bowl_grad, method=pbb, options={"maxfun": maxfun})
    assert_solved(res, CENTRE, 1e-12)
