"""The keywords and fields of Pyomo's three interfaces to IPOPT."""

import math
import pickle
import re
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pytest import approx

from pbb_adapters import read_nl
from pbb_adapters.pyomo import stand_in_for_ipopt


def ramp():
    """The minimum of 5 is at (1, 1), where the row has the dual -2 and y's bound -4."""
    m = pyo.ConcreteModel("a/b")
    m.x, m.y = pyo.Var(initialize=4), pyo.Var(bounds=(-9, 1), initialize=0)
    m.row = pyo.Constraint(expr=m.x <= 1)
    m.f = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 3) ** 2)
    return m


def primals(path):
    with open(path) as file:
        return parse_asl_sol_file(file).primals


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
@pytest.mark.parametrize("others", [0, 5])
def test_values_set_since_the_last_solve_are_the_start(factory, others):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(initialize=2), pyo.Var(initialize=2), pyo.Var(range(others))
    m.f = pyo.Objective(expr=(m.x**2 - 1) ** 2 + 0.1 * m.y + sum(z**2 for z in m.z.values()))
    m.same = pyo.Constraint(expr=m.x == m.y)
    solver = factory("pbb", solver_options={"warm_start_init_point": "yes"})
    for start in (2, -2, 2):
        m.x = m.y = start
        solver.solve(m)
        assert m.x.value == approx(start / 2, abs=0.02)


@pytest.mark.parametrize(("guess", "start"), [(None, -1), (-7, -1), (-100, -100)])
def test_duals_set_since_the_last_solve_are_the_start(guess, start):
    m = ramp()
    m.row.set_value(m.x**2 <= 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.dual[m.row] = -7  # stated again, it is no news
    solver = NewFactory("pbb", solver_options={"warm_start_init_point": "yes"})
    solver.solve(m)
    m.dual[m.row] = guess or m.dual[m.row]
    solver.solve(m, options={"max_iter": 0}, raise_exception_on_nonoptimal_result=False)
    assert m.dual[m.row] == approx(start)


@pytest.mark.parametrize("keepfiles", [False, True])
def test_logfile_and_solnfile(tmp_path, keepfiles, request):
    request.addfinalizer(partial(setattr, TempfileManager, "tempdir", None))
    TempfileManager.tempdir = str(tmp_path)
    log, solution = tmp_path / "a.log", tmp_path / "a.sol"
    pyo.SolverFactory("pbb").solve(ramp(), logfile=log, solnfile=solution, keepfiles=keepfiles)
    assert primals(solution) == approx([1, 1])
    assert re.search(r"^Number of Iterations\.{4}: \d+$", log.read_text(), re.M)


def test_files_that_cannot_be_kept_cost_no_result(tmp_path, caplog):
    (file := tmp_path / "file").touch()
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(ramp(), solnfile=file / "a.sol"))
    assert NewFactory("pbb").solve(ramp(), working_dir=file).incumbent_objective == approx(5)
    assert [record.getMessage()[:12] for record in caplog.records] == ["pbb keeps no"] * 2


def test_working_dir(tmp_path):
    folder = tmp_path / "new"
    results = NewFactory("pbb").solve(ramp(), working_dir=folder, symbolic_solver_labels=True)
    stem = results.extra_info.base_file_name
    assert (Path(stem).parent, primals(f"{stem}.sol")) == (folder, approx([1, 1]))
    assert list(read_nl(f"{stem}.nl").variable_names) == ["x", "y"]
    pyo.SolverFactory("pbb", working_dir=folder).solve(ramp())
    assert len(list(folder.glob("*.sol"))) == 2


def test_legacy_keywords_rank_as_with_ipopt(caplog):
    solver = pyo.SolverFactory("pbb", keepfiles=True, options={"max_cpu_time": 1e6})
    assert "keywords of SolverFactory: keepfiles" in caplog.text
    limited = solver.solve(ramp(), timelimit=0, options={"max_wall_time": 1e6})
    assert limited.solver.termination_condition == "maxTimeLimit"
    results = solver.solve(ramp(), options={"max_iter": 0}, options_string="max_iter=99")
    pyo.assert_optimal_termination(results)


def test_extra_info():
    m = ramp()
    m.row.set_value(m.x**3 <= 1)
    solve = NewFactory("pbb", raise_exception_on_nonoptimal_result=False).solve
    early = solve(m, solver_options={"max_iter": 0}).extra_info
    assert (early.incumbent_objective, early.constraint_violation) == (13, 63)
    assert (early.variable_bound_violation, early.overall_nlp_error) == (0, 63)

    results = solve(m)
    info, log = results.extra_info, results.extra_info.iteration_log
    assert max(info.dual_infeasibility, info.complementarity_error, info.overall_nlp_error) < 1e-6
    assert (info.final_scaled_results["incumbent_objective"], info.return_code) == (approx(5), 0)
    assert [entry["iter"] for entry in log] == list(range(info.iteration_count + 1))
    assert (log[0]["objective"], log[0]["inf_pr"], log[0]["lg_mu"]) == (13, 63, None)
    assert f"Number of Iterations....: {info.iteration_count}\n" in results.solver_log
    assert 0 < results.timing_info["IPOPT"] < results.timing_info.wall_time
    assert "history" not in pickle.loads(pickle.dumps(info.value()))

    m.y.fix(2)
    assert solve(m, load_solutions=False).extra_info.iteration_count == 0


def test_complementarity_is_a_dual_times_its_slack():
    m = ramp()
    m.x = 0.5
    m.row.set_value(m.x**3 <= 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual[m.row] = -100
    solve = NewFactory("pbb", raise_exception_on_nonoptimal_result=False).solve
    info = solve(m, solver_options={"max_iter": 0}).extra_info
    assert info.complementarity_error == approx(100 * (1 - 0.5**3))


def test_appsi_under_its_names(tmp_path, capsys):
    before, m = pyo.SolverFactory.get_class("appsi_ipopt"), ramp()
    with stand_in_for_ipopt():
        legacy, solver = pyo.SolverFactory("appsi_ipopt"), appsi.base.SolverFactory("ipopt")
    assert pyo.SolverFactory.get_class("appsi_ipopt") is before
    results = legacy.solve(m, load_solutions=False, keepfiles=True, solnfile=tmp_path / "a.sol")
    m.solutions.load_from(results)
    assert [m.x.value, m.y.value] == primals(legacy.sol_filename()) == approx([1, 1])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.nl", "a.opt", "a.sol"]

    solver.config.stream_solver = True
    results = solver.solve(m)
    assert (results.best_feasible_objective, results.best_objective_bound) == (approx(5), -math.inf)
    assert (solver.get_duals()[m.row], solver.get_reduced_costs()[m.y]) == approx((-2, -4))
    assert "Number of Iterations" in capsys.readouterr().out

    solver.ipopt_options["max_iter"] = 0
    with pytest.raises(RuntimeError, match="maxiter"):
        solver.solve(ramp())
    solver.config.load_solution = False
    assert solver.solve(ramp()).termination_condition.name == "maxIterations"
    with pytest.raises(RuntimeError, match="valid duals"):
        solver.get_duals()


def test_appsi_takes_changes_by_hand():
    m, solver = ramp(), appsi.base.SolverFactory("pbb")
    solver.update_config.check_for_new_or_removed_constraints = False
    solver.update_config.check_for_new_objective = False
    solver.set_instance(m)
    solver.remove_constraints([m.row])
    assert (solver.solve(m).best_feasible_objective, m.row.active) == (approx(4), True)
    m.other = pyo.Objective(expr=(m.x - 7) ** 2 + m.y**2)
    solver.add_constraints([m.row])
    solver.set_objective(m.other)
    assert (solver.solve(m).best_feasible_objective, m.f.active) == (approx(36), True)


def test_appsi_takes_cuts_that_come_and_go():
    m, solver = ramp(), appsi.base.SolverFactory("pbb")
    solver.update_config.check_for_new_or_removed_constraints = False
    solver.set_instance(m)
    m.pool = pyo.Block()
    m.pool.cuts = cuts = pyo.Constraint([0, 1], rule=lambda _, i: m.x <= -i)
    cuts.deactivate()
    solver.add_constraints([cuts[1]])
    assert (solver.solve(m).best_feasible_objective, cuts.active) == (approx(13), False)
    solver.remove_constraints([cuts[1]])
    del cuts[1]
    solver.add_constraints([cuts[0]])
    assert solver.solve(m).best_feasible_objective == approx(8)
    m.pool.deactivate()
    with pytest.raises(ValueError, match=r"cuts\[0] was added, but is in no active block"):
        solver.solve(m)
    solver.remove_block(m.pool)
    assert solver.solve(m).best_feasible_objective == approx(5)
    del m.pool.cuts, cuts
    assert solver.solve(m).best_feasible_objective == approx(5)


@pytest.mark.parametrize("is_parameter", [True, False])
def test_appsi_disregards_the_bounds_of_a_fixed_variable(is_parameter):
    m, solver = ramp(), appsi.base.SolverFactory("pbb")
    solver.update_config.treat_fixed_vars_as_params = is_parameter
    m.y.domain = pyo.NonPositiveIntegers
    m.y.fix(2, skip_validation=True)
    assert solver.solve(m).best_feasible_objective == approx(2)
    assert solver.get_reduced_costs([m.y])[m.y] == approx(0 if is_parameter else -2)
    assert (m.y.fixed, m.y.value, m.y.bounds, m.y.is_integer()) == (True, 2, (-9, 0), True)


def test_the_message_is_also_where_pyomo_puts_that_of_ipopt():
    assert NewFactory("pbb").solve(ramp()).extra_info.solver_message.startswith("Converged")
