"""Square systems, degenerate and infeasible models, and IPOPT's options that bear on the answer."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx

import pbb_adapters.pyomo  # noqa: F401


def solve(model, **options):
    """Return the message and the count of iterations, with the last point loaded."""
    results = SolverFactory("pbb").solve(
        model, solver_options=options, raise_exception_on_nonoptimal_result=False
    )
    return results.extra_info.message, results.extra_info.iteration_count


def flash():
    """Raoult's law for two species. By Rachford and Rice, 3/14 of the feed evaporates."""
    m = pyo.ConcreteModel()
    m.vapour, m.liquid = pyo.Var(initialize=0.0), pyo.Var(initialize=10.0)
    m.x, m.y = (pyo.Var([0, 1], bounds=(0, 1), initialize=0.5) for _ in range(2))
    m.balance = pyo.Constraint([0, 1], rule=lambda m, i: m.vapour * m.y[i] + m.liquid * m.x[i] == 5)
    m.raoult = pyo.Constraint([0, 1], rule=lambda m, i: m.y[i] == (2.0, 0.3)[i] * m.x[i])
    m.sum_x = pyo.Constraint(expr=m.x[0] + m.x[1] == 1)
    m.sum_y = pyo.Constraint(expr=m.y[0] + m.y[1] == 1)
    return m


@pytest.mark.parametrize("redundant", [False, True])
def test_a_square_system_takes_newtons_few_steps_and_a_solved_one_none(redundant):
    m = flash()
    if redundant:
        m.total = pyo.Constraint(expr=m.vapour + m.liquid == 10)
    message, iterations = solve(m, tol=1e-8)
    assert message.startswith("Converged") and iterations <= 5
    assert m.vapour.value == approx(10 * 3 / 14)
    assert solve(m, tol=1e-8)[1] == 0


def test_multipliers_are_found_where_both_sides_of_a_pair_are_zero():
    m, aims = pyo.ConcreteModel(), [(0, 0), (-2, -1.5), (2, 0), (0, -1.5), (-1, 0), (1.5, -1.5)]
    m.a, m.b = (pyo.Var(range(6), initialize=1) for _ in range(2))
    m.rows, m.f = pyo.ConstraintList(), pyo.Objective(expr=0)
    for i, (s, t) in enumerate(aims):
        p, q = m.a[i] + m.b[i], m.a[i] - m.b[i]
        m.rows.add(p >= 0), m.rows.add(q >= 0), m.rows.add(p * q == 0)
        m.f.expr += (p - s) ** 2 + (q - t) ** 2
    assert solve(m, max_iter=400)[0].startswith("Converged")
    assert m.f() == approx(sum(min(s, 0) ** 2 + t * t for s, t in aims))


def short_dispatch():
    """At hour 7 the load is 135, and at most 96 + 20 can be supplied."""
    m, hours = pyo.ConcreteModel(), range(24)
    m.power, m.draw = pyo.Var(hours, bounds=(0, 100)), pyo.Var(hours, bounds=(-20, 20))
    load = [135 if t == 7 else 60 + 25 * math.sin(t / 4) for t in hours]
    m.supply = pyo.Constraint(
        hours, rule=lambda m, t: m.power[t] - 4e-4 * m.power[t] ** 2 + m.draw[t] == load[t]
    )
    m.cost = pyo.Objective(expr=sum(20 * p + 0.1 * p**2 for p in m.power.values()))
    return m


def test_infeasibility_is_found_soon_and_the_conflict_is_named():
    message, iterations = solve(short_dispatch())
    assert message.startswith("Locally infeasible") and iterations < 100
    assert all(part in message for part in ("supply[7] by 19.", "power[7] <= 100", "draw[7] <= 20"))


def test_a_spent_budget_names_the_worst_constraint():
    assert "Most violated: supply[7]" in solve(short_dispatch(), max_iter=2)[0]


def parabola(bounds=(-1, 3)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds, initialize=2)
    m.f = pyo.Objective(expr=m.x**2)
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_a_negative_objective_factor_turns_the_sense():
    pyo.SolverFactory("pbb").solve(m := parabola(), options={"obj_scaling_factor": -1})
    assert (m.x.value, m.ipopt_zU_out[m.x]) == approx((3, 6))


def test_a_bound_of_1e20_is_none():
    m = parabola((-1e20, 1e20))
    results = pyo.SolverFactory("pbb").solve(m, options={"obj_scaling_factor": -1})
    assert results.solver.termination_condition == "unbounded"


def test_the_acceptable_level_ends_a_solve_after_so_many_iterations():
    loose = {"acceptable_tol": 1e20, "acceptable_constr_viol_tol": 1e20, "acceptable_iter": 2}
    message, iterations = solve(short_dispatch(), acceptable_compl_inf_tol=1e20, **loose)
    assert "acceptable" in message and iterations == 2


@pytest.mark.parametrize(("method", "passes"), [("none", True), ("user-scaling", False)])
def test_the_factor_of_a_constraint_counts_under_user_scaling(method, passes):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.0)
    m.tiny = pyo.Constraint(expr=1e-12 * m.x**2 == 4e-12)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.tiny] = 1e12
    message = solve(m, tol=1e-8, nlp_scaling_method=method, max_iter=0)[0]
    assert message.startswith("Converged") == passes


def test_ipopts_tolerance_does_not_lose_a_species_in_traces():
    m = pyo.ConcreteModel()
    m.h, m.oh, m.anion, m.acid = (pyo.Var(bounds=(0, None), initialize=1) for _ in range(4))
    m.water = pyo.Constraint(expr=m.h * m.oh == 1e-14)
    m.dissociation = pyo.Constraint(expr=m.h * m.anion == 1.8e-5 * m.acid)
    m.mass = pyo.Constraint(expr=m.anion + m.acid == 0.1)
    m.charge = pyo.Constraint(expr=m.h == m.oh + m.anion)
    solve(m, tol=1e-6)
    assert m.h.value == approx(math.sqrt(0.9e-5**2 + 1.8e-6) - 0.9e-5, rel=1e-3)


def test_a_slight_inconsistency_is_named_under_ipopts_tolerance():
    m = parabola()
    m.y = pyo.Var(initialize=1)
    m.balance = pyo.Constraint([0, 1], rule=lambda m, i: m.x + m.y == 1 + 2e-5 * i)
    message = solve(m, tol=1e-8, max_iter=200)[0]
    assert message.startswith("Locally infeasible") and "balance[1]" in message


@pytest.mark.parametrize("equality", [False, True])
def test_a_point_without_multipliers_ends_the_solve(equality):
    """The example of Scheel and Scholtes (2000), whose minimum is 0."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, None), initialize=1)
    m.f = pyo.Objective(expr=m.x[0] + m.x[1] - m.x[2])
    m.cone = pyo.Constraint([0, 1], rule=lambda m, i: m.x[2] <= 4 * m.x[i])
    m.pair = pyo.Constraint(expr=(0 if equality else None, m.x[0] * m.x[1], 0))
    m.x[2].setlb(None if equality else 0)
    message = solve(m, max_iter=3000)[0]
    assert message.startswith("Converged") or "feasible, but no multipliers" in message
    assert m.f() == approx(0, abs=1e-2)
