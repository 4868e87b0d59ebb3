"""The quasi-Newton step on a face of the box."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls, rosen, rosen_der

import problems_cute
from pbb_adapters import pbb
from pbb_adapters.methods.spectral.pairs import AllPairs, SecantPairs


@pytest.mark.parametrize(("memory", "count"), [(None, 6), (8, 6), (4, 11)], ids=str)
def test_the_solve_is_that_of_the_bfgs_matrix(memory, count):
    n, rng = 12, np.random.default_rng(0)
    pairs = AllPairs(n) if memory is None else SecantPairs(memory, n, float)
    diagonal, root = rng.uniform(0.5, 2, n), rng.normal(size=(2 * n, n))
    model = np.diag(1 / diagonal)
    for index, s in enumerate(rng.normal(size=(count, n))):
        y = root.T @ root @ s + 0.1 * rng.normal(size=n)
        new_s, new_y = pairs.vacancy()
        new_s[:], new_y[:] = s / np.sqrt(s @ y), y / np.sqrt(s @ y)
        pairs.add()
        if index >= count - (memory or count):  # Nocedal and Wright's (6.19)
            model += np.outer(y, y) / (s @ y) - np.outer(model @ s, model @ s) / (s @ model @ s)
    solve, gradient = pairs.on_faces(diagonal), rng.normal(size=n)
    for held in (3, 7):
        free = np.arange(n) >= held
        expected = rng.normal(size=n) * ~free
        move = solve(free, gradient, expected.copy())
        expected[free] = np.linalg.solve(model[free][:, free], -(gradient + model @ expected)[free])
        assert_allclose(move, expected, atol=1e-9)


def test_a_valley_that_runs_into_a_bound():
    res = minimize(rosen, [-1.5, 1.2], jac=rosen_der, bounds=[(-2.7, -0.8), (0.1, 1.4)], method=pbb)
    assert res.x == pytest.approx([-0.8, 0.64], abs=1e-5) and res.nfev < 40


def test_nonnegative_deconvolution_takes_fewer_evaluations_than_lbfgsb():
    rng, grid = np.random.default_rng(0), np.arange(150)
    blur = np.exp(-(((grid[:, None] - grid) / 4.0) ** 2))
    data = blur @ (rng.random(150) < 0.06) + 0.02 * rng.normal(size=150)
    target = nnls(blur, data)[1] ** 2 / 2 * 1.001

    def count(method, **options):
        values = []

        def pair(x):
            values.append((miss := blur @ x - data) @ miss / 2)
            return values[-1], miss @ blur

        minimize(
            pair,
            np.full(150, 0.1),
            jac=True,
            bounds=[(0, None)] * 150,
            method=method,
            options=options,
        )
        return np.flatnonzero(np.array(values) < target)[0]

    assert count(pbb) < 0.6 * count("L-BFGS-B", ftol=0)


def test_no_early_trial_goes_far_beyond_the_steps_so_far():
    """The first step shows no curvature in the direction that the second takes."""
    seen = []

    def pair(x):
        seen.append(x)
        return np.log(np.cosh(x - 30)).sum() - np.exp(-x @ x), np.tanh(x - 30) + 2 * x * np.exp(
            -x @ x
        )

    assert minimize(pair, [1.5], jac=True, method=pbb).success
    assert np.max(seen) < 300


@pytest.mark.parametrize(("name", "is_coupled"), [("obstacle", False), ("emission", True)])
def test_a_large_face_is_solved_only_where_held_variables_matter(monkeypatch, name, is_coupled):
    calls, on_faces = [], SecantPairs.on_faces
    monkeypatch.setattr(SecantPairs, "on_faces", lambda *a: calls.append(1) or on_faces(*a))
    p = problems_cute.load(name, n=4900)
    res = minimize(p.value_and_gradient, p.x0, jac=True, bounds=p.bounds, method=pbb)
    assert res.success and (len(calls) > 0.7 * res.nit) == is_coupled
