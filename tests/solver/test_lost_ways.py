"""Problems on which a method can lose its way, and what a solve returns if it does."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from parts import problem_of
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning, linprog, minimize

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import Status, pbb
from pbb_adapters.bench.scorecard.families import mixing_weights
from pbb_adapters.foundation.problem.iterates import Stall
from pbb_adapters.methods.interior.primal_dual import PrimalDual
from pbb_adapters.methods.lagrangian.method import MultiplierMethod
from pbb_adapters.solver.incumbent import Incumbent
from pbb_adapters.solver.judge import linear_rows


def mixers(seed, n=30):
    """A row of mixers, with each balance as two inequalities; and its least cost, by an LP."""
    rng = np.random.default_rng(seed)
    shares, cost = rng.dirichlet(np.full(3, 2.0), n), rng.uniform(1, 3, n)
    wanted, m = shares.mean(axis=0), pyo.ConcreteModel()
    m.feed = pyo.Var(range(n), bounds=(0.1 / n, 1), initialize=1 / n)
    m.flow = pyo.Var(range(n), bounds=(0, None), initialize=1)
    m.x, m.rows = pyo.Var(range(n), range(3), bounds=(0, 1), initialize=1 / 3), pyo.ConstraintList()
    for i in range(n):
        gaps = [m.flow[i] - m.feed[i] - (m.flow[i - 1] if i else 0), sum(m.x[i, :]) - 1]
        for j in range(3):
            earlier = m.flow[i - 1] * m.x[i - 1, j] if i else 0
            gaps.append(m.flow[i] * m.x[i, j] - shares[i, j] * m.feed[i] - earlier)
        for row in (side for gap in gaps for side in (gap <= 0, gap >= 0)):
            m.rows.add(row)
    for row in (m.flow[n - 1] == 1, m.x[n - 1, 0] >= wanted[0], m.x[n - 1, 1] >= wanted[1]):
        m.rows.add(row)
    m.f = pyo.Objective(expr=sum(cost[i] * m.feed[i] for i in range(n)))
    return m, linprog(cost, -shares.T[:2], -wanted[:2], np.ones((1, n)), [1], (0.1 / n, 1)).fun


@pytest.mark.parametrize("seed", [0, 18])
def test_two_opposite_inequalities_are_an_equality(seed):
    m, least = mixers(seed)
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m, options={"max_iter": 80}))
    assert pyo.value(m.f) == pytest.approx(least, rel=1e-5)


def test_inequalities_that_only_touch_at_the_start_are_no_equality():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.above, m.below = pyo.Constraint(expr=m.y >= m.x**2), pyo.Constraint(expr=m.y <= 3 * m.x**2)
    m.f = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 2) ** 2)
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m, options={"max_iter": 40}))
    assert (m.x.value, m.y.value) == pytest.approx((1, 2))


def test_wild_multipliers_do_not_hide_a_better_point():
    row = LinearConstraint([1, 1], 2, 2)
    problem, _ = problem_of(lambda x: (x @ x, 2 * x), np.zeros(2), constraints=row)
    wild = problem.evaluate(np.array([1.01, 0.99 + 1e-9]), np.array([1e6]))
    incumbent, better = Incumbent(problem, wild), np.array([1.001, 0.999 + 1e-8])
    incumbent.offer(point := problem.evaluate(better, np.array([-2.0])))
    assert incumbent.is_lower(point, wild) and incumbent.best is point


@pytest.mark.parametrize("seed", [5, 14])
def test_no_step_ends_beside_the_pole_of_a_logarithm(seed):
    call = mixing_weights(seed)
    res = minimize(**call.arguments, method=pbb, options={"maxfun": 1500})
    assert res.success and not call.is_wrong(res.x)


def stakes(seed, n, floor):
    """Log utility, by math.log. The best wealth in each outcome is its chance times its odds."""
    rng = np.random.default_rng(seed)
    chance, price = rng.dirichlet(np.ones(n)), rng.dirichlet(np.full(n, 5.0))
    pay = np.eye(n)[:, :-1] - price[:-1]

    def pair(x):
        wealth = 1 + pay @ x
        return -sum(map(lambda p, w: p * math.log(w), chance, wealth)), -(chance / wealth) @ pay

    return pair, (pay, floor - 1, np.inf), -chance @ np.log(chance / price)


@pytest.mark.parametrize("seed", [0, 28])
def test_a_probe_that_leaves_the_domain_costs_no_solve(seed):
    pair, rows, least = stakes(seed, 12, 1e-6)
    res = minimize(pair, np.zeros(11), jac=True, constraints=LinearConstraint(*rows), method=pbb)
    assert res.success and res.fun == pytest.approx(least, abs=1e-6)


def test_a_domain_error_is_excused_only_beyond_a_row_that_is_to_be_kept():
    pair, rows, least = stakes(0, 4, 1e-6)
    given = {"jac": True, "method": pbb, "options": {"newton": False, "first_step": 100}}
    with pytest.raises(ValueError, match=r"domain|positive"):
        minimize(pair, np.zeros(3), constraints=LinearConstraint(*rows), **given)
    with pytest.warns(OptimizeWarning):
        res = minimize(pair, np.zeros(3), constraints=LinearConstraint(*rows, True), **given)
    assert res.success and res.fun == pytest.approx(least, abs=1e-6)


def in_extreme_units(seed, offset):
    """Three equations that a positive point meets; and one on their sum that is off by `offset`."""
    rng = np.random.default_rng(seed)
    rows, inside = rng.normal(size=(3, 4)), rng.uniform(1, 2, 4)
    target, units = rng.normal(size=4), 10.0 ** rng.choice([0, 0, 10, -16], 4)
    rows = np.vstack([rows, rows.sum(axis=0)]) if offset else rows
    limits = rows @ inside + offset * (np.arange(len(rows)) == 3)
    return {
        "fun": lambda x: np.sum((x / units - target) ** 2),
        "x0": np.zeros(4),
        "bounds": Bounds(0, np.inf),
        "constraints": LinearConstraint(rows / units, limits, limits),
        "options": {"maxiter": 2000},
    }


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_entries_that_highs_refuses_prove_nothing(seed):
    assert minimize(**in_extreme_units(seed, 0.0), method=pbb).status != Status.INFEASIBLE


def test_highs_gets_the_time_that_is_left_and_proves_infeasibility(monkeypatch):
    limits, proofs, refuted = [], [], linear_rows._is_refuted

    def timed(*arguments, options, **more):
        limits.append(options["time_limit"])
        return linprog(*arguments, options=options, **more)

    monkeypatch.setattr(linear_rows, "linprog", timed)
    monkeypatch.setattr(
        linear_rows, "_is_refuted", lambda *a: proofs.append(refuted(*a)) or proofs[-1]
    )
    rows = LinearConstraint([[1, 1], [1, -1], [1, 0.5]], [2, 0, -np.inf], [np.inf, 0, 1])
    res = minimize(np.sum, [0, 0], constraints=rows, method=pbb, options={"maxtime": 500})
    assert res.status == Status.INFEASIBLE and 0 < max(limits) < 500 and all(proofs)


@pytest.mark.parametrize("maxiter", [3, 8, 20])
@pytest.mark.parametrize("newton", [True, False])
def test_a_solve_that_is_cut_off_returns_its_best_iterate(maxiter, newton):
    pair, rows, _ = stakes(3, 8, 0.5)
    options = {"maxiter": maxiter, "newton": newton, "history": True, "gtol": 1e-14}
    with pytest.warns(OptimizeWarning):
        kept = LinearConstraint(*rows, keep_feasible=True)
        res = minimize(pair, np.zeros(7), jac=True, constraints=kept, method=pbb, options=options)
    as_feasible = res.history["violation"] <= res.constr_violation
    assert res.fun <= res.history["fun"][as_feasible].min() + 1e-7 and res.fun < 0


@pytest.mark.parametrize("workers", [None, map])
def test_differences_may_cross_a_row_that_is_to_be_kept(workers):
    def fun(x):
        return np.sum((x - 1) ** 2) + math.sqrt(1 - x.sum()) ** 4

    with pytest.warns(OptimizeWarning):
        row, options = LinearConstraint([1, 1], -np.inf, 1, True), {"workers": workers}
        res = minimize(fun, [0.0, 0], constraints=row, method=pbb, options=options)
    assert res.x == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("links", "span"), [(80, 0.8), (200, 0.4)])
def test_a_heavy_chain_hangs_as_a_light_one(links, span):
    """Its first multipliers are too large to trust, and without them it has no curvature."""

    def heights(weight):
        m, joints = pyo.ConcreteModel(), range(links + 1)
        m.x = pyo.Var(joints, initialize=lambda m, i: i * span)
        m.y = pyo.Var(joints, initialize=lambda m, i: -i * span)
        for held in (m.x[0], m.y[0], m.x[links]):
            held.fix()
        m.f = pyo.Objective(expr=weight / links * (sum(m.y.values()) - m.y[links] / 2))
        m.link = pyo.Constraint(
            joints[1:],
            rule=lambda m, i: (m.x[i] - m.x[i - 1]) ** 2 + (m.y[i] - m.y[i - 1]) ** 2 == 1,
        )
        pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m, options={"max_iter": 30}))
        return [y.value for y in m.y.values()]

    assert heights(5000) == pytest.approx(heights(1), rel=1e-4)


@pytest.mark.parametrize(("start", "unit"), [(1e-14, 1), (1e-9, 1), (1e-9, 1e-10), (1e-14, 1e-13)])
@pytest.mark.parametrize("seed", range(2))
def test_a_tiny_start_is_a_sign_of_tiny_units_only_with_tiny_data(start, unit, seed):
    """Six plants make three products, whose demands are in that `unit`."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    yields, cost, demand = rng.uniform(0, 1, (3, 6)), rng.uniform(1, 3, 6), rng.uniform(50, 90, 3)
    m.feed = pyo.Var(range(6), bounds=(0, None), initialize=start)
    m.made, m.cost = pyo.Var(range(3), initialize=start), pyo.Var(initialize=start)
    feed, m.rows = np.array(list(m.feed.values())), pyo.ConstraintList()
    for i in range(3):
        m.rows.add(m.made[i] == yields[i] @ feed)
        m.rows.add(m.made[i] + m.made[i] ** 2 / unit >= unit * (demand[i] + demand[i] ** 2))
        m.rows.add(m.made[i] >= 0)
    m.rows.add(m.cost == cost @ feed)
    m.f = pyo.Objective(expr=m.cost)
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m, options={"max_iter": 60}))
    assert m.f() / unit == pytest.approx(linprog(cost, -yields, -demand).fun, rel=1e-5)


@pytest.mark.parametrize(("unit", "shown_by"), [(1e-9, "f"), (1e-12, "f"), (1e-12, "a range")])
def test_tiny_units_without_a_constant_in_any_function(unit, shown_by):
    rng, m = np.random.default_rng(1), pyo.ConcreteModel()
    yields, cost, demand = rng.uniform(0, 1, (3, 6)), rng.uniform(1, 3, 6), rng.uniform(5, 9, 3)
    most, divisor = (None, unit) if shown_by == "f" else (1e4 * unit, 1)
    m.feed = pyo.Var(range(6), bounds=(0, None), initialize=unit)
    m.made = pyo.Var(range(3), bounds=lambda m, i: (demand[i] * unit, most), initialize=unit)
    feed = np.array(list(m.feed.values()))
    m.rows = pyo.Constraint(range(3), rule=lambda m, i: m.made[i] == yields[i] @ feed)
    m.f = pyo.Objective(expr=cost @ feed / divisor)
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m))
    assert m.f() * divisor / unit == pytest.approx(linprog(cost, -yields, -demand).fun, rel=1e-5)


@pytest.mark.parametrize("start", [0, 1e-9])
def test_a_flat_start_is_left_from_a_hair_above_zero_too(start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-10, 10), initialize=start)
    m.row = pyo.Constraint(expr=m.x[0] * m.x[1] == m.x[2] * m.x[3])
    m.f = pyo.Objective(expr=m.x[0] ** 3 + m.x[1] ** 3)
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m))
    assert m.f() == pytest.approx(-2000)


def test_an_interior_point_run_that_stalls_near_a_solution_is_finished(monkeypatch):
    def stalling(self, start, mu, push):
        for iterate in iterates(self, start, mu, push):
            if iterate.active_set is not None:
                return Stall.NO_DESCENT
            yield iterate

    iterates = PrimalDual.iterates
    monkeypatch.setattr(PrimalDual, "iterates", stalling)
    monkeypatch.setattr(
        MultiplierMethod, "with_restorations", lambda *_: pytest.fail("last resort")
    )
    m, least = mixers(0, n=5)
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m))
    assert pyo.value(m.f) == pytest.approx(least, rel=1e-5)
