"""Solving the corpus, against IPOPT's objective values."""

import numpy as np
import pytest
from nl_files import CORPUS, EXPECTED, MODELS, SOLVED, needs_corpus

from pbb_adapters import NLError, Status, read_nl, solve_nl

pytestmark = needs_corpus


def assert_optimality_conditions(model, res):
    """Recompute the test from the model alone."""
    x, sign, rows = res.x, -1 if model.maximize else 1, model.constraints(res.x)
    assert res.fun == model.objective(x)
    assert np.all((model.lower <= x) & (x <= model.upper))
    above, below = rows - model.constraint_lower, model.constraint_upper - rows
    assert np.all(np.minimum(above, below) >= -1e-6)
    assert np.all(above[sign * res.duals > 0] <= 1e-6)
    assert np.all(below[sign * res.duals < 0] <= 1e-6)
    gradient = sign * (model.gradient(x) - model.jacobian(x).T @ res.duals)
    limit = 1e-5
    if res.criterion == "precision":  # the next float may have as large a gradient
        limit = 100 * np.abs(model.gradient(np.nextafter(x, np.inf)) - model.gradient(x)).max()
    assert np.abs(np.clip(gradient, x - model.upper, x - model.lower)).max() <= limit


# These have many local minima, and rounding decides which of them a run finds.
MULTIMODAL = {
    f"uno_{name}.nl" for name in ("broydn7d", "chainwoo", "explin", "noncvxu2", "qrtquad")
}


@pytest.mark.parametrize(("constrained", "total", "target"), [(False, 70, 69), (True, 46, 42)])
def test_reaches_ipopt_with_no_false_success(constrained, total, target):
    reached = {}
    for name, about in EXPECTED.items():
        ipopt = about["ipopt"] or {"status": ""}
        if ipopt["status"].startswith("Optimal") and (about["m"] > 0) == constrained:
            try:
                model = read_nl(CORPUS / name)
            except NLError:
                reached[name] = False
                continue
            res = solve_nl(model, maxfun=30_000)
            if res.success:
                assert_optimality_conditions(model, res)
            gap = (res.fun - ipopt["objective"]) * (-1 if model.maximize else 1)
            as_low = gap <= 1e-5 * max(1, abs(ipopt["objective"]))
            reached[name] = res.success and (as_low or name in MULTIMODAL)
    assert len(reached) == total
    assert sum(reached.values()) >= target, [name for name in reached if not reached[name]]


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("mp_unbounded.nl", Status.UNBOUNDED),
        ("uno_static3.nl", Status.UNBOUNDED),
        ("amplnlreader_hs6max.nl", Status.UNBOUNDED),
        ("scip_commonexpr1.nl", Status.INFEASIBLE),
    ],
)
def test_fails_as_ipopt_does(name, status):
    assert solve_nl(CORPUS / name).status == status


QUICK = ["acopf_30", "book_disease", "dae_car", "dae_laplace", "mo_pooling", "parmest_reactor"]
QUICK += ["parmest_rooney", "sens_hiv", "uno_camcge", "uno_chemrcta", "uno_qpcboei1"]
QUICK += ["nd_apollo_fuel", "uno_discs"]


@pytest.mark.skipif(not SOLVED, reason="PBB_NL_MODELS names no folder")
@pytest.mark.parametrize("name", QUICK)
def test_models_reach_the_objective_of_ipopt(name):
    model = read_nl(MODELS / f"{name}.nl")
    res = solve_nl(model, maxiter=1000)
    assert res.success, res.message
    assert_optimality_conditions(model, res)
    assert res.fun == pytest.approx(SOLVED[f"{name}.nl"]["objective"], rel=1e-4, abs=1e-6)
