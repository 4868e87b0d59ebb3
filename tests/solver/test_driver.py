"""What holds for every call of a user's function, whichever method makes it."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import lapack
from scipy.optimize import NonlinearConstraint, minimize, rosen, rosen_der, rosen_hess_prod

from pbb_adapters import Method, Status, pbb
from pbb_adapters.foundation.core import budget
from pbb_adapters.foundation.linalg import kkt
from pbb_adapters.methods.sqp import subproblem

CALLS = {
    "fun": lambda w: {"fun": w(rosen), "jac": rosen_der},
    "differences": lambda w: {"fun": w(rosen)},
    "jac": lambda w: {"jac": w(rosen_der)},
    "hessp": lambda w: {"jac": rosen_der, "hessp": w(rosen_hess_prod)},
    "constraint": lambda w: {"constraints": NonlinearConstraint(w(np.square), 0, [0.25, 4])},
    "its jac": lambda w: {
        "jac": rosen_der,
        "constraints": NonlinearConstraint(np.square, 0, [0.25, 4], w(lambda x: np.diag(2 * x))),
    },
    "project": lambda w: {"jac": rosen_der, "options": {"project": w(lambda x: x.clip(0, 0.5))}},
    "preconditioner": lambda w: {"jac": rosen_der, "options": {"preconditioner": w(np.copy)}},
}


def solve(kind, before_each_call, **options):
    def watched(function):
        return lambda *arguments: before_each_call() or function(*arguments)

    given = {"fun": rosen, "x0": [-0.2, 1.0], **CALLS[kind](watched)}
    return minimize(method=pbb, options={**given.pop("options", {}), **options}, **given)


@pytest.mark.parametrize("kind", CALLS)
@pytest.mark.parametrize("error", [StopIteration(), MemoryError()], ids=repr)
def test_an_exception_arrives_unchanged(kind, error):
    for limit in (0, 1, 2, 3, 5, 8, 13):
        count = itertools.count()

        def fail(count=count, limit=limit):
            if next(count) == limit:
                raise error

        with pytest.raises(type(error)) as caught:
            solve(kind, fail)
        assert caught.value is error


@pytest.mark.parametrize("kind", CALLS)
def test_no_call_is_made_after_maxtime(kind, monkeypatch):
    """On a clock that advances by one with each call."""
    calls = []
    monkeypatch.setattr(budget, "perf_counter", lambda: len(calls))
    solve(kind, lambda: calls.append(1), maxtime=0)
    start = len(calls)  # the calls that the start point needs
    for maxtime in range(start + 1, start + 8):
        calls.clear()
        res = solve(kind, lambda: calls.append(1), maxtime=maxtime)
        assert res.status == Status.BUDGET_SPENT
        assert len(calls) <= maxtime + (kind == "constraint")  # one more, to learn its size


def on_a_disc(**arguments):
    disc = NonlinearConstraint(lambda x: x @ x, 0, 2, jac=lambda x: 2 * x)
    res = minimize(np.sum, [0.5, 0], jac=np.ones_like, constraints=disc, method=pbb, **arguments)
    assert res.success
    assert_allclose(res.x, -1, atol=1e-6)
    return res


def test_without_memory_for_a_factorisation_the_first_order_method_goes_on(monkeypatch):
    def refuse(*arguments):
        raise MemoryError

    monkeypatch.setattr(kkt, "Factors", refuse)
    monkeypatch.setattr(subproblem, "DualActiveSet", refuse)
    assert on_a_disc().newton_steps == 0
    n = 500
    bends = sparse.diags([-1.0, 2.001, -1.0], [-1, 0, 1], (n, n))
    res = minimize(
        lambda x: (0.5 * x @ (bends @ x) - x.sum(), bends @ x - 1),
        np.zeros(n),
        jac=True,
        hess=lambda x: bends,
        method=pbb,
    )
    assert res.success


def test_scipy_before_1_15_has_no_dsytrs(monkeypatch):
    monkeypatch.delattr(lapack, "dsytrs", raising=False)
    assert on_a_disc().newton_steps > 0


def test_first_step_is_the_first_step_in_any_units():
    seen = []
    options = {"first_step": 1e-3}
    minimize(
        lambda x: seen.append(x) or (x @ x / 2, x),
        [1e3, 2e3],
        jac=True,
        method=pbb,
        options=options,
    )
    assert_allclose(seen[1], 0.999 * seen[0])


def test_a_method_holds_the_options_of_scipy():
    assert minimize(rosen, [0.0, 0], method=Method("pbb", eps=1e-7, maxcor=5)).success


def test_an_inactive_constraint_needs_no_slope():
    ball = NonlinearConstraint(np.linalg.norm, -np.inf, 5, jac=lambda x: x / np.linalg.norm(x))
    with np.errstate(invalid="ignore"):
        res = minimize(rosen, [0.0, 0], jac=rosen_der, constraints=ball, method=pbb)
    assert_allclose([res.success, *res.x], 1, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"memory": 0, "newton": False}, {"memory": 3}])
@pytest.mark.parametrize("bounds", [None, [(-2, 0.8)] * 8])
@pytest.mark.parametrize("maxiter", [7, 10_000])
def test_a_listener_changes_no_step(options, bounds, maxiter):
    def solve(callback):
        given = {"jac": rosen_der, "bounds": bounds, "options": {**options, "maxiter": maxiter}}
        return minimize(rosen, np.linspace(-1, 0.5, 8), method=pbb, callback=callback, **given)

    seen = []
    heard, alone = solve(seen.append), solve(None)
    assert heard.success if maxiter > 7 else heard.nit == 7
    assert len(seen) == heard.nit == alone.nit and heard.nfev == alone.nfev
    assert (heard.x == alone.x).all()


def test_a_budget_may_end_before_the_jacobian_of_the_best_point_is_known(monkeypatch):
    rng = np.random.default_rng(1)
    design, data, normal = rng.normal(size=(30, 4)), rng.normal(size=30), rng.normal(size=4)
    rows = [
        {"type": "ineq", "fun": lambda x: 2 - x @ x},
        {"type": "eq", "fun": lambda x: normal @ x + 0.3 * np.sin(x[0] * x[1]) - 0.2},
    ]
    for seconds in range(100, 1500, 200):
        monkeypatch.setattr(budget, "perf_counter", itertools.count().__next__)
        res = minimize(
            lambda x: abs(design @ x - data).sum(),
            np.zeros(4),
            constraints=rows,
            method=pbb,
            options={"newton": False, "maxtime": seconds},
        )
        assert res.status == Status.BUDGET_SPENT and res.fun <= abs(data).sum()
