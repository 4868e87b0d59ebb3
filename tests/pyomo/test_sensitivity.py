"""The covariance of some variables, and sIPOPT's sensitivities."""

import re
import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from scipy import sparse
from scipy.optimize import minimize

from pbb_adapters import minimize_batch, pbb
from pbb_adapters.pyomo import stand_in_for_ipopt
from pbb_adapters.solver import result
from pbb_adapters.solver.judge.kkt_inverse import KKTInverse

STEPS = 400
POWERS = 0.99 ** np.arange(STEPS)
#: The states are these columns times the first state and the inflow.
DESIGN = np.c_[POWERS, (1 - POWERS) / 0.01]


def filling(is_split=False):
    """A fit of x[0] and an inflow, which may be the sum of two parts that no data tell apart."""
    m = pyo.ConcreteModel()
    m.x, m.inflow = pyo.Var(range(STEPS)), pyo.Var(range(1 + is_split), initialize=1)
    m.law = pyo.Constraint(
        range(1, STEPS), rule=lambda m, i: m.x[i] == 0.99 * m.x[i - 1] + sum(m.inflow.values())
    )
    m.f = pyo.Objective(expr=sum((x - np.cos(i) - i / 9) ** 2 for i, x in m.x.items()) / 2)
    return m


@pytest.mark.parametrize("interface", ["pbb", "appsi_pbb", "new"])
def test_covariance_of_some_variables(interface):
    options = {"covariance": [(m := filling()).x[0], m.inflow]}
    if interface == "new":
        found = NewFactory("pbb").solve(m, solver_options=options).extra_info
    else:
        found = pyo.SolverFactory(interface).solve(m, options=options).solver
    assert list(found.covariance_variables) == ["x[0]", "inflow[0]"]
    assert_allclose(found.covariance, np.linalg.inv(DESIGN.T @ DESIGN), rtol=1e-7)


def test_covariance_in_the_log_of_the_executable(capsys):
    options = {"covariance": "x[0],inflow"}
    pyo.SolverFactory("asl:pbb").solve(
        filling(), options=options, symbolic_solver_labels=True, tee=True
    )
    rows = re.findall(r"covariance of \S+: (.*)", capsys.readouterr().out)
    assert_allclose(np.loadtxt(rows), np.linalg.inv(DESIGN.T @ DESIGN), rtol=1e-7)


def test_variables_that_the_data_leave_open_have_no_finite_variance():
    results = pyo.SolverFactory("pbb").solve(filling(True), options={"covariance": "x[0] inflow"})
    variances = np.diag(results.solver.covariance)
    assert_allclose(variances, [np.linalg.inv(DESIGN.T @ DESIGN)[0, 0], np.inf, np.inf], rtol=1e-5)


def test_a_fixed_variable_is_named_before_the_solve():
    (m := filling()).x[0].fix(1)
    with pytest.raises(ValueError, match=r"x\[0\].*fixed"):
        pyo.SolverFactory("pbb").solve(m, options={"covariance": [m.x[0]]})


@pytest.mark.parametrize("source", ["hess", "diagonals", "dense", "products"])
def test_covariance_of_some_indices(source, monkeypatch, n=300):
    matrix = sparse.diags([-1.0, 2.5, -1.0], [-1, 0, 1], (n, n)).toarray()
    matrix += 0.01 * (source in ("dense", "products"))
    monkeypatch.setenv("PBB_MAX_COVARIANCE", "10" if source == "products" else "1000")
    res = minimize(
        lambda x: ((x - 1) @ matrix @ (x - 1) / 2, matrix @ (x - 1)),
        np.zeros(n),
        jac=True,
        hess=(lambda x: sparse.csr_array(matrix)) if source == "hess" else None,
        method=pbb,
        options={"covariance": [-1, 5, 4]},
    )
    assert_allclose(res.covariance, np.linalg.inv(matrix)[[-1, 5, 4]][:, [-1, 5, 4]], atol=1e-5)


def test_covariance_of_some_indices_in_a_batch():
    res = minimize_batch(
        lambda x: (x - 1) ** 2 @ [1, 2, 4], [[0, 0, 0]], options={"covariance": [2, 0]}
    )
    assert_allclose(res.covariance, [np.diag([1 / 8, 1 / 2])], atol=1e-6)


def bowl(n):
    d = np.linspace(1, 100, n)
    given = {"jac": True, "method": pbb, "options": {"covariance": True}}
    return d, minimize(lambda x: (d @ (x - 1) ** 2 / 2, d * (x - 1)), np.zeros(n), **given)


def test_the_whole_covariance_peaks_at_five_matrices():
    tracemalloc.start()
    d, res = bowl(700)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(res.covariance, np.diag(1 / d), atol=1e-6)
    assert peak <= 5 * res.covariance.nbytes


def test_without_memory_for_the_covariance_the_result_is_kept(monkeypatch):
    monkeypatch.setattr(result, "covariance", lambda *given: np.empty(2**50))
    with pytest.warns(RuntimeWarning, match="Memory ran out"):
        res = bowl(3)[1]
    assert res.success and np.isnan(res.covariance).all()


def parametric(first=5.0, moved=4.5, sense=1):
    """The example of Pirnay, Lopez-Negrete and Biegler (2012)."""
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(3), bounds=(0, None), initialize=0.15), pyo.Var(range(2), initialize=1)
    m.c1 = pyo.Constraint(expr=6 * m.x[0] + 3 * m.x[1] + 2 * m.x[2] - m.p[0] == 0)
    m.c2 = pyo.Constraint(expr=m.p[1] * m.x[0] + m.x[1] - m.x[2] - 1 == 0)
    m.sets = pyo.Constraint(range(2), rule=lambda m, k: m.p[k] == (first, 1)[k])
    m.f = pyo.Objective(expr=sense * sum(x * x for x in m.x.values()), sense=sense)
    for name in ("sens_state_1", "sens_state_value_1", "sens_init_constr", "red_hessian"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT))
    for name in ("sens_sol_state_1", "sens_sol_state_1_z_L"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    for k, value in enumerate((moved, 1.0)):
        m.sens_state_1[m.p[k]] = m.sens_init_constr[m.sets[k]] = k + 1
        m.sens_state_value_1[m.p[k]] = value
    m.red_hessian[m.x[2]] = 1
    return m


def sensitivities(m, solver="pbb", **options):
    options = {"run_sens": "yes", **options}
    if solver == "new":
        return NewFactory("pbb").solve(m, solver_options=options).extra_info.message
    return pyo.SolverFactory(solver).solve(m, options=options, tee=True).solver.message


@pytest.mark.parametrize(("solver", "sense"), [("pbb", 1), ("pbb", -1), ("asl:pbb", 1), ("new", 1)])
def test_as_ipopt_sens(solver, sense, capsys):
    """The figures are those of ipopt_sens 3.14.19."""
    message = sensitivities(m := parametric(sense=sense), solver, compute_red_hessian="yes")
    found = [m.sens_sol_state_1[each] for each in (*m.x.values(), m.c1, m.c2, *m.sets.values())]
    theirs = [0.576531, 0.377551, -0.045918, -0.132653, -0.357143, -0.132653, 0.209913]
    assert_allclose(found, theirs, atol=1e-6)
    assert "active set would change" in message and (solver == "asl:pbb" or "x[2]" in message)
    assert (
        solver == "new" or "RedHessian unscaled[    0,    0]= 4.591836" in capsys.readouterr().out
    )


def test_a_bound_that_is_crossed_can_be_held():
    """The problem is quadratic for this parameter, so that gives the new answer itself."""
    message = sensitivities(m := parametric(), sens_boundcheck="yes")
    assert_allclose([m.sens_sol_state_1[x] for x in m.x.values()], [0.5, 0.5, 0], atol=1e-9)
    assert m.sens_sol_state_1_z_L[m.x[2]] == pytest.approx(1) and "would change" not in message


@pytest.mark.parametrize(
    ("first", "moved", "words"),
    [(5.0, 5.1, None), (4.5, 5.0, "would change"), (63 / 13, 5.0, "degenerate")],
)
def test_doubts_are_stated(first, moved, words):
    """x[2] leaves its bound at p[0] = 63/13."""
    message = sensitivities(parametric(first, moved))
    assert re.findall("would change|degenerate", message)[:1] == [words] * bool(words)


def test_dependent_constraints_are_stated():
    m = parametric(5.0, 5.1)
    m.again = pyo.Constraint(expr=2 * m.c2.body == 0)
    assert "dependent" in sensitivities(m)


def test_a_missing_suffix_is_named():
    (m := parametric()).sens_init_constr.clear()
    with pytest.raises(ValueError, match="sens_init_constr"):
        sensitivities(m)


def test_pyomos_toolbox_against_two_solves():
    def model(p):
        m = filling()
        m.p = pyo.Param(initialize=p, mutable=True)
        m.cap = pyo.Constraint(expr=pyo.exp(m.x[0] / 99) + m.p * m.inflow[0] <= 1)
        return m

    ends = [model(1 + move) for move in (-1e-4, 1e-4)]
    for each in ends:
        pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(each))
    with stand_in_for_ipopt():
        moved = sensitivity_calculation("sipopt", (m := model(1.0)), [m.p], [1.01])
    slopes = [(moved.sens_sol_state_1[x] - x.value) / 0.01 for x in moved.x.values()]
    assert_allclose(slopes, [(ends[1].x[i]() - ends[0].x[i]()) / 2e-4 for i in m.x], atol=1e-4)
    assert np.abs(slopes).max() > 1


def test_where_the_symmetric_factors_fail_pivoting_takes_over(monkeypatch):
    """They do on a collocation of 20,000 variables, which takes too long for a test."""
    monkeypatch.setattr(KKTInverse, "_by_symmetric_factors", lambda self, a, b: (0 * a, 0 * b))
    results = pyo.SolverFactory("pbb").solve(filling(), options={"covariance": "x[0] inflow"})
    assert_allclose(results.solver.covariance, np.linalg.inv(DESIGN.T @ DESIGN), rtol=1e-7)


def test_a_loose_tolerance_does_not_hide_an_active_bound():
    (m := filling()).inflow[0].setub(0.2)
    options = {"covariance": [m.x[0], m.inflow[:]], "tol": 1e-4}
    found = pyo.SolverFactory("pbb").solve(m, options=options).solver.covariance
    assert_allclose(found, np.diag([1 / (POWERS @ POWERS), 0]), atol=1e-9)
