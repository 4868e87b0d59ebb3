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


def test_a_faint_objective_does_not_pass_at_the_start():
    res = minimize(
        lambda x: (1e-9 * bowl(x), 1e-9 * bowl_grad(x)),
        np.ones(8),
        jac=True,
        method=pbb,
        options={"project": lambda x: x.clip(0, 1)},
    )
    assert_solved(res, CENTRE.clip(0, 1), 1e-2)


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
        ({"prox": Doubled()}, "prox does not return"),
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
