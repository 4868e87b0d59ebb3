"""Scripts that were written for IPOPT, in process and through the executable."""

import copy
import io
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from nl_files import HS071
from pyomo.common.config import ConfigDict
from pyomo.common.tempfiles import TempfileManager
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pytest import approx

from pbb_adapters.pyomo import stand_in_for_ipopt


@pytest.fixture(params=["pbb", "asl:pbb"])
def solver(request):
    return pyo.SolverFactory(request.param, solver_io="nl")


def disc(sign=1):
    """The nearest point to (2, 1) is (0.8, 0.6), where the bound on y has the multiplier 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-3, 3)), pyo.Var(bounds=(0.6, 3))
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.f = pyo.Objective(expr=sign * ((m.x - 2) ** 2 + (m.y - 1) ** 2), sense=sign)
    m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sign", [1, -1])
def test_options_and_bound_multipliers(solver, sign, tmp_path):
    m, log = disc(sign), tmp_path / "ipopt.out"
    solver.set_options("linear_solver=ma27 tol=1e-9")
    solver.set_options({"max_cpu_time": 20, "OF_mu_init": 1e-6, "print_level": 0})
    results = solver.solve(m, options={"output_file": str(log), "halt_on_ampl_error": "yes"})
    pyo.assert_optimal_termination(results)
    assert (m.ipopt_zL_out[m.y], m.ipopt_zU_out[m.y]) == approx((sign, 0))
    assert "Number of Iterations....: " in log.read_text()
    limited = solver.solve(disc(), options={"max_iter": 1}).solver
    assert (limited.termination_condition, limited.status) == ("maxIterations", "warning")


def test_ignored_options_draw_one_warning_and_mistakes_an_error(caplog):
    pyo.SolverFactory("pbb").solve(disc(), options={"linear_solver": "mumps", "mu_init": 0.1})
    assert [record.getMessage().partition(": ")[2] for record in caplog.records] == [
        "linear_solver, mu_init"
    ]
    with pytest.raises(ValueError, match="did you mean linear_solver"):
        pyo.SolverFactory("pbb").solve(disc(), options={"linear_slover": "mumps"})
    with pytest.raises(ValueError, match="option max_iter must be a number"):
        pyo.SolverFactory("pbb").solve(disc(), options={"max_iter": "many"})


def test_the_new_interface_takes_them_too():
    m = disc()
    NewFactory("pbb").solve(m, solver_options={"max_iter": 99, "mu_strategy": "adaptive"})
    assert m.ipopt_zL_out[m.y] == approx(1)


def test_results_can_be_stored(solver):
    m = disc()
    results = solver.solve(m, symbolic_solver_labels=True, file_determinism=20)
    m.solutions.store_to(results)
    assert results.solution(0).variable["x"]["Value"] == approx(0.8)
    assert (results.problem.number_of_variables, results.problem.number_of_constraints) == (2, 1)
    assert (results.solver.id, results.solver.error_rc, results.solver.time > 0) == (0, 0, True)


def test_kernel_models_blocks_and_files(solver, tmp_path):
    block = kernel.block()
    block.x = kernel.variable(ub=0.5)
    block.cost = kernel.objective((block.x - 1) ** 2)
    solver.solve(block)
    outer = pyo.ConcreteModel()
    outer.part = pyo.Block()
    outer.part.x = pyo.Var()
    outer.part.f = pyo.Objective(expr=(outer.part.x - 0.8) ** 2)
    solver.solve(outer.part)
    assert (block.x.value, outer.part.x.value) == approx((0.5, 0.8))
    (tmp_path / "a.nl").write_bytes(HS071.read_bytes())
    assert solver.solve(str(tmp_path / "a.nl")).solution(0).variable["v0"]["Value"] == 1


def test_keepfiles(solver, tmp_path, request):
    request.addfinalizer(partial(setattr, TempfileManager, "tempdir", None))
    TempfileManager.tempdir = str(tmp_path)
    solver.solve(disc())
    assert not list(tmp_path.iterdir())
    solver.solve(disc(), keepfiles=True, symbolic_solver_labels=True)
    kept = {Path(file).suffix: file.stat().st_size > 0 for file in tmp_path.iterdir()}
    assert kept == dict.fromkeys([".nl", ".sol", ".log", ".row", ".col"], True)


def test_a_stall_is_no_iteration_limit(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.f = pyo.Objective(expr=m.x**2 + pyo.Expr_if(m.x <= 1, 50, 0))  # no test holds at a jump
    results = solver.solve(m, load_solutions=False)
    assert (results.solver.id, results.solver.termination_condition != "maxIterations") == (
        510,
        True,
    )
    assert pyo.SolverFactory("pbb").solve(m).solver.termination_condition == "minStepLength"
    assert m.x.value == approx(1)


def test_pickles_and_copies_keep_their_options(solver):
    solver.options["max_iter"] = 1
    solver.solve(disc())
    for twin in (pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)):
        assert twin.solve(disc()).solver.termination_condition == "maxIterations"


def test_config_and_options_are_one():
    solver = pyo.SolverFactory("pbb", executable="/no/such/ipopt", options={"maxiter": 1})
    assert solver.config.solver_options["maxiter"] == 1
    solver.config.solver_options["maxiter"] = 500
    solver.config.writer_config.linear_presolve = True
    m = disc()
    m.z = pyo.Var()
    m.link = pyo.Constraint(expr=m.z == 2 * m.x)
    pyo.assert_optimal_termination(solver.solve(m))
    assert (m.x.value, m.z.value) == approx((0.8, 1.6))
    solver.options = {"maxiter": 2}
    assert solver.config.solver_options.value() == {"maxiter": 2}


def test_standing_in_is_reversible():
    before = [factory.get_class("ipopt") for factory in (pyo.SolverFactory, NewFactory)]
    with stand_in_for_ipopt():
        pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(disc()))
        assert NewFactory("ipopt").solve(disc()).incumbent_objective == approx(1.6)
    assert before == [factory.get_class("ipopt") for factory in (pyo.SolverFactory, NewFactory)]


@pytest.mark.parametrize("name", ["ipopt", "appsi_ipopt"])
def test_mindtpy(name):
    """By enumeration, k = 3 and x = sqrt(7)."""
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(bounds=(0, 5), initialize=1), pyo.Var(domain=pyo.Integers, bounds=(0, 4))
    m.disc = pyo.Constraint(expr=m.x**2 + m.k**2 <= 16)
    m.f = pyo.Objective(expr=-m.x - m.k)
    with stand_in_for_ipopt():
        pyo.SolverFactory("mindtpy").solve(
            m, strategy="OA", nlp_solver=name, mip_solver="appsi_highs"
        )
    assert pyo.value(m.f) == approx(-3 - math.sqrt(7))


def test_parmest():
    """Its own example, whose estimates its documentation gives."""
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment

    data = pd.DataFrame({"hour": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19.0, 16.0, 15.6, 19.8]})
    experiments = [RooneyBieglerExperiment(row) for _, row in data.iterrows()]
    with stand_in_for_ipopt():
        theta = parmest.Estimator(experiments, obj_function="SSE").theta_est()[1]
    assert (theta["asymptote"], theta["rate_constant"]) == approx((19.1426, 0.5311), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "test"),
    [
        ({"dual_inf_tol": 1e-7}, "gtol = 1e-07;"),
        ({"dual_inf_tol": 1, "constr_viol_tol": 1e-4}, "1e-05; feasibility and"),
        ({"tol": 1e-6, "dual_inf_tol": 1e-7}, "IPOPT's test holds"),
    ],
)
def test_unscaled_tolerances_alone_only_tighten(options, test):
    assert test in pyo.SolverFactory("pbb").solve(disc(), options=options).solver.message


def test_a_constant_constraint_has_a_dual(solver):
    m = disc()
    m.dual, m.z = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Var(initialize=1)
    m.z.fix()
    m.idle = pyo.Constraint(expr=m.z <= 3)
    solver.solve(m)
    assert (m.dual[m.idle], m.dual[m.disc]) == approx((0, -1.5))


def test_options_are_read_and_copied_as_a_bunch(solver):
    solver.options["max_iter"] = 7
    saved = solver.options.copy()
    solver.options["max_iter"] = 8
    assert (saved["max_iter"], solver.options.max_cpu_time) == (7, None)


def test_the_suffix_of_a_sub_block_is_filled():
    m = pyo.ConcreteModel()
    m.part = disc()
    m.part.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("pbb").solve(m)
    assert m.part.dual[m.part.disc] == approx(-1.5)


def test_threads_may_share_a_solver():
    solver = pyo.SolverFactory("pbb")

    def nearest(target):
        m = pyo.ConcreteModel()
        m.x = pyo.Var()
        m.f = pyo.Objective(expr=pyo.cosh(m.x - target))
        solver.solve(m)
        return m.x.value

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(nearest, range(12))) == approx(range(12), abs=1e-5)


def test_the_keywords_and_config_of_the_new_interface_work_in_the_legacy_one():
    solver, stream, m = pyo.SolverFactory("pbb"), io.StringIO(), disc()
    solver.config.timer, keywords = HierarchicalTimer(), ConfigDict(implicit=True)
    keywords["timelimit"], keywords["options"] = 50, {"gtol": 1e-7}
    solver.set_options(keywords)
    assert (solver.config.time_limit, solver.options.gtol, solver.is_persistent()) == (50, 1e-7, 0)
    timing = solver.solve(disc(), tee=[stream]).timing_info
    assert "Converged" in stream.getvalue() and {*timing["timer"].timers} == {"translate", "solve"}
    with pytest.raises(NoOptimalSolutionError, match="maxiter"):
        solver.solve(m, False, True, *[None] * 6, {"maxiter": 1}, False, False, True)
    assert m.x.value is None


def test_the_users_own_sol_file_is_left_alone(tmp_path):
    disc().write(str(tmp_path / "mine.nl"))
    (tmp_path / "mine.sol").write_text("precious")
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(tmp_path / "mine.nl"))
    assert (tmp_path / "mine.sol").read_text() == "precious"


def test_the_new_interface_takes_an_executable_and_knows_every_linear_solver():
    solver = NewFactory("pbb", executable="ipopt")
    assert solver.solve(disc()).incumbent_objective == approx(1.6)
    assert solver.has_linear_solver("ma27") and pyo.SolverFactory("pbb").has_linear_solver("ma27")
