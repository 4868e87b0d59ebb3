"""Infeasibility is found soon, and named as the user wrote it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from scipy.optimize import minimize

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters import Status, pbb


def mixer():
    """Streams at 360 K and 290 K cannot give 370 K, unless the cold one runs backwards."""
    m = pyo.ConcreteModel()
    m.hot, m.cold = (pyo.Var(bounds=(0, 10), initialize=1) for _ in range(2))
    m.flow, m.kelvin = pyo.Var(initialize=1), pyo.Var(bounds=(273, 500), initialize=300)
    m.mass = pyo.Constraint(expr=m.flow == m.hot + m.cold)
    m.heat = pyo.Constraint(expr=m.flow * m.kelvin == 360 * m.hot + 290 * m.cold)
    m.spec_heat = pyo.Constraint(expr=m.kelvin >= 370)
    m.spec_flow = pyo.Constraint(expr=m.flow == 5)
    m.f = pyo.Objective(expr=m.hot)
    return m


def message_of(m, interface="pbb"):
    if interface == "appsi":
        (solver := appsi.base.SolverFactory("pbb")).config.load_solution = False
        return solver.solve(m).message
    if interface == "new":
        quiet = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
        return NewFactory("pbb").solve(m, **quiet).extra_info.message
    given = {"load_solutions": False, "symbolic_solver_labels": True}
    return pyo.SolverFactory(interface).solve(m, **given).solver.message


@pytest.mark.parametrize("interface", ["pbb", "asl:pbb", "appsi_pbb", "appsi", "new"])
def test_the_conflict_is_named_as_written(interface):
    message = message_of(mixer(), interface)
    assert all(words in message for words in ("infeasible", "spec_heat", "spec_flow", "cold >= 0"))
    assert not any(words in message for words in ("kelvin", "flow >=", "hot", "freedom"))


@pytest.mark.parametrize("idle", [0, 5])
def test_too_many_equations_are_counted(idle):
    """With idle variables, the model as a whole has enough."""
    m = pyo.ConcreteModel()
    m.x, m.idle = pyo.Var(range(2)), pyo.Var(range(idle))
    m.c = pyo.Constraint(range(3), rule=lambda m, k: m.x[0] + (k + 1) * m.x[1] == k * k)
    m.f = pyo.Objective(expr=sum(v**2 for v in (*m.x.values(), *m.idle.values())))
    assert "3 equations in 2 free variables, so -1 degrees of freedom" in message_of(m)


def chain(length, n=80):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n + 1), initialize=lambda m, i: i / n)
    m.y = pyo.Var(range(n + 1), initialize=lambda m, i: -0.1 * np.sin(np.pi * i / n))
    m.x[0].fix(0), m.y[0].fix(0), m.x[n].fix(1), m.y[n].fix(0)
    m.link = pyo.ConstraintList()
    for i in range(n):
        m.link.add(n * n * ((m.x[i + 1] - m.x[i]) ** 2 + (m.y[i + 1] - m.y[i]) ** 2) == length**2)
    m.f = pyo.Objective(expr=sum(m.y.values()))
    return m


@pytest.mark.parametrize("length", [0.9, 0.999, 1.001, 1.1])
def test_a_chain_that_only_just_spans_its_gap_or_only_just_fails_to(length):
    results = pyo.SolverFactory("pbb").solve(chain(length), options={"max_iter": 300})
    assert results.solver.termination_condition == ("optimal" if length > 1 else "infeasible")


def test_a_jacobian_of_the_users_names_its_bounds_too():
    row = {"type": "eq", "fun": lambda x: np.exp(x[0]) + x[1] ** 3 - 20}
    res = minimize(lambda x: x @ x, [0, 0.5, 0], bounds=[(-1, 1)] * 3, constraints=row, method=pbb)
    assert res.status == Status.INFEASIBLE and "x[0] <= 1" in res.message
    assert "x[1] <= 1" in res.message and "x[2]" not in res.message


def test_a_distant_bound_is_not_blamed():
    rows = [
        {"type": "ineq", "fun": lambda x: 1 - x @ x},
        {"type": "ineq", "fun": lambda x: x[0] + 2 * x[1] - 3},
    ]
    res = minimize(np.sum, [0, 0], bounds=[(-10, 10)] * 2, constraints=rows, method=pbb)
    assert res.status == Status.INFEASIBLE and "Bounds" not in res.message


@pytest.mark.parametrize(("inlet", "rate"), [(310, 1e10), (320, 2e9), (310, 3e9)])
def test_reactors_that_must_ignite_are_not_infeasible(inlet, rate, n=6):
    """The violation has a local minimum on the cold branch. IPOPT solves them."""
    m = pyo.ConcreteModel()
    m.c = pyo.Var(range(n + 1), bounds=(0, 1), initialize=1)
    m.t = pyo.Var(range(n + 1), bounds=(280, 600), initialize=300)
    m.q, m.rows = pyo.Var(range(n), bounds=(-5, 5), initialize=0), pyo.ConstraintList()
    m.c[0].fix(1), m.t[0].fix(inlet)
    for i in range(n):
        made = rate * pyo.exp(-8750 / m.t[i + 1]) * m.c[i + 1]
        m.rows.add(m.c[i] - m.c[i + 1] == made)
        m.rows.add(m.t[i + 1] - m.t[i] == 200 * made + m.q[i])
    m.rows.add(m.c[n] <= 0.01)
    m.f = pyo.Objective(expr=sum(q * q for q in m.q.values()))
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(m))


def car(seconds, n):
    """It is to drive 100 m from rest to rest. Against drag, that takes about 16.6 s."""
    m, h = pyo.ConcreteModel(), seconds / n
    m.x, m.v = pyo.Var(range(n + 1)), pyo.Var(range(n + 1), bounds=(0, None), initialize=1)
    m.a, m.c = pyo.Var(range(n), bounds=(-3, 1)), pyo.ConstraintList()
    for i in range(n):
        v = (m.v[i] + m.v[i + 1]) / 2
        m.c.add(m.x[i + 1] == m.x[i] + h * v)
        m.c.add(m.v[i + 1] == m.v[i] + h * (m.a[i] - 0.002 * v * v))
    for end in (m.x[0] == 0, m.v[0] == 0, m.x[n] == 100, m.v[n] == 0):
        m.c.add(end)
    m.f = pyo.Objective(expr=sum(a * a for a in m.a.values()))
    return m


@pytest.mark.parametrize(("seconds", "n"), [(16.45, 25), (16.5, 60), (16.3, 100), (16.7, 60)])
def test_a_restoration_that_starts_against_the_bounds_reaches_its_verdict(seconds, n):
    """The verdicts are IPOPT's."""
    results = pyo.SolverFactory("pbb").solve(car(seconds, n), options={"max_iter": 200})
    assert results.solver.termination_condition == ("optimal" if seconds > 16.6 else "infeasible")
