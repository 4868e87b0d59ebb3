"""The quadratic programs of SQP, against their KKT conditions and linear programming."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from pbb_adapters.foundation.core.budget import Budget
from pbb_adapters.methods.sqp.active_set import DualActiveSet

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # which the driver silences


def test_any_guess_leads_to_the_kkt_point_or_to_no_point():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(200):
        n, m = rng.integers(1, 8), rng.integers(1, 14)
        normals, gradient = rng.integers(-2, 3, (m, n)) + 0.0, 5 * rng.standard_normal(n)
        values = normals @ rng.standard_normal(n) + rng.choice([0, 3]) * rng.standard_normal(m)
        lower, upper = values + [[-1], [1]] * rng.choice([0, 1, np.inf], (2, m))
        solver, guess = DualActiveSet(gradient, normals, Budget()), rng.integers(-1, 2, m) + 0.0
        solution = solver.solve(lower, upper, np.full(m, 1e-13), guess)
        limits = np.clip(np.r_[upper, -lower], -1e9, 1e9)
        feasible = linprog(0 * gradient, np.r_[normals, -normals], limits, bounds=(None, None))
        assert (solution is not None) == feasible.success
        outcomes.add(feasible.success)
        if solution is not None:
            z, multipliers, _ = solution
            assert np.all((lower - 1e-9 <= normals @ z) & (normals @ z <= upper + 1e-9))
            assert_allclose(gradient + z + multipliers @ normals, 0, atol=1e-9)
            gaps = np.where(multipliers > 0, upper, lower) - normals @ z
            assert_allclose(gaps[multipliers != 0], 0, atol=1e-9)
    assert outcomes == {True, False}
