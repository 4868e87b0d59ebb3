"""The cross-check: each verdict, each kind of input, and the command."""

import json
import math
import sys
import time
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from bowls import CENTRE, bowl, bowl_grad
from nl_files import HS071
from pytest import approx
from scipy.optimize import (
    BFGS,
    LinearConstraint,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
)

import pbb_adapters.pyomo
import problems_cute
from pbb_adapters import read_nl, verify
from pbb_adapters.bench import compare, run_suite
from pbb_adapters.bench.api import SUITES
from pbb_adapters.bench.runs.measure import run_job

pytestmark = pytest.mark.ipopt


def wells(x):
    """Minima near -1 (the lower one) and 1, and a maximum near 0."""
    return (x[0] ** 2 - 1) ** 2 + 0.1 * x[0], 4 * x * (x**2 - 1) + 0.1


LOW, TOP, HIGH = np.sort(np.roots([4, 0, -4, 0.1]))


@pytest.mark.parametrize(
    "problem", [HS071, str(HS071), read_nl(HS071), "HS71", problems_cute.load("HS71")]
)
def test_agree(problem):
    report = verify(problem, rule=pbb_adapters.bbq)
    assert (report.verdict, report.distance) == ("agree", approx(0, abs=1e-6))
    for side in (report.pbb, report.ipopt):
        assert side.fun == approx(17.0140173)
        assert side.duals == approx([0.55229366, -0.16146857], abs=1e-6)
        assert max(side.violation, side.stationarity, side.complementarity) < 1e-6


def test_equal_objectives_at_different_points_agree():
    report = verify(lambda x: (x.sum() - 1) ** 2, [0.0, 0.0], answer=[5, -4])
    assert (report.verdict, report.distance) == ("agree", approx(4.5))


def test_different_minimum():
    report = verify(wells, [-0.9], jac=True, answer=[HIGH])
    assert report.verdict == "different-minimum"
    assert [*report.ipopt.x, *report.restart.x] == approx([LOW, HIGH])
    assert "better one is that of IPOPT" in str(report)


def test_a_stationary_point_that_ipopt_leaves_is_no_minimum():
    assert verify(wells, [-0.9], jac=True, answer=[TOP]).verdict == "pbb-failed"


def test_pbb_failed():
    assert verify("ROSENBR", maxiter=2).verdict == "pbb-failed"
    assert verify("ROSENBR", answer=[1.01, 1]).verdict == "pbb-failed"
    assert verify(bowl, np.zeros(8), bounds=[(0, 1)], answer=CENTRE).verdict == "pbb-failed"


def test_ipopt_failed():
    """IPOPT refuses more equations than variables, even if they are consistent."""
    rows = LinearConstraint([[1, 1], [1, -1], [3, 1]], [2, 0, 4], [2, 0, 4])
    assert verify(rosen, [3, 0], jac=rosen_der, constraints=rows).verdict == "ipopt-failed"


def test_both_failed():
    rows = NonlinearConstraint(lambda x: x @ x, -2, -1)
    assert verify(rosen, [3, 0], jac=rosen_der, constraints=rows).verdict == "both-failed"


@pytest.mark.parametrize("fault", [lambda g: g + np.eye(8)[5], lambda g: g * (1 + np.eye(8)[5])])
def test_wrong_gradient_is_caught_and_named(fault):
    report = verify(bowl, np.zeros(8), jac=lambda x: fault(bowl_grad(x)), maxtime=1)
    assert report.verdict == "both-failed"
    assert "gradient looks wrong: its component 5" in report.explanation


def test_wrong_jacobian_is_caught_and_named():
    rows = NonlinearConstraint(lambda x: x @ x, 0, 1, jac=lambda x: x * [2, 1])
    report = verify(rosen, [0.3, 0.4], jac=rosen_der, constraints=rows)
    assert "Jacobian of constraints[0] looks wrong: its component 1" in report.explanation


def test_wrong_gradient_is_caught_beside_a_differenced_row():
    row = {"type": "eq", "fun": lambda x: x.sum() - 1}
    report = verify(lambda x: x @ x, [0.1, 0.2], jac=lambda x: x * [2, 4], constraints=row)
    assert "gradient looks wrong: its component 1" in report.explanation


@pytest.mark.parametrize(
    ("fun", "x0", "jac", "bounds"),
    [
        (lambda x: x @ np.log(x), [5e-4] * 9, lambda x: np.log(x) + 1, [(1e-9, 1)]),
        (lambda x: float(rosen(x.astype("f4"))), [-1.2, 1], rosen_der, None),
        (lambda x: (1e8 + np.sum((x - 1) ** 2)) - 1e8, [-1.2, 1], lambda x: 2 * (x - 1), None),
        (
            lambda x: sum(v - 2e-3 * math.log(v) for v in x),
            [2e-3] * 4,
            lambda x: 1 - 2e-3 / x,
            None,
        ),
    ],
)
def test_right_gradients_are_not_blamed(fun, x0, jac, bounds):
    assert "wrong" not in verify(fun, x0, jac=jac, bounds=bounds, maxtime=1).explanation


def test_answer_just_inside_a_steep_row():
    row = NonlinearConstraint(lambda x: 100 * x @ x, -np.inf, 200, jac=lambda x: 200 * x)
    report = verify(np.sum, [0.1, 0.2], jac=np.ones_like, constraints=row, answer=[-1 + 1e-7] * 2)
    assert (report.verdict, "given" in str(report)) == ("agree", True)


def test_answer_from_another_solver_gets_duals():
    problem = problems_cute.load("HS71")
    given = {"jac": problem.jac, "bounds": problem.bounds, "constraints": problem.constraints}
    result = minimize(problem.fun, problem.x0, method="SLSQP", tol=1e-12, **given)
    report = verify(problem.fun, problem.x0, answer=result, **given)
    assert (report.verdict, report.pbb.duals) == ("agree", approx(report.ipopt.duals, abs=1e-5))


def test_jacobian_entry_that_appears_late():
    def jac(x):
        return [1, 2 * max(x[1] - 2, 0)]

    rows = NonlinearConstraint(lambda x: x[0] + max(x[1] - 2, 0) ** 2, -np.inf, 1, jac=jac)
    report = verify(lambda x: np.sum((x - 4) ** 2), [0, 0], constraints=rows)
    assert (report.verdict, report.ipopt.x[1] > 2) == ("agree", True)


def test_pyomo_model_is_left_unchanged():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(initialize=3)
    model.goal = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 2)
    report = verify(model)
    assert (report.verdict, model.x.value, model.y.value) == ("agree", None, 3)
    assert [*report.pbb.duals, *report.ipopt.duals, report.ipopt.fun] == approx([0.5, 0.5, 2])
    assert (report.variable_names, report.constraint_names) == (["x", "y"], ["disc"])
    assert verify(model, answer="start").verdict == "pbb-failed"
    pyo.SolverFactory("pbb").solve(model)
    assert verify(model, answer="start").verdict == "agree"


def test_no_free_variable():
    assert verify(rosen, [0, 0], bounds=[(2, 2)]).verdict == "agree"


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        ([rosen], {}, "needs a start"),
        (["ROSENBR", [0, 0]], {}, "for a function only"),
        ([HS071], {"n": 3}, "only for the name"),
        ([pyo.AbstractModel()], {}, "create_instance"),
        (["ROSENBR"], {"answer": {"y": 1}}, "has no x"),
        ([42], {}, "cannot verify a int"),
        (["ROSENBR"], {"answer": [1]}, "2 finite numbers"),
        (["ROSENBR"], {"gtoll": 1}, "did you mean"),
    ],
)
def test_bad_input(arguments, keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        verify(*arguments, **keywords)


def test_command(command, tmp_path):
    done = command("verify", HS071, "--json", "-o", "disp=true")
    assert (done.code, json.loads(done.out)["verdict"]) == (0, "agree")
    done = command("verify", "WOODS", "--n", "8", "-o", "maxiter=1")
    assert (done.code, "WOODS: pbb-failed" in done.out) == (1, True)
    (tmp_path / "x.json").write_text(command("solve", HS071, "--json").out)
    assert command("verify", HS071, "--answer", "x.json").code == 0


def test_without_cyipopt(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    done = command("verify", "ROSENBR")
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert all(word in done.err for word in ("conda-forge", "coinor-libipopt-dev", "`ipopt` extra"))
    assert command("solve", "ROSENBR").code == 0


def test_as_a_peer():
    ours, theirs = compare([problems_cute.load("obstacle", n=400)], ["pbb", "IPOPT"]).records
    assert (ours["solved"], theirs["solved"]) == (True, True)


def test_folder_suite(tmp_path):
    (tmp_path / "good.NL").write_text(HS071.read_text())
    (tmp_path / "cut.nl").write_text(HS071.read_text()[:-30])
    report = run_suite("nl", tmp_path)
    assert [run["solved"] for run in report.records] == [False, False, True, True]
    assert all(text in str(report) for text in ("17.014017", "truncated"))


def test_accuracy_suite():
    suite = SUITES["ipopt"]
    records = [run_job(job) for job in suite.jobs(False) if job.case.name in ("CUBE", "control")]
    assert [run["solved"] for run in records] == [True] * 4
    assert [len(table.rows) for table in suite.summarise(records)[0]] == [2, 1, 1]


def test_it_takes_what_minimize_takes():
    seen, nothing = [], {"type": "ineq", "fun": lambda x: np.zeros(0)}
    report = verify(
        rosen,
        [-1.2, 1],
        jac=rosen_der,
        hess=rosen_hess,
        bounds=zip([-5, -5], [5, 5], strict=True),
        constraints=nothing,
        method=pbb_adapters.bbq,
        tol=1e-7,
        callback=seen.append,
        options={"ftol": 1e-9, "maxcor": 5},
    )
    assert (report.verdict, len(seen)) == ("agree", report.pbb.iterations)


def test_maxtime_is_on_the_wall_clock():
    def waiting(x):
        time.sleep(0.01)
        return rosen(x)

    report = verify(waiting, np.tile([-1.2, 1.0], 10), jac=rosen_der, maxtime=0.1)
    assert "maxtime" in report.ipopt.message and report.ipopt.evaluations < 40


def test_arguments_in_the_order_and_by_the_names_of_minimize():
    def shifted(x, by):
        return rosen(x - by)

    report = verify(shifted, [0.0, 0.0], (2.0,), None, lambda x, by: rosen_der(x - by), BFGS())
    assert report.verdict == "agree" and report.ipopt.x == approx([3, 3], abs=1e-4)
    assert verify(fun=rosen, x0=[0.0, 0.0], jac=rosen_der).verdict == "agree"


def test_no_differences_are_taken_after_maxtime():
    calls = []

    def waiting(x):
        calls.append(time.sleep(0.01))
        return rosen(x)

    report = verify(waiting, np.zeros(300), maxtime=0.05)
    assert report.verdict == "both-failed" and math.isnan(report.ipopt.stationarity)
    assert len(calls) < 3 * 300


@pytest.mark.parametrize("unit", [1e-4, 1e-8, 1e-14])
def test_a_faint_objective_is_compared_on_its_own_scale(unit):
    variances = unit * np.array([1.0, 4, 16, 64, 144])
    even, best = np.full(5, 0.2), 1 / variances / np.sum(1 / variances)
    check = partial(
        verify,
        lambda w: variances @ w**2,
        even,
        jac=lambda w: 2 * variances * w,
        bounds=[(0, 1)] * 5,
        constraints=LinearConstraint(np.ones(5), 1, 1),
    )
    verdicts = [check(answer=answer).verdict for answer in (even, best, None)]
    assert verdicts == ["pbb-failed", "agree", "agree"]


@pytest.mark.parametrize("hess", [lambda x: -rosen_hess(x), lambda x: np.eye(2)])
def test_a_wrong_hessian_is_named_when_ipopt_fails(hess):
    report = verify(rosen, [-1.2, 1], jac=rosen_der, hess=hess, maxtime=0.2)
    assert report.verdict != "agree" and "Hessian looks wrong" in report.explanation


def test_a_right_hessian_is_not_blamed():
    report = verify(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, maxtime=1e-9)
    assert report.verdict == "both-failed" and "Hessian" not in report.explanation


def test_a_saddle_of_ipopts_is_no_other_minimum():
    report = verify(lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, [1.0, 0.0])
    assert (report.verdict, report.pbb.fun) == ("ipopt-failed", approx(-0.25))
