"""What one solve hands on to the next."""

import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.optimize import LinearConstraint, OptimizeResult, minimize, rosen, rosen_der

import pbb_adapters.pyomo  # noqa: F401
import problems_cute
from pbb_adapters import pbb, read_nl, solve_nl


def bowl(n, decades, seed, centre):
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    matrix = turn * np.logspace(0, decades, n) @ turn.T
    return lambda x: (1 + 0.5 * (x - centre) @ matrix @ (x - centre), matrix @ (x - centre))


def solve(fun, x0, jac=True, limits=None, **options):
    return minimize(fun, x0, jac=jac, method=pbb, options=options, **(limits or {}))


@pytest.mark.parametrize(
    ("n", "first", "second"), [(40, None, None), (150, None, 120), (40, 70, None)]
)
def test_the_metric_is_handed_on_through_pickle_and_left_unchanged(n, first, second):
    centre = np.cos(np.arange(n))
    earlier = solve(bowl(n, 3, 0, centre), np.zeros(n), memory=first)
    frozen, moved = pickle.dumps(earlier), bowl(n, 3, 0, centre + 0.1 * np.sin(np.arange(n) ** 2))
    cold, warm, again = (
        solve(moved, earlier.x, warm_start=each, memory=second)
        for each in (None, earlier, pickle.loads(frozen))
    )
    assert warm.success and warm.fun == pytest.approx(1) and warm.nfev < 0.8 * cold.nfev
    assert (warm.x.tolist(), pickle.dumps(earlier)) == (again.x.tolist(), frozen)


@pytest.mark.parametrize(("decades", "unit"), [(6, 1), (1, 1e-9), (1, 1e9)])
def test_a_metric_from_another_function_costs_one_evaluation(decades, unit):
    other, own = bowl(30, decades, 1, -1.0), bowl(30, 1, 0, 2.0)
    earlier = solve(lambda x: [unit * part for part in other(x)], np.zeros(30))
    cold, warm = (solve(own, np.zeros(30), warm_start=each) for each in (None, earlier))
    assert (warm.x.tolist(), warm.nfev) == (cold.x.tolist(), cold.nfev + 1)


def test_an_earlier_fall_does_not_excuse_a_faint_slope():
    earlier = solve(rosen, [-12.0, 10], rosen_der)
    res = solve(
        lambda x: 1e-9 * rosen(x + 1),
        earlier.x,
        lambda x: 1e-9 * rosen_der(x + 1),
        warm_start=earlier,
    )
    assert res.success
    assert_allclose(res.x, 0, atol=1e-3)


def test_a_start_near_the_answer_does_not_make_the_judge_stricter():
    """Entries that pass through zero would be taken for small variables, and be polished."""
    rng = np.random.default_rng(0)
    design, labels = (
        rng.standard_normal((100, 150)) * np.logspace(-3, 0, 150),
        rng.choice([-1, 1], 100),
    )

    def loss(penalty, w):
        margins = labels * (design @ w)
        slopes = -labels / (1 + np.exp(margins)) @ design / 100
        return np.logaddexp(0, -margins).mean() + 0.5 * penalty * w @ w, slopes + penalty * w

    earlier = solve(partial(loss, 2e-4), np.zeros(150))
    warm = solve(partial(loss, 1e-4), earlier.x, warm_start=earlier)
    assert warm.success and warm.nit < 0.7 * earlier.nit
    assert warm.nfev < 0.7 * earlier.nfev


@pytest.mark.parametrize(
    ("name", "n", "gradient", "options"),
    [
        ("TORSION1", 2500, True, {}),
        ("GENROSE", 10, False, {}),
        ("HS106", None, True, {}),
        ("HS100", None, True, {"newton": False}),
        ("control", 300, True, {}),
    ],
)
def test_instalments_cost_little_more_than_the_whole(name, n, gradient, options):
    entry, res, total = problems_cute.load(name, n), None, 0
    fun = entry.value_and_gradient if gradient else entry.fun
    limits = {"bounds": entry.bounds, "constraints": entry.constraints or ()}
    whole = solve(fun, entry.x0, gradient, limits, **options)
    for _ in range(10):
        start, length = entry.x0 if res is None else res.x, 1 + whole.nit // 3
        res = solve(fun, start, gradient, limits, maxiter=length, warm_start=res, **options)
        total += res.nfev
        if res.status != 1:
            break
    assert res.success and res.fun == pytest.approx(whole.fun, rel=1e-6)
    assert total < 1.3 * whole.nfev + 10


def test_an_interior_point_run_goes_on_where_it_was_cut_off():
    model, res, steps = read_nl(Path(__file__).parents[2] / "docs/hs071.nl"), None, 0
    whole = solve_nl(model)
    while (res is None or not res.success) and steps < 50:
        res = solve_nl(model, maxiter=2, warm_start=res)
        model.x0, steps = res.x, steps + res.nit
    assert res.fun == pytest.approx(17.0140173) and steps <= whole.nit + 2


def test_sqp_takes_up_its_model():
    limits = {"constraints": LinearConstraint(np.tri(2, 12, 9), -np.inf, 3)}
    earlier = solve(bowl(12, 2, 0, 2.0), np.zeros(12), True, limits)
    moved = bowl(12, 2, 0, 2 + 0.1 * np.cos(np.arange(12)))
    cold, warm = (solve(moved, earlier.x, True, limits, warm_start=r) for r in (None, earlier))
    assert warm.success and warm.fun == pytest.approx(cold.fun) and warm.nit < 0.7 * cold.nit


def test_other_constraints_and_options_are_no_obstacle():
    earlier, rows = solve(rosen, np.zeros(3), None), LinearConstraint(np.eye(3) + 1, -np.inf, 9)
    for limits, options in [
        ({"constraints": rows}, {}),
        ({}, {"memory": 0}),
        ({}, {"preconditioner": np.eye(3)}),
    ]:
        earlier = solve(rosen, earlier.x + 0.1, rosen_der, limits, warm_start=earlier, **options)
        assert earlier.success and np.allclose(earlier.x, 1, atol=1e-3)


@pytest.mark.parametrize(
    ("earlier", "cause"),
    [
        (lambda: solve(rosen, np.zeros(3), rosen_der), "3 variables, not 2"),
        (lambda: minimize(rosen, np.zeros(2), method="L-BFGS-B"), "result of pbb"),
        (lambda: np.zeros(2), "result of pbb"),
    ],
)
def test_a_wrong_warm_start_is_named_before_any_evaluation(earlier, cause):
    with pytest.raises(ValueError, match=f"warm_start.*{cause}"):
        solve(pytest.fail, np.zeros(2), None, warm_start=earlier())


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_pyomo_solver_remembers_its_model_when_asked(factory):
    def steps(options):
        m, solver = pyo.ConcreteModel(), factory("pbb")
        m.x, m.total = pyo.Var(range(20), bounds=(0, 1)), pyo.Param(initialize=5, mutable=True)
        m.cost = pyo.Objective(expr=sum((m.x[i] - i / 10 + 0.5) ** 2 for i in m.x))
        m.limit = pyo.Constraint(expr=sum(m.x[i] ** 2 for i in m.x) <= m.total)
        m.link = pyo.Constraint(expr=m.x[10] == m.x[11])
        solver.solve(m)
        m.total = 5.1
        results = solver.solve(m, options={"disp": True, **options})
        assert pyo.value(m.limit.body) == pytest.approx(5.1)
        return (getattr(solver, "_log", None) or results.solver_log).count("Newton\n")

    assert steps({"warm_start_init_point": "yes"}) < 0.5 * steps({"warm_start_init_point": "no"})


@pytest.mark.parametrize(("unit", "first", "second"), [(1e-6, 1e3, 1.0), (1.0, 1.0, 1e-7)])
def test_an_earlier_scale_shrinks_with_x(unit, first, second):
    bends = unit * np.geomspace(1, 1e3, 150)

    def around(centre, x):
        return 0.5 * bends @ (x - centre) ** 2, bends * (x - centre)

    earlier = solve(partial(around, 2 * first), np.full(150, first))
    res = solve(partial(around, 2 * second), np.full(150, second), warm_start=earlier)
    assert res.success
    assert_allclose(res.x, 2 * second, rtol=1e-3)


def test_the_plain_rule_goes_on_with_the_step_that_was_due():
    run = partial(solve, bowl(10, 1, 0, 1.0), memory=0, newton=False, history=True)
    whole, first = run(np.zeros(10), maxiter=4), run(np.zeros(10), maxiter=3)
    assert run(first.x, maxiter=1, warm_start=first).history["step"][1] == whole.history["step"][4]


def test_the_augmented_lagrangian_finishes_the_subproblem_that_was_cut_off():
    entry = problems_cute.load("HS100")
    limits = {"constraints": entry.constraints}
    run = partial(solve, entry.value_and_gradient, limits=limits, newton=False)
    first = run(entry.x0, maxiter=20)
    states = first.state.arrays(), run(first.x, maxiter=1, warm_start=first).state.arrays()
    for name in ("run.subproblem/multipliers", "run.subproblem/tolerance", "penalty/strength"):
        assert np.array_equal(states[0][name], states[1][name])


def test_difference_steps_are_handed_on():
    def peak(x, centre=100):  # far narrower than x is large
        return -1 / (1 + np.sum(((x - centre) / 1e-3) ** 2))

    earlier = solve(peak, np.full(5, 100.0002), None)
    cold, warm, only_metric = (
        solve(partial(peak, centre=100.0001), earlier.x, None, warm_start=r)
        for r in (None, earlier, OptimizeResult(hess_inv=earlier.hess_inv))
    )
    assert warm.success and warm.nfev < min(cold.nfev, only_metric.nfev)
    assert solve(peak, earlier.x, None, warm_start=earlier, maxiter=0).optimality < 1e-5


def test_instalments_share_rtol_and_no_array_with_the_user():
    x, res, fun = np.zeros(20), None, bowl(20, 2, 0, 1.0)
    for _ in range(solve(fun, x, gtol=0, rtol=1e-5).nit // 5 + 2):
        res = solve(fun, x, gtol=0, rtol=1e-5, maxiter=5, warm_start=res)
        x[:] = res.x
    assert (res.success, res.nit) == (True, 0)
    arrays = res.state.arrays().values()
    assert not any(np.shares_memory(each, own) for each in arrays for own in (x, res.x))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_sqp_drops_a_model_in_other_units(unit):
    own, limits = bowl(8, 2, 0, 2.0), {"constraints": LinearConstraint(np.tri(2, 8, 5), -np.inf, 3)}
    earlier = solve(
        lambda x: [unit * part for part in bowl(8, 4, 1, 1.0)(x)], np.zeros(8), True, limits
    )
    cold, warm = (solve(own, np.zeros(8), True, limits, warm_start=r) for r in (None, earlier))
    assert warm.success and warm.fun == pytest.approx(cold.fun) and warm.nit <= 2 * cold.nit


def test_a_result_does_not_hold_the_earlier_ones():
    res, sizes = None, []
    for centre in range(1, 7):
        res = solve(bowl(30, 1, 0, centre), np.zeros(30), warm_start=res, preconditioner=np.eye(30))
        sizes.append(len(pickle.dumps(res)))
    assert res.success and sizes[-1] < 1.5 * sizes[1]
