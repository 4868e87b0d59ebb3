"""SciPy's own tests, with PBB in the place of SciPy's method."""

from pathlib import Path

import pytest
import scipy.optimize
from foreign import run_pytest
from scipy.optimize import minimize

from pbb_adapters import pbb

FOLDER = Path(scipy.optimize.__file__).parent / "tests"

pytestmark = pytest.mark.skipif(
    tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 17),
    reason="the names are those of SciPy 1.17",
)

LBFGSB_TESTS = {
    "test_optimize.py::TestOptimizeSimple::": [
        "test_minimize_l_bfgs_b",
        "test_minimize_l_bfgs_maxls",
        "test_minimize_tol_parameter",
        "test_minimize_callback_copies_array",
        "test_no_increase",
        "test_respect_maxiter",
        "test_initial_step_scaling",
        "test_nan_values",
        "test_duplicate_evaluations",
        "test_callback_stopiteration",
        "test_minimize_invalid_bounds",
    ],
    "test_optimize.py::TestLBFGSBBounds::": [
        "test_minimize_l_bfgs_b_bounds",
        "test_minimize_l_bfgs_b_incorrect_bounds",
        "test_minimize_l_bfgs_b_bounds_FD",
    ],
    "test_optimize.py::TestOptimizeResultAttributes::": ["test_attributes_present"],
    "test_optimize.py::TestWorkers::": ["test_smoke", "test_equal_bounds"],
    "test_optimize.py::": [
        "test_minimize_with_scalar",
        "test_result_x_shape_when_len_x_is_one",
        "test_minimize_maxiter_noninteger",
        "test_x_overwritten_user_function",
    ],
    "test_lbfgsb_setulb.py::": ["test_gh_issue18730"],
}


def redirected(folder, method, tests):
    """Run the tests, and return the names of those that reached PBB."""
    nodes = [f"{FOLDER / prefix}{name}" for prefix, names in tests.items() for name in names]
    output = run_pytest(folder, "-p", "scipy_redirect", f"--redirect={method}", *nodes)
    return {line.split()[1] for line in output.splitlines() if line.startswith("redirected ")}


def test_in_the_place_of_lbfgsb(tmp_path):
    expected = {name for names in LBFGSB_TESTS.values() for name in names}
    assert len(expected) == 22
    assert redirected(tmp_path, "l-bfgs-b", LBFGSB_TESTS) == expected


def test_in_the_place_of_slsqp(tmp_path):
    """Those left out demand more digits than the default tolerances promise."""
    left_out = "not (unbounded_approximated or test_infeasible_initial or nested_minimization)"
    plugin = ["-p", "scipy_redirect", "--redirect=slsqp"]
    output = run_pytest(tmp_path, *plugin, str(FOLDER / "test_slsqp.py"), "-k", left_out)
    assert output.count("redirected ") >= 23


@pytest.mark.parametrize("exact", [True, False])
def test_problems_of_trust_constr(exact):
    """Its tests insist on its own status codes, so only their problems are borrowed."""
    from scipy.optimize.tests.test_minimize_constrained import TestTrustRegionConstr as suite

    for problem in suite.list_of_problems:
        jac = problem.grad if exact or problem.grad is True else None
        given = {"jac": jac, "bounds": problem.bounds}
        res = minimize(problem.fun, problem.x0, constraints=problem.constr, method=pbb, **given)
        assert res.success, (problem, res.message)
        if problem.x_opt is not None:
            assert res.x == pytest.approx(problem.x_opt, abs=1e-4), problem
