"""The table of stages: which of them a problem meets, and that each comes to an end."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

import pbb_adapters.pyomo  # noqa: F401
import problems_cute
from pbb_adapters import Status, pbb, solve_nl
from pbb_adapters.solver import schedule
from pbb_adapters.solver.stages import Stages

DISC = NonlinearConstraint(lambda x: x @ x, 0, 1, lambda x: 2 * x, lambda x, y: 2 * y * np.eye(2))
ROOT = NonlinearConstraint(lambda x: x**3, [1, 8], [1, 8], lambda x: np.diag(3 * x**2))


@pytest.fixture
def met(monkeypatch):
    """The names of the stages that have been begun."""
    names, route = [], schedule.route

    def watched(stage):
        return stage._replace(run=lambda *given: names.append(stage.name) or stage.run(*given))

    monkeypatch.setattr(schedule, "route", lambda *given: map(watched, route(*given)))
    return names


@pytest.mark.parametrize(
    ("arguments", "stages"),
    [
        ({}, ["descent and Newton in turns"]),
        ({"constraints": LinearConstraint([1, 1], 1, 1)}, ["projections"]),
        ({"constraints": [DISC, DISC]}, ["SQP"]),
        ({"constraints": [DISC, DISC], "hess": lambda x: 2 * np.eye(2)}, ["interior point"]),
        ({"constraints": ROOT}, ["square system", "SQP"]),
        (
            {"constraints": [DISC, DISC], "options": {"newton": False}},
            ["Lagrangian and Newton in turns"],
        ),
    ],
)
def test_routes(met, arguments, stages):
    res = minimize(
        lambda x: ((x - 3) @ (x - 3), 2 * (x - 3)), [0.5, 0.1], jac=True, method=pbb, **arguments
    )
    assert res.success and list(dict.fromkeys(met)) == stages


def test_a_solve_ends_when_each_stage_has_reached_its_limit(monkeypatch):
    route = schedule.route
    monkeypatch.setattr(schedule, "route", lambda *a: (s._replace(limit=1) for s in route(*a)))
    res = minimize(rosen, [-1.2, 1], jac=rosen_der, constraints=[DISC, DISC], method=pbb)
    assert res.status == Status.NO_PROGRESS and 2 < res.nit <= 10


def test_descent_leads_on_a_model_without_constraints(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.2), pyo.Var(initialize=1)
    m.f = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    m.write(str(tmp_path / "valley.nl"))
    res = solve_nl(tmp_path / "valley.nl")
    assert res.x == pytest.approx(1) and res.newton_steps <= 1 < res.metric_steps


def test_a_stage_without_a_start_costs_no_ordering(monkeypatch):
    monkeypatch.setattr(Stages, "_affords_interior", lambda _: pytest.fail("the price was asked"))
    p = problems_cute.load("raking", n=10_000)
    limits = {"bounds": p.bounds, "constraints": p.constraints, "options": {"maxiter": 3}}
    assert minimize(p.value_and_gradient, p.x0, jac=True, method=pbb, **limits).nit == 3
