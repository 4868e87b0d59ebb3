"""Traps from public bug reports against other solvers, for every rule."""

import tracemalloc

import numpy as np
import pytest
from bowls import CENTRE, CURVATURE, assert_solved, bowl, bowl_grad
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds, minimize, rosen, rosen_der

pytestmark = pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")


def test_wrong_gradient(method):
    """An uphill gradient must end in failure, no worse than the start.

    https://github.com/meta-pytorch/botorch/issues/1169
    """
    x0 = np.zeros(8)
    res = minimize(bowl, x0, jac=lambda x: -bowl_grad(x), method=method)
    assert not res.success
    assert bowl(res.x) <= bowl(x0) * (1 + 1e-12)
    assert res.nfev < 1000


def test_nan_objective(method):
    """A NaN objective is never a success, even with a zero gradient.

    https://github.com/scipy/scipy/issues/5161
    """
    for jac in (None, np.ones_like, np.zeros_like):
        res = minimize(lambda x: np.nan, np.ones(3), jac=jac, method=method)
        assert not res.success, f"success with fun={res.fun}"


def test_inf_at_start(method):
    """An infinite objective is never a success.

    https://github.com/JuliaNLSolvers/Optim.jl/issues/948
    """
    for jac in (np.ones_like, np.zeros_like):
        res = minimize(lambda x: np.inf, np.ones(3), jac=jac, method=method)
        assert not res.success, f"success with fun={res.fun}"


def test_nan_outside_domain(method):
    """A trial point where f is NaN calls for a shorter step.

    https://github.com/scipy/scipy/pull/5125
    """
    res = minimize(
        lambda x: np.sum(20 * x - np.log(x)),
        np.full(3, 0.4),
        jac=lambda x: 20 - 1 / x,
        method=method,
    )
    assert_solved(res, 0.05)


def test_steep_exponential(method):
    """A huge first gradient must not throw the iterate into overflow.

    https://github.com/scipy/scipy/issues/3581
    """
    design = np.column_stack([np.ones(40), np.linspace(0, 10, 40)])
    truth = np.array([0.5, 0.3])
    counts = np.exp(design @ truth)

    def poisson(b):
        eta = design @ b
        return np.sum(np.exp(eta) - counts * eta), design.T @ (np.exp(eta) - counts)

    assert_solved(minimize(poisson, [1.0, 2.0], jac=True, method=method), truth)


def test_stall_is_not_success(method):
    """Adding a constant to f must not turn slow progress into success.

    https://github.com/scikit-learn/scikit-learn/issues/18074
    """
    res = minimize(lambda x: 1e9 + rosen(x), [-1.2, 1.0], jac=rosen_der, method=method)
    assert_solved(res, 1.0, atol=1e-2)


def test_float32_gradient(method):
    """Single-precision values and gradients are accepted.

    https://github.com/scipy/scipy/issues/18730
    """

    def single(x):
        x = x.astype(np.float32)
        return np.float32(bowl(x)), bowl_grad(x).astype(np.float32)

    for dtype in (np.float32, np.float64):
        res = minimize(single, np.zeros(8, dtype), jac=True, method=method)
        assert_solved(res, CENTRE)


def test_float32_differences(method):
    """A difference step that float32 rounds away is not convergence.

    https://github.com/scipy/scipy/issues/17636
    """

    def single(x):
        return np.sum((x.astype(np.float32) - np.float32(3)) ** 2)

    res = minimize(single, np.ones(2), method=method)
    assert_solved(res, 3.0, atol=1e-2)


def test_stays_in_bounds(method):
    """No evaluation leaves the box, by a difference step or by rounding.

    https://github.com/scipy/scipy/issues/9098
    https://github.com/scipy/scipy/issues/10919
    https://github.com/google/jaxopt/issues/590
    """
    rng = np.random.default_rng(0)
    for _ in range(20):
        low, high = rng.uniform(-0.7, 0.1, 8), rng.uniform(0.2, 1.3, 8)

        def guarded(x, low=low, high=high):
            assert np.all((low <= x) & (x <= high)), "evaluated outside bounds"
            return bowl(x)

        x0 = rng.uniform(-2, 2, 8)
        for jac in (bowl_grad, None):
            res = minimize(guarded, x0, jac=jac, bounds=Bounds(low, high), method=method)
            assert_solved(res, np.clip(CENTRE, low, high))


def test_reused_gradient_buffer(method):
    """Returning the same array from every gradient call changes nothing.

    https://github.com/scipy/scipy/issues/11493
    """
    buffer = np.empty(8)

    def into_buffer(x):
        buffer[:] = bowl_grad(x)
        return buffer

    fresh = minimize(bowl, np.zeros(8), jac=bowl_grad, method=method)
    res = minimize(bowl, np.zeros(8), jac=into_buffer, method=method)
    assert_solved(res, CENTRE)
    assert res.nit == fresh.nit, f"{res.nit} iterations instead of {fresh.nit}"
    assert_array_equal(res.x, fresh.x)


def test_function_mutates_x(method):
    """The objective may use its argument as scratch space.

    https://github.com/scipy/scipy/issues/13740
    """

    def both(x):
        x -= CENTRE
        return 0.5 * np.sum(CURVATURE * x**2), CURVATURE * x

    for fun, jac in ((both, True), (lambda x: both(x)[0], lambda x: both(x)[1])):
        x0 = np.zeros(8)
        assert_solved(minimize(fun, x0, jac=jac, method=method), CENTRE)
        assert not x0.any(), "x0 was overwritten"


def test_size_one_objective(method):
    """A one-element array counts as a scalar; a longer one is a ValueError.

    https://github.com/scipy/scipy/issues/21519
    https://github.com/scipy/scipy/issues/19126
    """
    for shape in ((), (1,), (1, 1)):
        res = minimize(
            lambda x, shape=shape: np.reshape(bowl(x), shape),
            np.zeros(8),
            jac=bowl_grad,
            method=method,
        )
        assert_solved(res, CENTRE)
        assert np.ndim(res.fun) == 0
    with pytest.raises(ValueError, match="must return a scalar"):
        minimize(bowl_grad, np.zeros(8), jac=bowl_grad, method=method)


def test_early_stop_is_consistent(method):
    """After a cut-off, fun and jac belong to x and more budget never hurts.

    https://github.com/scipy/scipy/issues/6162
    """
    x0 = np.array([-1.2, 1.0, -0.5, 0.8])
    previous = rosen(x0)
    for maxiter in range(1, 25):
        res = minimize(rosen, x0, jac=rosen_der, method=method, options={"maxiter": maxiter})
        assert res.fun == rosen(res.x)
        assert_array_equal(res.jac, rosen_der(res.x))
        assert res.fun <= previous, f"worse at maxiter={maxiter}"
        previous = res.fun


def test_large_problem_memory(method):
    """Peak memory stays within 12 vectors at n = 100,000.

    A cheap stand-in for the crash at n = 1e8, which is not reproduced here.
    https://github.com/scipy/scipy/issues/19396
    https://github.com/scipy/scipy/issues/5102
    """
    scale, x0 = np.linspace(1, 3, 100_000), np.ones(100_000)
    tracemalloc.start()
    try:
        res = minimize(lambda x: 0.5 * x @ (scale * x), x0, jac=scale.__mul__, method=method)
        vectors = tracemalloc.get_traced_memory()[1] / x0.nbytes
    finally:
        tracemalloc.stop()
    assert_solved(res, 0.0)
    assert vectors <= 12, f"peak of {vectors:.0f} vectors"
