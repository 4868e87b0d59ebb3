"""The plugin in process and the executable, which must behave alike."""

import io
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pytest import approx

import pbb_adapters.pyomo  # noqa: F401
import problems_cute


@pytest.fixture(params=["pbb", "asl:pbb"])
def solver(request):
    return pyo.SolverFactory(request.param)


def outcome(results):
    return str(results.solver.termination_condition)


def model_of(objective, bounds=(None, None), sense=pyo.minimize, rows=lambda x, y: []):
    """Two variables with no start values."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    model.goal = pyo.Objective(expr=objective(model.x, model.y), sense=sense)
    model.rows = pyo.ConstraintList()
    for row in rows(model.x, model.y):
        model.rows.add(row)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def rosenbrock():
    return problems_cute.load("ROSENBR").pyomo_model()


@pytest.mark.parametrize("sign", [1, -1])
def test_signs_of_duals_and_reduced_costs(solver, sign):
    model = model_of(
        lambda x, y: sign * ((x - 3) ** 2 + (y - 3) ** 2),
        bounds=(None, 1),
        sense=pyo.minimize if sign > 0 else pyo.maximize,
        rows=lambda x, y: [x + 4 * y <= 1, x - y >= -9],
    )
    assert outcome(solver.solve(model)) == "optimal"
    assert (model.x.value, model.y.value) == approx((1, 0), abs=1e-8)
    assert [model.dual[row] for row in model.rows.values()] == approx([-1.5 * sign, 0], abs=1e-7)
    assert (model.rc[model.x], model.rc[model.y]) == approx((-2.5 * sign, 0), abs=1e-7)


def test_blocks_fixed_variables_parameters_and_repeated_solves(solver):
    model = pyo.ConcreteModel()
    model.target = pyo.Param(mutable=True, initialize=2)
    model.part = pyo.Block("ab")
    for block in model.part.values():
        block.x = pyo.Var([1, 2], bounds=(0, 5))
    (model.part["a"].x[1]).fix(1)
    x = [variable for block in model.part.values() for variable in block.x.values()]
    model.goal = pyo.Objective(expr=sum((v - model.target * x[0]) ** 2 for v in x))
    for target, expected in ((2, 2), (7, 5)):
        model.target = target
        pyo.assert_optimal_termination(solver.solve(model))
        assert [v.value for v in x] == approx([1, *[expected] * 3])


def test_options_hold_for_one_call_only(solver):
    model = rosenbrock()
    results = solver.solve(model, options={"rule": "abbmin", "window": 3, "maxiter": 2})
    assert (outcome(results), "maxiter" in results.solver.message) == ("maxIterations", True)
    assert outcome(solver.solve(model)) == "optimal"
    assert model.x[1].value == approx(1, abs=1e-7)


def test_both_routes_take_the_same_steps():
    models = {name: rosenbrock() for name in ("pbb", "asl:pbb")}
    for name, model in models.items():
        solver = pyo.SolverFactory(name)
        solver.options["rule"] = "bbq"
        solver.solve(model, options={"gtol": 1e-2, "newton": False})
    assert models["pbb"].x[0].value == models["asl:pbb"].x[0].value != approx(1, abs=1e-9)


def test_load_solutions_false(solver):
    model = rosenbrock()
    results = solver.solve(model, load_solutions=False)
    assert model.x[0].value == -1.2
    model.solutions.load_from(results)
    assert model.x[0].value == approx(1)


def test_scaling_suffix_preconditions(solver):
    model = model_of(lambda x, y: (x / 1e6 - 1) ** 2 + (y * 1e3 - 1) ** 2)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.goal] = 7.0
    model.scaling_factor[model.x], model.scaling_factor[model.y] = 1e-6, 1e3
    assert outcome(solver.solve(model, options={"maxiter": 3})) == "optimal"
    assert (model.x.value, model.y.value) == approx((1e6, 1e-3))


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda: model_of(lambda x, y: x + y), "unbounded"),
        (lambda: model_of(lambda x, y: x * y, bounds=(2, 1)), "infeasible"),
        (lambda: model_of(lambda x, y: x, rows=lambda x, y: [x**2 + y**2 <= -1]), "infeasible"),
    ],
)
def test_failures(solver, model, expected):
    assert outcome(solver.solve(model())) == expected


@pytest.mark.parametrize(
    ("objective", "bounds", "solution"),
    [
        (lambda x, y: x - pyo.log(x) + y - 2 * pyo.sqrt(y), (None, None), (1, 1)),
        (lambda x, y: 0.6 * x - x**0.6 + (y - 1) ** 2, (0, None), (1, 1)),
        (lambda x, y: x * pyo.log(x) + 1 / y + y, (0, 9), (0.36787944, 1)),
        (lambda x, y: x - pyo.log(x - 50) - y - pyo.log(-y), (None, None), (51, -1)),
        (lambda x, y: -x * y, (0, 2), (2, 2)),  # the start is a saddle
    ],
)
def test_start_without_a_value_or_a_slope(objective, bounds, solution):
    model = model_of(objective, bounds)
    assert outcome(pyo.SolverFactory("pbb").solve(model)) == "optimal"
    assert (model.x.value, model.y.value) == approx(solution, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "lowest"),
    [
        (lambda: model_of(lambda x, y: x * y, (-1, 1)), -1),
        (lambda: model_of(lambda x, y: x + (y**2 - 1) ** 2, (0, 2)), 0),
        (lambda: model_of(lambda x, y: -x * y, (0, None), rows=lambda x, y: [x + y <= 10]), -25),
    ],
)
def test_start_on_a_saddle(model, lowest):
    assert pyo.SolverFactory("pbb").solve(model()).problem.upper_bound == approx(lowest, abs=1e-7)


def test_keywords_of_the_legacy_interface(solver, tmp_path):
    model, log = model_of(lambda x, y: 0, rows=lambda x, y: [x + y == 1]), tmp_path / "log"
    model.goal.deactivate()
    given = {"options": {"x_scale": [1, 2], "maxtime": None}, "options_string": "rule=bb1"}
    results = solver.solve(model, load_solutions=False, suffixes=["rc"], logfile=str(log), **given)
    model.solutions.load_from(results)
    assert (model.x.value, model.y.value) == approx((0.2, 0.8))  # the nearest, in scaled units
    assert "Converged" in log.read_text()


def test_infinite_reduced_cost(solver):
    model = model_of(lambda x, y: pyo.sqrt(x) + y, (0, 1))
    solver.solve(model)
    assert (model.x.value, model.rc[model.x]) == (0, float("inf"))


def test_messages_about_infinity():
    solver = pyo.SolverFactory("pbb")
    assert outcome(solver.solve(model_of(lambda x, y: pyo.log(x) + y, (0, 1)))) == "unbounded"
    model = model_of(lambda x, y: y - pyo.log(x), (0, None))
    assert "seems unbounded" in solver.solve(model).solver.message
    model.x.value = float("nan")
    with pytest.raises(ValueError, match="start value of x is nan"):
        solver.solve(model)


def test_minimum_on_a_bound_where_the_model_is_not_defined():
    model = model_of(lambda x, y: x * pyo.sqrt(x) + x + (y - 2) ** 4, (0, None))
    assert outcome(pyo.SolverFactory("pbb").solve(model)) == "optimal"
    assert (model.x.value, model.y.value) == approx((0, 2), abs=1e-2)


def test_hopeless_start_names_the_operation_and_the_variable():
    model = model_of(lambda x, y: x**2 + pyo.log(y), bounds=(-2, -1))
    results = pyo.SolverFactory("pbb").solve(model)
    assert (outcome(results), model.y.value) == ("error", None)
    assert (
        "log(-1) has no finite value in the objective (it depends on y)" in results.solver.message
    )


def test_nothing_to_solve():
    solver = pyo.SolverFactory("pbb")
    model = model_of(lambda x, y: x + y, bounds=(0, 5), rows=lambda x, y: [x - y == 0])
    model.x.fix(2), model.y.fix(2)
    results = solver.solve(model)
    assert (outcome(results), results.problem.upper_bound) == ("optimal", 4)
    model.y.fix(3)  # which violates the row
    assert outcome(solver.solve(model)) == "infeasible"
    model.y.unfix(), model.x.fix(9)  # outside its bounds
    assert outcome(solver.solve(model)) == "infeasible"
    assert (
        outcome(solver.solve(model_of(lambda x, y: 3, rows=lambda x, y: [x + y == 1]))) == "optimal"
    )
    assert outcome(solver.solve(pyo.ConcreteModel())) == "optimal"


@pytest.mark.parametrize(("value", "cause"), [(None, "y"), (0, "log|domain|positive input")])
def test_variable_fixed_at_a_useless_value(value, cause):
    model = model_of(lambda x, y: x**2 * pyo.log(y))
    model.y.fix(value)
    with pytest.raises(ValueError, match=cause):
        pyo.SolverFactory("pbb").solve(model)


def test_long_chain_of_named_expressions():
    model = pyo.ConcreteModel()
    model.x, model.link = pyo.Var(), pyo.Expression(range(400))
    last = model.x
    for link in model.link.values():
        link.set_value(0.999 * last + 0.001 * pyo.sin(model.x))
        last = link
    model.goal = pyo.Objective(expr=(last - 0.5) ** 2)
    assert pyo.SolverFactory("pbb").solve(model).problem.upper_bound == approx(0, abs=1e-14)


def test_integers_and_unknown_options_are_refused():
    model = rosenbrock()
    with pytest.raises(ValueError, match="did you mean gtol"):
        pyo.SolverFactory("pbb").solve(model, options={"gtoll": 1})
    model.x[1].domain = pyo.Integers
    with pytest.raises(ValueError, match=r"integer.*fix or relax x\[1\]"):
        pyo.SolverFactory("pbb").solve(model)


def test_new_interface():
    solver, model, log = NewFactory("pbb"), rosenbrock(), io.StringIO()
    results = solver.solve(model, rule="abb", solver_options={"history": True}, tee=log)
    assert results.solution_status == SolutionStatus.optimal
    assert results.incumbent_objective == approx(0, abs=1e-15)
    assert len(results.extra_info.history["fun"]) == results.extra_info.iteration_count + 1
    assert "Converged" in log.getvalue()

    with pytest.raises(NoOptimalSolutionError, match="maxiter"):
        solver.solve(rosenbrock(), options={"maxiter": 1})
    solver.config.raise_exception_on_nonoptimal_result = False
    results = solver.solve(rosenbrock(), time_limit=0)
    assert results.termination_condition == TerminationCondition.maxTimeLimit
    assert results.solution_status == SolutionStatus.feasible
    with pytest.raises(NoSolutionError, match="unbounded"):
        solver.solve(model_of(lambda x, y: x + y))


def test_legacy_time_limit_and_tee(capsys):
    results = pyo.SolverFactory("pbb").solve(
        rosenbrock(), timelimit=0, tee=True, report_timing=True
    )
    assert outcome(results) == "maxTimeLimit"
    assert "maxtime" in capsys.readouterr().out


def test_with_no_import_and_what_an_import_loads():
    script = """
import sys
import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.x = pyo.Var()
model.goal = pyo.Objective(expr=(model.x - 2) ** 2)
pyo.SolverFactory("pbb").solve(model)
print(round(model.x.value, 6), "pbb_adapters" in sys.modules)
"""
    light = "import sys; from pbb_adapters import *\n"
    light += "print({'pyomo', 'cyipopt', 'matplotlib'} & set(sys.modules))"
    for code, output in ((script, "2.0 False\n"), (light, "set()\n")):
        assert subprocess.check_output([sys.executable, "-c", code], text=True) == output
