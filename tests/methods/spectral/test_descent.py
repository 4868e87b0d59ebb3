"""The default preset: units, rounding, and every way for a run to end."""

import math

import numpy as np
import pytest
from bowls import CENTRE, assert_solved, bowl, bowl_grad
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, rosen, rosen_der

from pbb_adapters import Status, pbb

START = np.array([-1.2, 1.0, -0.5, 0.8])


@pytest.mark.parametrize("bounds", [None, [(-2, 0.9)] * 4])
@pytest.mark.parametrize("power", [-100, -7, 1, 100])
def test_units_of_f_do_not_change_the_run(method, bounds, power):
    def run(unit):
        def pair(x):
            return unit * rosen(x), unit * rosen_der(x)

        # Newton steps have square roots, which are rounded.
        options = {"gtol": unit * 1e-6, "newton": False, "check_curvature": False}
        return minimize(pair, START, jac=True, bounds=bounds, method=method, options=options)

    plain, scaled = run(1.0), run(2.0**power)
    assert plain.success
    assert (scaled.nit, scaled.nfev) == (plain.nit, plain.nfev)
    assert_array_equal(scaled.x, plain.x)


@pytest.mark.parametrize("unit", [1e-280, 1e-170, 1e170, 1e280])
@pytest.mark.parametrize("bounds", [None, [(-5, 5)] * 8])
def test_gradient_whose_square_is_out_of_range(unit, bounds):
    def pair(x):
        return unit * bowl(x), unit * bowl_grad(x)

    res = minimize(pair, np.zeros(8), jac=True, bounds=bounds, method=pbb, tol=unit * 1e-8)
    assert_solved(res, CENTRE, 1e-7)


@pytest.mark.parametrize("shift", [1e9, -1e15])
def test_converges_after_changes_in_f_sink_into_rounding(method, shift):
    res = minimize(lambda x: shift + bowl(x), np.zeros(8), jac=bowl_grad, method=method, tol=1e-9)
    assert_solved(res, CENTRE, 1e-9)


def test_converges_when_f_is_a_difference_of_large_terms():
    def cancelling(x):
        return (1e5 + 1e3 * x.sum() + bowl(x)) - 1e3 * x.sum() - 1e5

    res = minimize(cancelling, np.zeros(8), jac=bowl_grad, method=pbb, tol=1e-10)
    assert_solved(res, CENTRE, 1e-10)


def test_unreachable_tolerance_stalls_soon_at_the_best_point(method):
    rng = np.random.default_rng(0)
    matrix, target = rng.standard_normal((40, 10)), rng.standard_normal(40)

    def pair(x):
        residual = matrix @ x - target
        return 0.5 * residual @ residual, matrix.T @ residual

    res = minimize(pair, np.zeros(10), jac=True, method=method, tol=1e-30)
    assert res.status == Status.NO_PROGRESS
    assert "raise gtol" in res.message
    assert res.nfev < 2000
    assert_allclose(res.x, np.linalg.lstsq(matrix, target, rcond=None)[0], atol=1e-13)


@pytest.mark.parametrize("wrong", [np.negative, lambda g: g + 3.0, lambda g: g[::-1] - 1])
def test_wrong_gradient_is_named(wrong):
    res = minimize(bowl, np.zeros(8), jac=lambda x: wrong(bowl_grad(x)), method=pbb)
    assert res.status == Status.NO_PROGRESS
    assert "gradient looks wrong" in res.message


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(
    "pair",
    [
        lambda x: (x.sum(), np.ones(2)),
        lambda x: (-x @ x, -2 * x),
        lambda x: (-np.exp(x).sum(), -np.exp(x)),
        lambda x: (x[0] ** 2 - x[1], np.array([2 * x[0], -1.0])),
    ],
)
def test_unbounded(pair):
    res = minimize(pair, [1.0, 0.5], jac=True, method=pbb)
    assert res.status == Status.UNBOUNDED
    assert math.isfinite(res.fun)


@pytest.mark.parametrize("beyond", [np.nan, np.inf])
def test_minimum_beyond_the_edge_of_the_domain(beyond):
    res = minimize(lambda x: x[0] if x[0] > 1 else beyond, [3.0], jac=np.ones_like, method=pbb)
    assert res.status == Status.NOT_FINITE
    assert res.x[0] == pytest.approx(1.0)


@pytest.mark.filterwarnings("ignore:divide by zero", "ignore:invalid value")
def test_infinite_slopes_on_a_bound():
    def entropy(x):
        return np.sum(x * np.log(np.maximum(x, 1e-300)) + 5 * x), np.log(x) + 6

    def root(x):
        return np.sqrt(x).sum(), 0.5 / np.sqrt(x)

    for pair, solution in ((entropy, np.exp(-6)), (root, 0.0)):
        res = minimize(pair, [0.3, 0.9], jac=True, bounds=[(0, 1)] * 2, method=pbb)
        assert_solved(res, solution, 1e-6)


def test_overflow_error_at_a_trial_point_shortens_the_step():
    def pair(x):
        return math.exp(x[0]) - 2 * x[0], [math.exp(x[0]) - 2]

    assert_solved(minimize(pair, [-30.0], jac=True, method=pbb), math.log(2))


def test_far_start():
    res = minimize(
        lambda x: bowl(x / 1e18),
        np.full(8, 5e18),
        method=pbb,
        tol=1e-24,
        jac=lambda x: bowl_grad(x / 1e18) / 1e18,
    )
    assert_solved(res, CENTRE * 1e18, 1e13)


def test_narrow_box_is_not_convergence():
    res = minimize(lambda x: -x[0], [0.0], jac=lambda x: [-1.0], bounds=[(0, 1e-7)], method=pbb)
    assert res.success
    assert res.x[0] == 1e-7


@pytest.mark.parametrize("option", ["maxiter", "maxfun"])
def test_cut_off_returns_the_best_point_seen(option):
    for limit in range(1, 30):
        values = []

        def recorded(x, values=values):
            values.append(rosen(x))
            return values[-1]

        res = minimize(recorded, START, jac=rosen_der, method=pbb, options={option: limit})
        assert (res.status, res.fun, res.nfev) == (1, min(values), len(values))
        assert (res.nit if option == "maxiter" else res.nfev) == limit
        assert option in res.message


def test_time_limit_of_zero_returns_the_start():
    res = minimize(rosen, START, jac=rosen_der, method=pbb, options={"maxtime": 0})
    assert (res.status, res.nfev, res.fun) == (1, 1, rosen(START))


def test_keyboard_interrupt_carries_the_best_point():
    def interrupt(intermediate_result):
        if intermediate_result.nit == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(rosen, START, jac=rosen_der, method=pbb, callback=interrupt)
    assert caught.value.result.fun == rosen(caught.value.result.x) < rosen(START)


def test_x_scale_is_a_diagonal_preconditioner():
    scale = np.logspace(-4, 4, 50)

    def pair(x):
        return 0.5 * np.sum((x / scale - 1) ** 2), (x / scale - 1) / scale

    res = minimize(pair, 0 * scale, jac=True, method=pbb, options={"x_scale": scale})
    assert res.nit <= 3
    assert_allclose(res.x, scale)


def test_rtol():
    res = minimize(rosen, START, jac=rosen_der, method=pbb, options={"rtol": 1e-3, "gtol": 0})
    assert res.success
    assert 1e-5 < np.linalg.norm(res.jac) < 1e-3 * np.linalg.norm(rosen_der(START))


def test_history_and_log(capsys):
    res = minimize(rosen, START, jac=rosen_der, method=pbb, options={"history": 1, "disp": True})
    history = res.history
    assert {len(column) for column in history.values()} == {res.nit + 1}
    assert (history["fun"][0], history["fun"][-1]) == (rosen(START), res.fun)
    assert history["gradient_norm"][-1] == np.abs(rosen_der(res.x)).max()
    assert 0 <= np.nanmin(history["m"]) < np.nanmax(history["m"]) <= 1
    assert res.message in capsys.readouterr().out


def test_overflow_error_in_the_gradient_shortens_the_step():
    def jac(x):
        return [1 / (1 + math.exp(-x[0])) - 1e-3]

    res = minimize(lambda x: np.logaddexp(0, x[0]) - 1e-3 * x[0], [5e3], jac=jac, method=pbb)
    assert_solved(res, -math.log(999), 2e-2)


def test_far_bounds_are_not_infinity():
    res = minimize(np.sum, [0.0, 0.0], jac=np.ones_like, bounds=[(-1e50, 0)], method=pbb)
    assert_solved(res, -1e50, 0)


def test_a_huge_idle_variable_does_not_size_the_first_step():
    def pair(x):
        return rosen(x[:2]), [*rosen_der(x[:2]), 0]

    res = minimize(pair, [-1.2, 1, 1e30], jac=True, method=pbb, options={"maxls": 20})
    assert_solved(res, [1, 1, 1e30])


def test_slow_escape_to_infinity_is_mentioned():
    def pair(x):
        gap = x[0] - x[1]
        return gap**2 - x[0], [2 * gap - 1, -2 * gap]

    res = minimize(pair, [0.0, 0.0], jac=True, method=pbb, options={"maxiter": 2000})
    assert not res.success
    assert "unbounded" in res.message
