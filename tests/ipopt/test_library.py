"""Every library problem, and every rule on a sample, against IPOPT."""

import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize

import pbb_adapters.pyomo  # noqa: F401
import problems_cute
from pbb_adapters import verify

pytestmark = pytest.mark.ipopt

SAMPLE = {"ROSENBR": 2, "DIXMAANL": 30, "TORSION1": 64, "HS71": 4, "control": 30}


@pytest.mark.parametrize("entry", problems_cute.catalogue(), ids=lambda entry: entry.name)
def test_every_problem(entry):
    # With exact Hessians, IPOPT climbs over each of the humps in turn, and runs out of iterations.
    report = verify(entry.name, n=entry.nearest_size(2 if entry.name == "GENHUMPS" else 20))
    # A nonconvex problem may lead the two to different minima. IPOPT has then confirmed ours.
    assert report.verdict in ("agree", "different-minimum"), str(report)
    assert report.pbb.within(1e-5, 1e-6)


@pytest.mark.parametrize("name", SAMPLE)
def test_every_rule_through_scipy_and_pyomo(name, rule, method):
    problem = problems_cute.load(name, SAMPLE[name])
    given = {"bounds": problem.bounds, "constraints": problem.constraints}
    res = minimize(problem.value_and_gradient, problem.x0, jac=True, method=method, **given)
    assert verify(problem, answer=res).verdict == "agree"

    model = problem.pyomo_model()
    pyo.assert_optimal_termination(pyo.SolverFactory("pbb").solve(model, options={"rule": rule}))
    assert verify(problem, answer=[x.value for x in model.x.values()]).verdict == "agree"
