"""Success means for each member what it means for one solve."""

import numpy as np
import pytest
from batches import TIMES, decay, decays, with_or_without
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special
from scipy.optimize import Bounds

from pbb_adapters import Status, minimize_batch
from pbb_adapters.bench.problems.restated import WAYS, WRONG, restate

both = pytest.mark.parametrize("gradient", [True, False])


def assert_solved_together(res):
    assert res.success.all() and not res.alone.any(), res


@pytest.mark.parametrize(
    "job", ["logit", "poisson", "valley", "nonnegative_fit", "ridge", "two_factors"]
)
def test_each_job_in_each_way(job):
    errors = {}
    for seed, way in enumerate(WAYS):
        s = restate(job, [way], seed)
        if s is None or s.problem.rows or s.derivatives == 2 or s.is_warm:
            continue
        p, x0 = s.problem, [s.problem.x0]

        def by_rows(function, s=s):
            return lambda x: np.array([function(row) for row in x], s.dtype)

        for _ in range(1 + s.again):
            jac, bounds = by_rows(p.jac) if s.derivatives else None, Bounds(p.lower, p.upper)
            res = minimize_batch(by_rows(p.fun), x0, jac=jac, bounds=bounds, tol=s.tol)
            x0 = res.x
        errors[way] = s.error(res.x[0]) if res.success[0] else np.inf
    assert len(errors) > 10 and not {way: e for way, e in errors.items() if not e <= WRONG}


@both
def test_each_member_in_its_own_units(gradient):
    rng, (answers, data) = np.random.default_rng(1), decays(300)
    units, factors = 10 ** rng.uniform(-9, 9, (300, 2)), 10 ** rng.uniform(-12, 8, 300)

    def pair(x, y, units, factors):
        f, g = decay(x / units, y)
        return factors * f, factors[:, None] * g / units

    given = with_or_without(pair, gradient)
    res = minimize_batch(x0=units, args=(data, units, factors), **given)
    assert res.success.all() and res.alone.mean() < 0.05
    assert_allclose(res.x / units, answers, rtol=1e-4)


@both
def test_single_precision(gradient):
    answers, data = decays(200)

    def pair(x, y):
        f, g = decay(x.astype(np.float32), y)
        return (f + 1).astype(np.float32), g.astype(np.float32)

    res = minimize_batch(x0=[1, 1], args=data, **with_or_without(pair, gradient))
    assert_solved_together(res)
    assert_allclose(res.x, answers, rtol=1e-2)


@both
@pytest.mark.parametrize("tol", [1e-2, 1e-8])
def test_a_set_tolerance_holds_in_the_users_units(gradient, tol):
    data = decays(100)[1]
    res = minimize_batch(x0=[1, 1], args=data, tol=tol, **with_or_without(decay, gradient))
    assert res.success.all() and set(res.criterion) == {"gtol"}
    assert 1e-3 * tol < np.abs(decay(res.x, data)[1]).max() <= tol


def test_rtol():
    data, start = decays(100)[1], np.ones((100, 2))
    res = minimize_batch(decay, start, data, True, options={"gtol": 0, "rtol": 1e-2})
    ratios = np.hypot(*res.jac.T) / np.hypot(*decay(start, data)[1].T)
    assert set(res.criterion) == {"rtol"} and 1e-3 < ratios.max() <= 1e-2


@both
def test_many_bounds_against_nnls(gradient):
    rng = np.random.default_rng(2)
    design, data = rng.random((25, 12)), rng.normal(1, 1, (60, 25))

    def pair(x, y):
        assert (x >= 0).all()
        return ((x @ design.T - y) ** 2).sum(1) / 2, (x @ design.T - y) @ design

    given = with_or_without(pair, gradient)
    res = minimize_batch(x0=np.ones(12), args=data, bounds=[(0, None)] * 12, **given)
    answers = np.array([optimize.nnls(design, y)[0] for y in data])
    assert_solved_together(res)
    assert_allclose(res.x, answers, atol=1e-5)
    assert_array_equal(res.x == 0, answers == 0)
    assert res.nit.mean() < 30


@both
def test_bounds_for_each_member_with_fixed_variables(gradient):
    rng = np.random.default_rng(3)
    centres, lower = rng.normal(size=(2, 200, 3))
    upper = lower + rng.choice([0, 1e-6, 0.5, np.inf], (200, 3))

    def pair(x, centres, lower, upper):
        assert ((lower <= x) & (x <= upper)).all()
        return np.cosh(x - centres).sum(1), np.sinh(x - centres)

    given = {"args": (centres, lower, upper), "bounds": Bounds(lower, upper)}
    res = minimize_batch(x0=np.zeros(3), **given, **with_or_without(pair, gradient))
    assert res.success.all()
    assert_allclose(res.x, centres.clip(lower, upper), atol=2e-5)


@both
@pytest.mark.parametrize("options", [{}, {"newton": False}])
def test_saddles_are_left(gradient, options):
    def pair(x, depth):
        well = x[:, 1] ** 2 - depth
        return (x[:, 0] - 1) ** 2 + well**2, np.stack([2 * x[:, 0] - 2, 4 * x[:, 1] * well], 1)

    depths, given = np.geomspace(1e-2, 1e2, 30), with_or_without(pair, gradient)
    res = minimize_batch(x0=[0, 0], args=depths, options=options, **given)
    assert res.success.all()
    assert_allclose(res.x[:, 1] ** 2, depths, rtol=1e-3)


def test_without_the_check_a_saddle_passes():
    def pair(x):
        return np.cos(x).sum(1), -np.sin(x)

    for check, value in ((False, 2), (True, -2)):
        res = minimize_batch(pair, [[0, 0]], jac=True, options={"check_curvature": check})
        assert res.success and res.fun == pytest.approx(value)


@both
def test_a_plateau_is_left(gradient):
    answers, data = decays(40)
    starts = np.c_[np.ones(40), np.geomspace(50, 1e4, 40)]
    res = minimize_batch(x0=starts, args=data, **with_or_without(decay, gradient))
    assert res.success.all()
    assert_allclose(res.x, answers, rtol=1e-3)


@both
def test_variables_that_the_data_leave_open(gradient):
    def pair(x, product):
        miss = x[:, 0] * x[:, 1] - product
        return 1 + miss**2, 2 * miss[:, None] * x[:, [1, 0, 2]] * [1, 1, 0]

    products = np.linspace(2, 9, 50)
    res = minimize_batch(x0=[1, 2, 3], args=products, **with_or_without(pair, gradient))
    assert_solved_together(res)
    assert_allclose(res.x[:, 0] * res.x[:, 1], products, rtol=1e-5)
    assert all("flat" in message for message in res.message)


def test_an_optimum_at_infinity():
    def pair(x, gap):
        return np.logaddexp(0, -gap * x[:, 0]), -gap[:, None] * special.expit(-gap[:, None] * x)

    res = minimize_batch(pair, [0], np.geomspace(0.1, 10, 20), jac=True)
    assert_solved_together(res)
    assert res.fun.max() < 1e-6


def test_bad_members_harm_no_other():
    answers, data = decays(60)
    kinds, starts = np.arange(60) % 10, np.ones((60, 2))
    data[kinds == 1, 3], starts[kinds == 2, 0] = np.nan, np.nan

    def pair(x, y, kind):
        assert np.isfinite(x).all()
        if (kind == 5).any():
            raise OverflowError
        f, g = decay(x, y)
        f[kind == 3], g[kind == 3] = -x[kind == 3].sum(1), -1
        g[kind == 4, 1] += 0.3
        return f, g

    res = minimize_batch(pair, starts, (data, kinds), jac=True)
    wanted = [0, Status.NOT_FINITE, Status.NOT_FINITE, Status.UNBOUNDED, Status.NO_PROGRESS, 3]
    assert_array_equal(res.status, np.tile(wanted + [0] * 4, 6))
    assert all("gradient" in message for message in res.message[kinds == 4])
    sound = res.success
    without = minimize_batch(pair, starts[sound], (data[sound], kinds[sound]), jac=True)
    assert_allclose(res.x[sound], answers[sound], rtol=1e-4)
    assert_array_equal(res.x[sound], without.x)
    assert_array_equal(res.nfev[sound], without.nfev)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x, g: -g,
        lambda x, g: g + 0.1,
        lambda x, g: g * [1, 0],
        lambda x, g: g[:, ::-1],
        lambda x, g: g + 0.2 * x,
        lambda x, g: 0 * g,
    ],
)
@pytest.mark.parametrize("bounds", [None, [(1, None), (0.1, 5)]])
def test_a_wrong_gradient_gives_no_false_success(spoil, bounds):
    answers, data = decays(40)

    def pair(x, y):
        f, g = decay(x, y)
        return f, spoil(x, g)

    res = minimize_batch(pair, [1, 1], data, jac=True, bounds=bounds)
    is_right = np.abs(res.x / answers - 1).max(axis=1) < 1e-2
    is_blamed = np.array(["gradient looks wrong" in message for message in res.message])
    assert (is_right | ~res.success).all() and (is_right | is_blamed).mean() > 0.9


def test_a_right_gradient_is_not_blamed_for_noise_in_the_values():
    answers, data = decays(100)

    def pair(x, y):
        f, g = decay(x, y)
        return (f + 1e6) - 1e6, g

    res = minimize_batch(pair, [1, 1], data, jac=True)
    assert res.success.all()
    assert_allclose(res.x, answers, rtol=1e-3)


@both
def test_kinks_go_to_the_single_solver(gradient):
    data = np.random.default_rng(4).normal(size=(6, 9))

    def pair(x, y):
        return np.abs(x - y).sum(1), np.sign(x - y).sum(1, keepdims=True)

    res = minimize_batch(x0=[0.1], args=data, **with_or_without(pair, gradient))
    assert res.success.all() and res.alone.any()
    assert_allclose(res.x[:, 0], np.median(data, axis=1), atol=1e-4)


@both
def test_covariance(gradient):
    """The last two members have a variable on a bound, and one that the data leave open."""
    answers, data = decays(30)
    answers[-1, 0] = data[-1] = 0
    upper = np.full((30, 2), np.inf)
    upper[-2, 1] = answers[-2, 1] / 2
    given = {"bounds": Bounds(-np.inf, upper), "options": {"covariance": True}}
    res = minimize_batch(x0=[1, 1], args=data, **given, **with_or_without(decay, gradient))
    shapes = np.exp(-res.x[:, 1:] * TIMES)
    slopes = np.stack([shapes, -res.x[:, :1] * TIMES * shapes], 2)[:-2]
    assert_allclose(res.covariance[:-2], np.linalg.inv(slopes.swapaxes(1, 2) @ slopes), rtol=1e-3)
    assert_allclose(res.covariance[-2], np.diag([1 / (shapes[-2] @ shapes[-2]), 0]), rtol=1e-3)
    assert not res.covariance[-1, 1, 1] < 1e8


@both
def test_an_ill_conditioned_covariance_is_right_or_not_finite(gradient):
    def pair(x, offset):
        design = (offset[:, None] + np.linspace(0, 1, 15))[:, :, None] ** np.arange(3)
        miss = np.einsum("bti,bi->bt", design, x) - np.cos(np.arange(15))
        return (miss**2).sum(1) / 2, np.einsum("bti,bt->bi", design, miss)

    offsets, given = np.geomspace(0.1, 100, 8), with_or_without(pair, gradient)
    res = minimize_batch(x0=np.zeros(3), args=offsets, options={"covariance": True}, **given)
    designs = (offsets[:, None] + np.linspace(0, 1, 15))[:, :, None] ** np.arange(3)
    ratios = np.einsum("bii->bi", res.covariance) / (np.linalg.pinv(designs) ** 2).sum(2)
    assert np.isfinite(ratios[:5]).all()
    assert_allclose(ratios[np.isfinite(ratios)], 1, rtol=0.05)


def test_separable_data_are_no_reason_to_blame_the_gradient():
    rng = np.random.default_rng(5)
    design, labels = rng.normal(size=(10, 3)) * [0.1, 2, 30], rng.random((150, 10)) < 0.5

    def pair(x, labels):
        z = x @ design.T
        return (np.logaddexp(0, z) - labels * z).sum(1), (special.expit(z) - labels) @ design

    res = minimize_batch(pair, np.zeros(3), labels, jac=True)
    assert res.success.all() and (res.fun < 1e-5).sum() > 5 and res.alone.sum() < 5


@both
def test_a_distant_start_does_not_make_the_check_lax(gradient):
    times, rates = np.linspace(0, 50, 20), np.linspace(0.02, 0.08, 4)

    def pair(x, y):
        miss = x[:, :1] * (shape := np.exp(x[:, 1:] * times)) - y
        slopes = (miss * shape).sum(1), x[:, 0] * (miss * shape * times).sum(1)
        return (miss**2).sum(1) / 2, np.stack(slopes, 1)

    data, given = 2 * np.exp(rates[:, None] * times), with_or_without(pair, gradient)
    res = minimize_batch(x0=[1, 1], args=data, **given)
    assert res.success.sum() >= 3
    assert_allclose(res.x[res.success, 1], rates[res.success], rtol=1e-4)
    given = with_or_without(lambda x: ((np.exp(x) - x).sum(1), np.exp(x) - 1), gradient)
    assert_allclose(minimize_batch(x0=[[60], [200]], **given).x, 0, atol=1e-4)


def test_equal_components_of_a_mixture_are_parted():
    def curve(x):
        return x[:, :1] * np.exp(-x[:, 1:2] * TIMES) + (1 - x[:, :1]) * np.exp(-x[:, 2:] * TIMES)

    data = curve(np.random.default_rng(6).uniform([0.3, 0.2, 2], [0.7, 0.5, 4], (30, 3)))
    res = minimize_batch(lambda x, y: ((curve(x) - y) ** 2).sum(1), [0.5, 1, 1], data)
    assert res.success.all() and res.fun.max() < 1e-8


def test_an_even_product_is_moved_off_zero():
    res = minimize_batch(lambda x: (x[:, :4].prod(1) + 1) ** 2 + (x[:, 4] - 1) ** 2, [[0] * 5])
    assert res.success and res.fun < 1e-8


@both
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_start_at_the_answer_succeeds(gradient, dtype):
    data = decays(300)[1] + np.random.default_rng(7).normal(0, 0.05, (300, 20))
    given = with_or_without(lambda x, y: [each.astype(dtype) for each in decay(x, y)], gradient)
    first = minimize_batch(x0=[1, 1], args=data, **given)
    assert_solved_together(again := minimize_batch(x0=first.x, args=data, **given))
    assert_allclose(again.x, first.x, rtol=1e-3)


def test_masked_data_and_members_without_signal():
    answers, data = decays(30)
    data[:10], data[:, 3] = 0, -999
    given = {"bounds": [(0, None), (0.1, 9)], "options": {"covariance": True}, "jac": True}
    res = minimize_batch(decay, [1, 1], np.ma.masked_equal(data, -999), **given)
    assert_solved_together(res)
    assert_allclose(res.x[10:], answers[10:], rtol=1e-4)
    assert (res.x[:10, 0] == 0).all() and not np.isfinite(res.covariance[:10, 1, 1]).any()


def test_a_bent_valley_has_no_finite_variance():
    def pair(x, product):
        miss = x.prod(1) - product
        return miss**2, 2 * miss[:, None] * x[:, ::-1]

    res = minimize_batch(pair, [1, 2], np.linspace(3, 9, 40), True, options={"covariance": True})
    assert res.success.all() and not np.isfinite(res.covariance).any()
