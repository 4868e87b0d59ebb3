"""The SciPy interface: arguments, options, callbacks and hosts."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy
from bowls import CENTRE, assert_solved, bowl, bowl_grad
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import Bounds, OptimizeWarning, minimize, rosen, rosen_der

from pbb_adapters import Method, bb1, bb2, pbb

solve = partial(minimize, bowl, np.zeros(8), jac=bowl_grad, method=pbb)


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: Bounds(0, 1),
        lambda: Bounds(np.zeros(8), np.ones(8, dtype=int)),
        lambda: [(0, 1)],
        lambda: [[0, 1]] * 8,
        lambda: np.tile([0.0, 1.0], (8, 1)),
        lambda: zip([0] * 8, [1] * 8, strict=True),
        lambda: [(np.array([0]), np.array([1]))] * 8,
        lambda: [(0, np.array([1]))] * 8,
        lambda: [(0, None)] * 4 + [(None, 1)] * 4,
        lambda: Bounds([0] * 4 + [None] * 4, [np.inf] * 4 + [1] * 4),
    ],
)
def test_forms_of_bounds(bounds):
    assert_solved(solve(bounds=bounds()), np.clip(CENTRE, 0, 1), 1e-5)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"bounds": []}, "number of bounds"),
        ({"bounds": [(0, 1)] * 3}, "3 bounds for 8 variables"),
        ({"bounds": (0, 1)}, "pairs"),
        ({"bounds": [(0, 1, 2)] * 8}, "pairs"),
        ({"bounds": [(0, 1)] * 7 + [(2, 1)]}, "Variable 7"),
        ({"bounds": [(np.nan, 1)]}, "NaN"),
        ({"bounds": [(np.inf, np.inf)]}, "no finite value"),
        ({"jac": lambda x: np.ones(3)}, r"shape \(3,\) for 8"),
        ({"jac": lambda x: None}, "gradient must be real"),
        ({"jac": lambda x: x * 1j}, "gradient must be real"),
        ({"jac": True}, "value, gradient"),
        ({"tol": -1}, "gtol must be a number at least 0"),
        ({"options": {"maxiter": "many"}}, "maxiter"),
        ({"options": {"m": 2}}, "at most 1"),
        ({"options": {"preset": "fast"}}, "choose from default"),
        ({"options": {"rule": "newton"}}, "choose from pbb"),
        ({"options": {"x_scale": [1, 2]}}, "2 entries for 8"),
        ({"options": {"x_scale": 0}}, "positive"),
        ({"options": {"eps": np.inf}}, "positive"),
    ],
)
def test_bad_input_names_its_cause(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        solve(**keywords)


@pytest.mark.parametrize("x0", [[], [np.nan], [np.inf], [1j]])
def test_bad_start(x0):
    with pytest.raises(ValueError, match="x0"):
        minimize(np.sum, x0, method=pbb)


@pytest.mark.parametrize("dtype", [np.uint8, np.float16, np.float32, bool, np.longdouble])
def test_start_of_any_real_type(dtype):
    res = minimize(bowl, np.ones(8, dtype), jac=bowl_grad, method=pbb)
    assert res.x.dtype == np.float64
    assert_solved(res, CENTRE, 1e-5)


@pytest.mark.parametrize("form", [list, lambda g: g[:, None], lambda g: np.repeat(g, 2)[::2]])
def test_gradient_of_any_layout(form):
    assert_array_equal(solve(jac=lambda x: form(bowl_grad(x))).x, solve().x)


def test_arrays_that_the_user_keeps_stay_as_they_were():
    kept = []

    def pair(x):
        gradient = bowl_grad(x)
        kept.extend([(x, x.copy()), (gradient, gradient.copy())])
        return bowl(x), gradient

    x0 = np.zeros(8)
    x0.flags.writeable = False
    res = minimize(pair, x0, jac=True, bounds=Bounds(0, 1), method=pbb, callback=np.ndarray.sort)
    assert_solved(res, np.clip(CENTRE, 0, 1))
    assert res.nfev == res.njev == len(kept) / 2
    for array, copy in kept:
        assert_array_equal(array, copy)
        assert not np.shares_memory(array, res.x)
        assert not np.shares_memory(array, res.jac)


@pytest.mark.parametrize("jac", [None, lambda x, centre: 2 * (x - centre)])
def test_args_and_fixed_variables(jac):
    def distance(x, centre):
        assert x[0] == 7
        return np.sum((x - centre) ** 2)

    run = partial(minimize, distance, [0, 0], args=(3.0,), jac=jac, method=pbb)
    assert_solved(run(bounds=[(7, 7), (None, None)]), [7, 3])
    res = run(bounds=[(7, 7)])
    assert (res.success, res.nit, res.fun) == (True, 0, 32)


@pytest.mark.parametrize("shift", [0, 1e3, 1e6, 1e9, 1e12, 1e20])
@pytest.mark.parametrize("gtol", [1e-5, 1e-9])
def test_success_with_differences_holds_for_the_true_gradient(shift, gtol):
    res = minimize(lambda x: shift + rosen(x), [-1.2, 1.0], method=pbb, tol=gtol)
    assert not res.success or np.abs(rosen_der(res.x)).max() <= gtol
    assert res.success or shift > 1e3 or gtol < 1e-5


def test_differences_in_a_narrow_box_and_at_a_domain_edge():
    res = minimize(lambda x: -x.sum(), [0.0, 0.0], bounds=[(0, 1e-9), (0, 1)], method=pbb)
    assert_solved(res, [1e-9, 1], 0)
    assert_solved(minimize(lambda x: x[0] ** 2 if x[0] <= 1 else np.nan, [1.0], method=pbb), 0)


def test_single_precision_value_behind_a_python_float_is_no_success():
    def coarse(x):
        return float(np.float32(1e4) + np.float32((x[0] - 1.5) ** 2))

    res = minimize(coarse, [1.0], method=pbb)
    assert not res.success or abs(res.x[0] - 1.5) < 1e-2


def test_tol_and_gtol():
    assert 1e-5 < np.abs(solve(tol=0.5).jac).max() <= 0.5
    assert np.abs(solve(tol=0.5, options={"gtol": 1e-10}).jac).max() <= 1e-10
    assert np.abs(solve(tol=1e-10, method=Method(gtol=0.5)).jac).max() <= 1e-10


@pytest.mark.filterwarnings("error")
def test_options_of_lbfgsb_pass():
    options = {"maxfun": 15000, "maxls": 20, "eps": 1e-8, "ftol": 0.1, "maxcor": 5, "iprint": -1}
    assert_solved(solve(jac=None, options={**options, "disp": None}), CENTRE, 1e-5)


def test_warnings_point_at_the_caller():
    with pytest.warns(OptimizeWarning, match=r"options: maxitr \(did you mean maxiter") as caught:
        minimize(bowl, np.zeros(8), method=pbb, options={"maxitr": 3})
    with pytest.warns(RuntimeWarning, match="Hessian") as caught_too:
        minimize(bowl, np.zeros(8), method=pbb, hess=np.diag, options={"newton": False})
    assert caught[0].filename == caught_too[0].filename == __file__


@pytest.mark.parametrize("new_style", [False, True])
def test_callback_stops_the_run(new_style):
    seen = []

    def old(x):
        seen.append(x)
        if len(seen) == 3:
            raise StopIteration

    res = solve(
        callback=(lambda intermediate_result: old(intermediate_result.x)) if new_style else old
    )
    assert (res.status, res.success, res.nit) == (99, False, 3)
    assert res.message == "`callback` raised `StopIteration`."
    assert res.fun == min(map(bowl, seen))


def test_errors_and_error_state_of_the_user_are_theirs():
    def failing(x):
        assert np.geterr()["divide"] == "raise"
        return bowl(x) if not x.any() else {}["mine"]

    with np.errstate(divide="raise"), pytest.raises(KeyError, match="mine"):
        minimize(failing, np.zeros(8), jac=bowl_grad, method=pbb)


def test_fixed_m_gives_bb1_and_bb2():
    for m, other in ((1, bb1), (0, bb2)):
        assert_allclose(
            solve(options={"m": m, "maxiter": 9}).x,
            solve(method=other, options={"maxiter": 9}).x,
            rtol=1e-10,
        )


class Mean:
    def __init__(self, power=0.5):
        self.power = power

    def step(self, ss, sy, yy):
        return (ss / sy) ** self.power * (sy / yy) ** (1 - self.power)


def test_own_rule():
    expected = solve(options={"m": 0.5})
    for res in (solve(method=Method(Mean)), solve(options={"rule": Mean()})):
        assert res.nit == expected.nit
    assert solve(method=Method(Mean), options={"power": 1}).nit == solve(method=bb1).nit
    with pytest.raises(ValueError, match="step rule returned nan"):
        solve(method=Method(Mean, power=np.nan))


def test_pickle_and_threads(method):
    copy = pickle.loads(pickle.dumps(method))
    run = partial(minimize, rosen, jac=rosen_der, method=copy)
    starts = np.random.default_rng(0).uniform(-1, 1, (4, 3))
    with ThreadPoolExecutor(4) as pool:
        for start, res in zip(starts, pool.map(run, starts), strict=True):
            assert_array_equal(res.x, run(start, method=method).x)


BOX = [(-3.0, 3.0)] * 2
LOCAL = {"method": pbb, "bounds": BOX}


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


@pytest.mark.parametrize(
    "host",
    [
        lambda: optimize.basinhopping(
            camel, [2, 2], 20, stepsize=2, minimizer_kwargs=LOCAL, seed=1
        ),
        lambda: optimize.dual_annealing(camel, BOX, maxiter=20, minimizer_kwargs=LOCAL, seed=1),
        lambda: optimize.shgo(
            camel, BOX, n=32, sampling_method="sobol", minimizer_kwargs={"method": pbb}
        ),
    ],
)
def test_inside_global_optimisers(host):
    assert host().fun == pytest.approx(-1.0316284535, abs=1e-9)


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0",
    reason="a callable polish came with SciPy 1.17",
)
def test_polishes_differential_evolution():
    polish = partial(minimize, method=pbb)
    res = optimize.differential_evolution(camel, BOX, maxiter=5, polish=polish, seed=1)
    assert res.fun == pytest.approx(-1.0316284535, abs=1e-9)


@pytest.mark.parametrize(("centre", "width"), [(1e6, 1e-2), (1.7e9, 100), (0, 1e-6)])
def test_differences_that_step_over_a_narrow_well_claim_nothing(centre, width):
    res = minimize(
        lambda x: -np.exp(-(((x[0] - centre) / width) ** 2)), [centre + width], method=pbb
    )
    assert not res.success or res.fun == pytest.approx(-1)
    assert res.success or "Finite differences" in res.message


def test_the_users_difference_step_is_kept_to_the_end():
    options = {"eps": 1e-12, "gtol": 1}
    res = minimize(lambda x: rosen(x * 1e4), [-1.2e-4, 1e-4], method=pbb, options=options)
    assert_solved(res, 1e-4, 1e-7)


def test_units_of_f_do_not_change_a_run_with_differences():
    plain, scaled = (
        minimize(lambda x, c=c: c * (rosen(x) + 1), [-1.2, 1], method=pbb, tol=c * 1e-5)
        for c in (1, 2.0**40)
    )
    assert_solved(scaled, plain.x, 0)
