"""The seeded problems are repeatable, and the nonconvex ones are what they claim."""

import numpy as np
import pytest

from problems_cute import catalogue, load, names

RANDOM = [e.name for e in catalogue() if "seed" in e.parameters and e.name != "obstacle"]


def fingerprint(name, **parameters):
    problem, x = load(name, 400, **parameters), np.sin(np.arange(400)) + (name == "emission")
    return problem.fun(x) + sum(np.sum(constraint.A @ x) for constraint in problem.constraints)


@pytest.mark.parametrize("name", RANDOM)
def test_the_seed_decides_the_data(name):
    assert fingerprint(name) == fingerprint(name, seed=0) != fingerprint(name, seed=1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("denoise", 296.0491420600039),
        ("logistic", 502.7406013559372),
        ("nnls", 2214.5028944734245),
        ("obstacle", 218.79615049600707),
    ],
)
def test_benchmark_workloads_keep_their_data(name, value):
    assert fingerprint(name, seed=3) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("name", names("application"))
def test_negative_curvature_where_the_description_says_nonconvex(name):
    problem = load(name, 100)
    rows = [problem.jac(step) - problem.jac(-step) for step in 1e-5 * np.eye(100)]
    least = np.linalg.eigvalsh(np.array(rows) / 2e-5)[0]
    assert (least < -1e-3) == ("nonconvex" in problem.description)
