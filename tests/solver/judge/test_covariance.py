"""Standard errors, against NIST's certified values, closed forms, statsmodels and Minuit."""

import pickle

import iminuit
import numpy as np
import pyomo.environ as pyo
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import linalg, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import LinearOperator

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import pbb

either = pytest.mark.parametrize("gradient", [True, False], ids=["gradient", "differences"])

# NIST's Statistical Reference Datasets: x, y, a start, and the certified deviations of the
# residuals and of the parameters.
PRESSURES = [
    77.6,
    114.9,
    141.1,
    190.8,
    239.9,
    289,
    332.8,
    378.4,
    434.8,
    477.3,
    536.8,
    593.1,
    689.1,
    760,
]
VOLUMES = [
    10.07,
    14.73,
    17.94,
    23.93,
    29.61,
    35.18,
    40.02,
    44.82,
    50.76,
    55.05,
    61.01,
    66.4,
    75.47,
    81.78,
]
OHMS = [
    34780,
    28610,
    23650,
    19630,
    16370,
    13720,
    11540,
    9744,
    8261,
    7030,
    6005,
    5147,
    4427,
    3820,
    3307,
    2872,
]
NIST = {
    "Misra1a": (
        lambda b: b[0] * (1 - np.exp(-b[1] * np.array(PRESSURES))) - VOLUMES,
        [250, 5e-4],
        0.1018787633,
        [2.7070075241, 7.2668688436e-6],
    ),
    "MGH10": (
        lambda b: b[0] * np.exp(b[1] / (np.arange(50, 130, 5) + b[2])) - OHMS,
        [0.02, 4000, 250],
        2.6009740065,
        [1.5687892471e-4, 23.309021107, 0.78486103508],
    ),
}


def fit(loss, x0, gradient=False, **arguments):
    """The gradient comes from complex steps."""

    def jac(x):
        return np.array([loss(x + 1e-30j * unit).imag for unit in np.eye(x.size)]) / 1e-30

    options = {"covariance": True}
    return minimize(
        loss, x0, jac=jac if gradient else None, method=pbb, options=options, **arguments
    )


def errors(matrix):
    return np.sqrt(np.diag(matrix))


def regression(n, seed=0):
    """A Gaussian likelihood in random units, with its Hessian."""
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(5 * n + 20, n)).cumsum(axis=1) * 10 ** rng.uniform(-2, 2, n)
    data = design @ np.ones(n) + rng.normal(size=len(design))
    return lambda x: 0.5 * np.sum((design @ x - data) ** 2), design, data


@either
@pytest.mark.parametrize("name", NIST)
def test_certified_deviations(name, gradient):
    residuals, x0, spread, certified = NIST[name]
    res = fit(lambda b: 0.5 * np.sum((residuals(b) / spread) ** 2), x0, gradient)
    assert "flat" not in res.message
    assert_allclose(errors(res.covariance), certified, rtol=0.02)


@either
def test_longley_as_statsmodels_has_it(gradient):
    data = sm.datasets.longley.load()
    design, y = sm.add_constant(np.array(data.exog)), np.array(data.endog)
    known = sm.OLS(y, design).fit()
    res = fit(lambda b: np.sum((design @ b - y) ** 2) / 2 / known.scale, known.params, gradient)
    assert_allclose(errors(res.covariance), known.bse, rtol=0.02)


@either
@pytest.mark.parametrize(("place", "width"), [(0, 1), (1e3, 1e-3), (-3e-6, 1e-7), (2e6, 1e5)])
def test_a_narrow_or_wide_peak_as_hesse_has_it(gradient, place, width):
    sample = place + width * np.random.default_rng(0).standard_t(4, 500)

    def loss(p):
        return np.sum(2.5 * np.log(1 + ((sample - p[0]) / p[1]) ** 2 / 4) + np.log(p[1]))

    res = fit(
        loss, [place + width, 2 * width], gradient, bounds=[(None, None), (width / 100, None)]
    )
    minuit = iminuit.Minuit(lambda z: loss([place + width * z[0], width * z[1]]), [0, 1])
    minuit.errordef, minuit.values = 0.5, (res.x - [place, 0]) / width
    assert_allclose(errors(res.covariance) / width, minuit.hesse().errors, rtol=0.005)


@either
def test_on_a_bound_and_a_plane(gradient):
    loss, design, _ = regression(5)
    limits = {
        "bounds": Bounds([3, *[-np.inf] * 4]),
        "constraints": LinearConstraint(np.ones(5), 4, 4),
    }
    face = linalg.null_space([np.ones(5), np.eye(5)[0]])
    expected = face @ np.linalg.inv(face.T @ design.T @ design @ face) @ face.T
    res = fit(loss, np.ones(5), gradient, **limits)
    assert res.x[0] == 3
    assert_allclose(res.covariance, expected, rtol=0.01, atol=1e-9 * expected.max())


@either
def test_the_curvature_of_a_constraint_counts(gradient):
    """On the unit circle, -5 cos(angle) has a variance of 1/5 in the angle."""
    circle = NonlinearConstraint(
        lambda x: x @ x, 1, 1, (lambda x: 2 * x) if gradient else "2-point"
    )
    res = fit(lambda x: -5 * x[0], [0.5, 0.5], gradient, constraints=circle)
    assert_allclose(res.covariance, [[0, 0], [0, 0.2]], atol=1e-5)


@either
@pytest.mark.parametrize("joined", [np.add, np.multiply])
def test_parameters_that_the_data_leave_open(gradient, joined):
    res = fit(
        lambda p: 1 + (joined(p[0], p[1]) - 3) ** 2 + 2 * (p[2] - 1) ** 2, [1.0, 1.5, 0], gradient
    )
    assert_allclose(np.diag(res.covariance), [np.inf, np.inf, 0.25], rtol=1e-3)


@either
def test_a_tiny_unit_that_the_start_does_not_show(gradient):
    hessian, units = np.eye(3) + 0.5, np.array([1e-11, 1, 1])
    res = fit(lambda x: (x / units - 1) @ hessian @ (x / units - 1) / 2, np.zeros(3), gradient)
    assert_allclose(errors(res.covariance) / units, errors(np.linalg.inv(hessian)), rtol=0.01)


def test_through_pyomo():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.likelihood = pyo.Objective(
        expr=-2 * (m.a - 1) ** 2 - 50 * (m.b - m.a) ** 2, sense=pyo.maximize
    )
    new = SolverFactory("pbb").solve(m, options={"covariance": True}).extra_info
    legacy = pyo.SolverFactory("pbb").solve(m, options={"covariance": True}).solver
    for found in (new, legacy):
        assert "Covariance" in str(legacy)
        assert list(found.covariance_variables) == ["a", "b"]
        assert_allclose(found.covariance, [[0.25, 0.25], [0.25, 0.26]])


def test_a_matrix_that_would_not_fit_is_refused_before_any_call():
    with pytest.raises(ValueError, match="covariance needs a dense 200,000 by 200,000"):
        fit(pytest.fail, np.zeros(200_000))


def test_a_spent_budget_leaves_it_unknown():
    options = {"covariance": True, "maxiter": 1}
    assert np.isnan(
        minimize(regression(3)[0], np.zeros(3), method=pbb, options=options).covariance
    ).all()


@pytest.mark.parametrize("route", ["descent", "SQP", "at the answer", "hess", "sparse hess"])
def test_hess_inv_is_exact_where_a_whole_model_is_at_hand(route):
    loss, design, data = regression(n := 150 if route == "sparse hess" else 4)
    hessian, answer = design.T @ design, np.linalg.lstsq(design, data, rcond=None)[0]
    arguments = {
        "SQP": {"constraints": {"type": "ineq", "fun": lambda x: 1e6 - x @ x}},
        "hess": {"hess": lambda x: hessian},
        "sparse hess": {"hess": lambda x: sparse.csr_array(hessian)},
    }.get(route, {})
    x0 = answer if route == "at the answer" else np.zeros(n)
    res = minimize(loss, x0, jac=lambda x: (design @ x - data) @ design, method=pbb, **arguments)
    for inverse in (res.hess_inv, pickle.loads(pickle.dumps(res)).hess_inv):
        assert isinstance(inverse, LinearOperator) and inverse.is_exact
        assert_allclose(errors(4 * inverse / 2), errors(2 * np.linalg.inv(hessian)), rtol=1e-3)
        assert_allclose(inverse.T / np.ones((n, n)) - inverse, 0, atol=1e-300)
        assert inverse[1, 2] == inverse.todense()[1, 2]


def test_hess_inv_is_that_of_the_face():
    hessian, plane = np.diag([1.0, 2, 2]), LinearConstraint([[0, 1, 1], [0, 2, 2]], [1, 2], [1, 2])
    limits = {"bounds": Bounds([1, -9, -9]), "constraints": plane}
    res = minimize(
        lambda x: x @ hessian @ x / 2,
        np.ones(3),
        jac=hessian.dot,
        hess=lambda x: hessian,
        method=pbb,
        **limits,
    )
    assert_allclose(
        res.hess_inv.todense(), [[0, 0, 0], [0, 0.25, -0.25], [0, -0.25, 0.25]], atol=1e-9
    )
