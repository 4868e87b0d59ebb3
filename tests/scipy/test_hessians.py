"""`hess` and `hessp`, and the clients that pass them."""

import warnings

import lmfit
import numpy as np
import pytest
import statsmodels.api as sm
from bowls import assert_solved
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import BFGS, SR1, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from pbb_adapters import Status, pbb

FORMS = {
    "dense": {"hess": lambda x, k: k * rosen_hess(x)},
    "sparse": {"hess": lambda x, k: sparse.coo_matrix(k * rosen_hess(x))},
    "operator": {"hess": lambda x, k: aslinearoperator(k * rosen_hess(x))},
    "products": {"hessp": lambda x, p, k: k * rosen_hess_prod(x, p)},
}


def run(n, **keywords):
    def pair(x, k):
        return k * rosen(x), k * rosen_der(x)

    return minimize(
        pair, np.full(n, 0.5 if n < 10 else -0.5), (2.0,), jac=True, method=pbb, **keywords
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [4, 120])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_does_the_work(form, n):
    res = run(n, **FORMS[form])
    assert_solved(res, 1.0)
    assert min(res.newton_steps, res.nhev) > 0
    assert n > 4 or res.nit < 20


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hess", [BFGS(), SR1(), "2-point", "3-point", "cs"])
def test_approximations(hess):
    assert_solved(run(4, hess=hess), 1.0)


@pytest.mark.parametrize("wrong", [np.eye(4) * 1e9, -np.eye(4), np.full((4, 4), np.nan)])
def test_a_wrong_hessian_costs_only_time(wrong):
    assert_solved(run(4, hess=lambda x, k: wrong), 1.0)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"hess": lambda x, k: np.eye(3)}, r"hess has shape \(3, 3\)"),
        ({"hessp": lambda x, p, k: p[:2]}, "hessp has 2 entries"),
        ({"hess": "exact"}, "hess must be"),
    ],
)
def test_bad_hessians_are_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        run(4, **keywords)


def test_the_callback_of_trust_constr():
    res = run(4, callback=lambda x, state: state.nit == 3 and state.optimality > 0)
    assert (res.status, res.nit) == (Status.STOPPED, 3)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("Logit", "spector"), ("Probit", "spector"), ("Poisson", "randhie"), ("MNLogit", "anes96")],
)
def test_statsmodels_converges_under_its_own_cap(kind, name):
    data = getattr(sm.datasets, name).load_pandas()
    model = getattr(sm, kind)(data.endog, sm.add_constant(data.exog))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # its own overflows at trial points
        fit = model.fit(method="minimize", min_method=pbb, disp=False)
    assert fit.mle_retvals["converged"]
    assert_allclose(fit.llf, model.fit(method="newton", disp=False).llf, rtol=1e-7)


def test_a_hess_that_raises_is_replaced_aloud():
    with pytest.warns(RuntimeWarning, match="hess raised ZeroDivisionError") as caught:
        assert_solved(run(4, hess=lambda x, k: 1 / 0), 1.0)
    assert [warning.filename for warning in caught] == [__file__]


def test_lmfit_cannot_run_another_method_in_silence():
    with pytest.raises(TypeError, match="scalar_minimize"):
        lmfit.minimize(lambda p: [p["a"] - 1], lmfit.create_params(a=0), method=pbb)
