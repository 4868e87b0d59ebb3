"""The options `project` and `prox`."""

from functools import partial

import numpy as np
import pyproximal
import pytest
from bowls import CENTRE, CURVATURE, assert_solved, bowl, bowl_grad
from nl_files import HS071
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, brentq, minimize

from pbb_adapters import Status, pbb, solve_nl, verify

L1 = pyproximal.L1(sigma=4.0)
SHRUNK = np.sign(CENTRE) * np.maximum(np.abs(CENTRE) - 4.0 / CURVATURE, 0)
solve = partial(minimize, bowl, np.zeros(8), jac=bowl_grad, method=pbb)

needs_a_right_l1_ball = pytest.mark.skipif(
    pyproximal.L1Ball(2, 1.0).prox(np.full(2, 0.1), 1.0).max() > 0.1,
    reason="this PyProximal projects onto the boundary of the ball",
)


def ball(x):
    return x / max(np.linalg.norm(x), 1.0)


def test_every_rule(method):
    res = solve(method=method, options={"prox": L1})
    assert_solved(res, SHRUNK, 1e-5)
    assert_array_equal(res.x == 0, SHRUNK == 0)
    assert (res.fun, res.metric_steps) == (bowl(res.x) + L1(res.x), 0)
    assert_array_equal(res.jac, bowl_grad(res.x))

    def pulled(multiplier):
        return CURVATURE * CENTRE / (CURVATURE + multiplier)

    answer = pulled(brentq(lambda m: np.linalg.norm(pulled(m)) - 1, 0, 1e3))
    assert_solved(solve(method=method, options={"project": ball}), answer, 1e-5)


@pytest.mark.parametrize("option", ["project", "prox"])
def test_the_sets_of_pyproximal(option):
    assert_solved(solve(options={option: pyproximal.Box(0, 1)}), CENTRE.clip(0, 1), 1e-5)
    res = solve(options={option: pyproximal.Simplex(8, 1.0)})
    assert_solved(res, solve(bounds=Bounds(0, 1), constraints=LinearConstraint(np.ones(8), 1, 1)).x)


def test_without_a_gradient():
    assert_solved(solve(jac=None, options={"prox": L1}), SHRUNK, 1e-5)


@pytest.mark.parametrize("length", [None, 1e-30, 1e-12, 1e12])
def test_no_step_length_fakes_success(length):
    """The start is where f alone is least, so its gradient is zero."""
    options = {"prox": L1, "first_step": length}
    assert_solved(minimize(bowl, CENTRE, jac=bowl_grad, method=pbb, options=options), SHRUNK, 1e-5)


def test_the_measure_bounds_the_distance_to_the_subdifferential():
    for limit in range(1, 12):
        res = solve(options={"prox": L1, "maxiter": limit})
        slopes = np.where(res.x, res.jac + 4 * np.sign(res.x), np.maximum(np.abs(res.jac) - 4, 0))
        assert (
            res.nit == 0
            or res.fun == bowl(np.zeros(8))
            or np.abs(slopes).max() <= res.optimality * (1 + 1e-12)
        )


@pytest.mark.parametrize("power", [-40, 40])
def test_the_units_of_f_do_not_change_the_run(power):
    def run(unit):
        options = {"prox": pyproximal.L1(sigma=4 * unit), "gtol": 1e-7 * unit}
        return minimize(
            lambda x: (unit * bowl(x), unit * bowl_grad(x)),
            np.ones(8),
            jac=True,
            method=pbb,
            options=options,
        )

    assert_array_equal(run(2.0**power).x, run(1.0).x)


def test_a_map_may_overwrite_its_argument_and_reuse_its_result():
    buffer = np.empty(8)

    def careless(x):
        buffer[:], x[:] = x.clip(0, 1), np.nan
        return buffer

    assert_allclose(solve(options={"project": careless}).x, CENTRE.clip(0, 1), atol=1e-5)


def test_unbounded_and_wrong_gradients():
    cone = {"project": lambda x: x.clip(min=0)}
    assert (
        minimize(
            lambda x: (-x.sum(), -np.ones(2)), [0, 0], jac=True, method=pbb, options=cone
        ).status
        == Status.UNBOUNDED
    )
    assert not solve(jac=lambda x: -bowl_grad(x), options={"prox": L1}).success


class Doubled:
    """Its map is that of twice its value."""

    def __call__(self, x):
        return L1(x)

    def prox(self, x, length):
        return L1.prox(x, 2 * length)


def test_a_wrong_proximal_map_is_named_at_the_start_or_else_at_the_end():
    with pytest.raises(ValueError, match="prox does not return"):
        minimize(bowl, np.ones(8), jac=bowl_grad, method=pbb, options={"prox": Doubled()})
    res = solve(options={"prox": Doubled()})  # near 0, both maps return 0
    assert res.status == Status.NO_PROGRESS and "prox does not return" in res.message


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"project": lambda x: x[:3]}, r"project returned shape \(3,\)"),
        ({"project": lambda x: x * np.nan}, "project returned NaN"),
        ({"project": lambda x: None}, "project must be real"),
        ({"project": lambda x: x / 2 + 1}, "project is no projection"),
        (
            {"project": lambda x: x.clip(min=1e-9) / x.clip(min=1e-9).sum()},
            "project does not return",
        ),
        ({"project": 3}, "project must be a function"),
        ({"prox": np.abs}, "prox must be a term"),
        ({"prox": "l1"}, "not text"),
    ],
)
def test_bad_maps_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(options=options)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bounds", Bounds(0, 1)),
        ("constraints", LinearConstraint(np.ones(8), 0)),
        ("hess", np.diag),
        ("x_scale", 2),
        ("preconditioner", np.eye(8)),
        ("memory", 3),
        ("newton", True),
        ("prox", L1),
    ],
)
def test_what_cannot_be_combined_is_refused(name, value):
    argument = name in ("bounds", "constraints", "hess")
    arguments, options = ({name: value}, {}) if argument else ({}, {name: value})
    with pytest.raises(ValueError, match=f"project cannot be combined with {name}"):
        solve(options={"project": ball, **options}, **arguments)


def test_models_and_verify_refuse_them():
    with pytest.raises(ValueError, match="combined with a model"):
        solve_nl(HS071, project=ball)
    with pytest.raises(ValueError, match="combined with verify"):
        verify(bowl, np.zeros(8), prox=L1)


def least_squares(seed, n):
    rng = np.random.default_rng(seed)
    matrix, data = rng.standard_normal((2 * n, n)), 3 * rng.standard_normal(2 * n)
    return lambda x: (0.5 * np.sum((matrix @ x - data) ** 2), matrix.T @ (matrix @ x - data))


def simplex(x, radius=1.0):
    shift = brentq(lambda s: (x - s).clip(min=0).sum() - radius, x.max() - 2, x.max(), xtol=1e-16)
    return (x - shift).clip(min=0)


def run(pair, start, **options):
    return minimize(pair, start, jac=True, method=pbb, options=options)


@pytest.mark.parametrize("n", [2, 3, 24])
def test_clipping_and_normalising_never_succeeds(n):
    for seed in range(10):
        with pytest.raises(ValueError, match="project does not return"):
            run(least_squares(seed, n), np.ones(n), project=lambda x: abs(x) / abs(x).sum())


@pytest.mark.parametrize("seed", range(4))
@needs_a_right_l1_ball
def test_a_map_that_iterates_is_solved_to_its_own_accuracy(seed):
    def exact(x):
        return x if abs(x).sum() <= 1 else np.sign(x) * simplex(abs(x))

    pair, start = least_squares(seed, 24), np.zeros(24)
    res, reference = (
        run(pair, start, prox=pyproximal.L1Ball(24, 1.0)),
        run(pair, start, project=exact),
    )
    assert res.success and reference.criterion == "gtol"
    assert_allclose(res.x, reference.x, atol=1e-4)
    options = {"prox": pyproximal.L1Ball(24, 1.0), "maxfun": 5000}
    res = minimize(lambda x: pair(x)[0], start, method=pbb, options=options)
    assert_solved(res, reference.x, 1e-4)


@pytest.mark.parametrize("excess", [1.1, 100.0])
def test_a_lasso_that_starts_at_its_answer_of_zero_ends_at_once(excess):
    pair, start = least_squares(0, 24), np.zeros(24)
    res = run(pair, start, prox=pyproximal.L1(excess * abs(pair(start)[1]).max()))
    assert (res.success, res.nit, res.x.any()) == (True, 1, False)


@needs_a_right_l1_ball
def test_a_map_too_inexact_for_the_tolerance_is_named_and_the_point_is_kept():
    pair, start = least_squares(0, 24), np.zeros(24)
    res = run(pair, start, prox=pyproximal.L1Ball(24, 1.0), gtol=1e-9)
    assert res.status == Status.NO_PROGRESS and "xtol" in res.message and res.fun < pair(start)[0]


def test_the_fixed_point_of_a_rough_map_is_no_success():
    data = np.repeat([0, 1.0, 0.3], 8) + 0.1 * np.random.default_rng(0).standard_normal(24)
    res = run(
        lambda x: (0.5 * np.sum((x - data) ** 2), x - data), data, prox=pyproximal.TV((24,), 0.3)
    )
    assert not res.success and "niter" in res.message


class UnitBall:
    def __call__(self, x):
        return 0.0 if np.linalg.norm(x) <= 1 else np.inf

    def prox(self, x, length):
        return ball(x)


@pytest.mark.parametrize("term", [2.0 * pyproximal.EuclideanBall(np.zeros(8), 1.0), UnitBall()])
def test_a_set_is_known_by_its_map_whatever_its_value(term):
    res = minimize(bowl, np.full(8, 3.0), jac=bowl_grad, method=pbb, options={"prox": term})
    assert_solved(res, solve(options={"project": ball}).x, 1e-5)
    assert res.fun == bowl(res.x)


@pytest.mark.parametrize(
    "region",
    [pyproximal.Box(1, 2), pyproximal.EuclideanBall(np.zeros(4), 0.3), pyproximal.Simplex(4, 1)],
)
def test_a_stack_of_a_term_and_a_set(region):
    term = pyproximal.VStack([L1, region], nn=[4, 4])
    res = run(
        lambda x: (0.5 * np.sum((x - 9 * CENTRE) ** 2), x - 9 * CENTRE), np.zeros(8), prox=term
    )
    assert_solved(res, term.prox(9 * CENTRE, 1.0), 1e-4)
    assert res.fun == pytest.approx(0.5 * np.sum((res.x - 9 * CENTRE) ** 2) + L1(res.x[:4]))


def test_a_maximum_is_left():
    res = run(lambda x: (-x @ x, -2 * x), np.ones(3) / 3, project=simplex)
    assert res.success and res.fun == pytest.approx(-1)


def test_rtol_leaves_out_a_slope_that_presses_on_the_boundary():
    press = 1e9 * (np.arange(8) == 0)

    def pair(x):
        return bowl(x) + press @ x, bowl_grad(x) + press

    res = run(pair, np.zeros(8), project=lambda x: x.clip(min=0), rtol=1e-8, gtol=0)
    assert_solved(res, CENTRE.clip(min=0) * (press == 0), 1e-4)


def test_a_curved_boundary_is_not_blamed_on_the_gradient():
    pair = least_squares(0, 24)
    res = run(lambda x: tuple(1e14 * part for part in pair(x)), np.zeros(24), project=ball)
    assert "gradient looks wrong" not in res.message
    assert_allclose(res.x, run(pair, np.zeros(24), project=ball).x, atol=1e-5)
