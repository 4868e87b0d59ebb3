"""The verdict does not depend on how a problem is stated."""

import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo
import pytest
from scipy import special
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, linprog, minimize, rosen, rosen_der
from sklearn.datasets import load_iris
from statsmodels.datasets import macrodata, star98

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import pbb
from pbb_adapters.bench.problems.known import JOBS
from pbb_adapters.bench.problems.restated import WAYS, WRONG, restate
from pbb_adapters.bench.scorecard.families import planted, single_precision

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("job", JOBS)
def test_each_job_in_each_way(job):
    errors = {}
    for seed, way in enumerate(WAYS):
        if statement := restate(job, [way], seed):
            res = statement.solve(pbb, maxfun=20_000)
            errors[way] = statement.error(res.x) if res.success or statement.tol else res.message
    assert len(errors) > 10
    assert not {way: e for way, e in errors.items() if isinstance(e, str) or not e <= WRONG}


@pytest.mark.parametrize("way", ["small f", "large x", "small x", "mixed units", "scaled rows"])
@pytest.mark.parametrize("job", ["cost_in_a_ball", "least_variance", "ridge", "two_factors"])
def test_the_same_through_pyomo(job, way):
    """These functions are polynomials, so NumPy makes expressions of them."""
    statement = restate(job, [way], 1) or restate(job, ["permuted"], 1)
    problem, m = statement.problem, pyo.ConcreteModel()
    m.x, m.rows = (
        pyo.Var(range(problem.x0.size), initialize=dict(enumerate(problem.x0))),
        pyo.ConstraintList(),
    )
    x = np.array(list(m.x.values()), dtype=object)
    m.f = pyo.Objective(expr=problem.fun(x))
    for row in problem.rows:
        m.rows.add(row.fun(x) == 0 if row.is_equality else row.fun(x) >= 0)
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m))
    assert statement.error(np.array([each.value for each in x])) <= WRONG


@pytest.mark.parametrize(
    "options", [{}, {"check_curvature": False}, {"memory": 0, "newton": False}]
)
def test_the_default_test_needs_no_check_to_see_a_faint_slope(options):
    def pair(x):
        return 1e-9 * np.sum((x - 1) ** 2 * [1, 3]), 2e-9 * (x - 1) * [1, 3]

    res = minimize(pair, [0.0, 0], jac=True, method=pbb, options=options)
    assert res.success and res.x == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "constraints", [(), {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}]
)
def test_the_units_of_f_and_tol_change_no_step(constraints):
    def run(unit):
        given = {"jac": lambda x: unit * rosen_der(x), "constraints": constraints}
        return minimize(lambda x: unit * rosen(x), [0, 0], tol=1e-5 * unit, method=pbb, **given)

    one, other = run(1.0), run(2.0**-30)
    assert one.success and (one.nit, one.nfev) == (other.nit, other.nfev)
    assert one.x == pytest.approx(other.x, abs=1e-10)


@pytest.mark.parametrize(
    ("unit", "weight", "guess", "is_known"),
    [
        (1e-7, 5e3, 0.3, True),
        (1e-13, 5e3, 0.3, True),
        (1e-9, 1e-18, 0.3, True),
        (1e-13, 1, 10, False),
    ],
)
def test_a_rate_is_fitted_in_any_unit_of_concentration(unit, weight, guess, is_known):
    m = pyo.ConcreteModel()
    m.t, m.k = dae.ContinuousSet(bounds=(0, 2)), pyo.Var(bounds=(0, 50), initialize=2)
    m.c = pyo.Var(m.t, bounds=(0, None), initialize=guess * unit)
    m.slope = dae.DerivativeVar(m.c)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.slope[t] == -m.k * m.c[t])
    if is_known:
        m.c[0].fix(unit)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=10, ncp=3)
    m.f = pyo.Objective(
        expr=weight * sum((m.c[t] / unit - np.exp(-3 * t) - 1e-4) ** 2 for t in m.t)
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m, options={"max_iter": 40}))
    assert m.k.value == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize(("n", "start"), [(6, 5.0), (10, 5.0)])
def test_a_product_of_variables_on_their_bounds_is_no_minimum(n, start):
    axes = np.random.default_rng(3).uniform(0.5, 2, n)
    fits = {"type": "ineq", "fun": lambda x: 1 - np.sum((x / axes) ** 2)}
    given = {"bounds": [(0, None)] * n, "constraints": fits, "method": pbb}
    res = minimize(lambda x: -np.prod(x), np.full(n, start), **given)
    assert res.success and res.x == pytest.approx(axes / np.sqrt(n), rel=1e-2)


def test_a_saddle_of_the_lagrangian_that_no_feasible_move_follows_is_a_minimum():
    rows = {"type": "ineq", "fun": lambda x: x, "jac": lambda x: np.eye(2)}
    res = minimize(np.prod, [0.0, 0], jac=np.flip, constraints=rows, method=pbb)
    assert (res.success, res.fun) == (True, 0) and res.nfev < 100


def test_a_plateau_is_left_towards_zero():
    """The slope of 1/x has faded into the noise that a large term leaves."""
    res = minimize(lambda x: (x[0] + 900 / x[0] ** 2 - 60 / x[0]) - x[0] + 1e3, [5e8], method=pbb)
    assert res.success and res.x == pytest.approx(30, rel=1e-2)


@pytest.mark.parametrize("seed", [1, 2, 14])
def test_a_right_gradient_is_not_blamed_in_single_precision(seed):
    call = single_precision(seed)
    res = minimize(**call.arguments, method=pbb)
    assert res.success and not call.is_wrong(res.x)


def test_a_right_gradient_is_not_blamed_on_separable_data():
    columns, species = load_iris(return_X_y=True)
    design, labels = np.c_[np.ones(150), columns[:, [0, 2]]], species == 0

    def pair(b):
        z = design @ b
        return np.sum(np.logaddexp(0, z) - labels * z), (special.expit(z) - labels) @ design

    res = minimize(pair, np.zeros(3), jac=True, method=pbb)
    assert res.fun < 1e-4 and "looks wrong" not in res.message


@pytest.mark.parametrize("seed", [98, 137, 146, 155])
def test_far_starts_above_100_variables(seed):
    call = planted(seed, is_wide=True)
    res = minimize(**call.arguments, method=pbb)
    assert res.success and not call.is_wrong(res.x)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_long_valley_is_not_taken_for_a_level_one(seed):
    rng, years = np.random.default_rng(seed), np.linspace(1958, 2002, 300)
    data = 340 + np.polyval(rng.normal(0, 5, 4), (years - 1980) / 13) + rng.normal(size=300)
    design = np.vander(years, 4)
    least = np.sum((np.polynomial.Polynomial.fit(years, data, 3)(years) - data) ** 2)

    def pair(b):
        return np.sum((design @ b - data) ** 2), 2 * (design @ b - data) @ design

    res = minimize(pair, np.zeros(4), jac=True, method=pbb, options={"maxfun": 20_000})
    assert res.fun == pytest.approx(least, rel=1e-3) and "not unique" not in res.message


@pytest.mark.parametrize("quantile", [0.75, 0.9])
def test_many_kinks_are_no_noise(quantile):
    schools = star98.load_pandas()
    design = np.c_[np.ones(303), schools.exog]
    shares = (schools.endog.iloc[:, 0] / schools.endog.sum(axis=1)).to_numpy()
    dual = linprog(-shares, A_eq=design.T, b_eq=np.zeros(21), bounds=(quantile - 1, quantile))

    def pair(b):
        slopes = quantile - (shares < design @ b)
        return slopes @ (shares - design @ b), -slopes @ design

    res = minimize(pair, np.zeros(21), jac=True, method=pbb)
    assert "jumps" in res.message
    assert res.fun == pytest.approx(-dual.fun, rel=1e-4 if res.success else 0.05)


def test_jumps_in_f_do_not_keep_a_fit_from_its_answer():
    """They are those of an integrator's adaptive steps. How soon the solve ends is chance."""
    prices = macrodata.load_pandas().data.cpi.to_numpy()[::4]
    times = np.arange(prices.size, dtype=float)

    def misses(p):
        return p[1] / (1 + (p[1] / p[2] - 1) * np.exp(-p[0] * times)) - prices

    def loss(p):
        path = solve_ivp(lambda _, u: p[0] * u * (1 - u / p[1]), (0, 50), p[2:], "BDF", times)
        return 0.5 * np.sum((path.y[0] - prices) ** 2)

    start, options = [0.1, 250, 30], {"maxfun": 400}
    res = minimize(loss, start, bounds=[(1e-3, None)] * 3, method=pbb, options=options)
    assert res.fun == pytest.approx(least_squares(misses, start).cost, rel=0.03)


def test_a_check_that_the_budget_cuts_short_says_so():
    def pair(x):
        return np.sum((x - 1) ** 2), 2 * (x - 1)

    res = minimize(pair, np.ones(8), jac=True, method=pbb, options={"maxfun": 1})
    assert res.success and "cut short" in res.message


@pytest.mark.parametrize("n", [20, 120, 300])
@pytest.mark.parametrize("seed", range(2))
def test_a_single_precision_fit_from_its_rounded_answer(n, seed):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(4 * n, n)).astype("f4")
    b = (a @ rng.normal(size=n) / n**0.5 + rng.normal(size=4 * n)).astype("f4")
    answer = np.linalg.lstsq(a.astype(float), b.astype(float), rcond=None)[0]

    def fun(w):
        errors = a @ w.astype("f4") - b
        return float(np.mean(errors**2)), (2 * a.T @ errors / b.size).astype(float)

    res = minimize(fun, answer.round(3), jac=True, method=pbb)
    assert res.success and res.nfev < 50
    assert res.x == pytest.approx(answer, abs=5e-5)


def test_noise_is_no_saddle():
    curvatures = np.arange(1.0, 5.0)
    for seed in range(20):
        rng = np.random.default_rng(seed)

        def fun(x, rng=rng):
            noise = 1e-7 * rng.normal(size=5)
            return 1 + curvatures @ (x - 1) ** 2 / 2 + noise[4], curvatures * (x - 1) + noise[:4]

        res = minimize(fun, np.full(4, 2.0), jac=True, method=pbb)
        assert res.success and res.x == pytest.approx(np.ones(4), abs=2e-5), seed


def test_a_rate_without_an_amplitude_is_not_tried_far_away():
    times, rates = np.linspace(0, 3, 20), []

    def fun(x):
        rates.append(abs(x[1]))
        return np.sum((x[0] * np.exp(x[1] * times) + 1) ** 2)

    res = minimize(fun, [0.0, 0.0], bounds=[(0, None), (None, None)], method=pbb)
    assert res.success and res.fun == pytest.approx(20) and max(rates) <= 10


@pytest.mark.parametrize("target", [1, -1])
@pytest.mark.parametrize("factors", [3, 4])
def test_a_product_of_zeros_takes_either_sign(target, factors):
    def fun(x):
        return (np.prod(x[1:]) - target) ** 2 + (x[0] - 1) ** 2

    res = minimize(fun, np.zeros(1 + factors), method=pbb)
    assert res.success and res.fun < 1e-8


def test_a_size_from_an_early_check_does_not_make_a_variable_flat():
    res = minimize(lambda x: x[0] ** 3 + x[0] ** 4 + x[1] ** 2, [0.0, 0.0], method=pbb)
    assert res.success and res.fun == pytest.approx(-27 / 256) and "flat" not in res.message


@pytest.mark.parametrize("unit", [1e4, 1e5, 1e6])
def test_a_hump_at_zero_that_single_precision_hides(unit):
    def fun(x):
        u = x / unit
        value = (u[0] ** 2 - 1) ** 2 + (u[1] - 1) ** 2
        return np.float32(value), np.float32([4 * u[0] * (u[0] ** 2 - 1), 2 * (u[1] - 1)]) / unit

    res = minimize(fun, [0.0, 0.0], jac=True, method=pbb)
    assert res.success and res.fun < 1e-6


def test_a_valley_far_from_the_origin_in_large_units():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        origin, unit = rng.uniform(1000, 4000, 3), 10 ** rng.uniform(4, 5)

        def fun(x, origin=origin, unit=unit):
            return rosen(x / unit - origin), rosen_der(x / unit - origin) / unit

        res = minimize(fun, (origin + rng.uniform(-2, 2, 3)) * unit, jac=True, method=pbb)
        assert res.success and res.fun < 2e-3, seed


@pytest.mark.parametrize("seed", [1013, 1015])
def test_a_short_step_that_gains_much_counts_far_from_the_origin(seed):
    statement = restate("nonnegative_fit", ["far origin", "large x"], seed)
    res = statement.solve(pbb)
    assert res.success and statement.error(res.x) <= WRONG


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize(("centre", "unit"), [(5000.0, 1.0), (0.0, 1e-3)])
def test_a_narrow_bump_in_a_wide_bowl_is_left(centre, unit, gradient):
    def pair(x):
        m = (x[0] - centre) / unit
        value, slope = m * m / 2 + 3 * np.exp(-m * m), m * (1 - 6 * np.exp(-m * m)) / unit
        return (value, [slope]) if gradient else value

    res = minimize(pair, [centre], jac=gradient, method=pbb)
    assert res.success and res.fun == pytest.approx((np.log(6) + 1) / 2)


def test_a_loss_that_cancellation_has_wiped_out_does_not_blame_its_gradient():
    rng = np.random.default_rng(14)
    design = rng.standard_normal((14, 3)) * [0.1, 1.7, 30]
    labels = design @ [5, 0.3, 0.02] > 0

    def pair(x, weights):
        z = design @ x
        slopes = weights * (special.expit(z) - labels)
        return weights @ (np.logaddexp(0, z) - labels * z), slopes @ design

    for weights in rng.multinomial(14, np.ones(14) / 14, 60):
        res = minimize(pair, np.zeros(3), (weights,), jac=True, method=pbb)
        assert res.success and res.fun < 1e-4
