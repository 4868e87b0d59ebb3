"""The CUTEst problems agree with values computed by S2MPJ."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from problems_cute import catalogue, load, names

REFERENCE = defaultdict(dict)
for line in Path(__file__).with_name("cutest_values.txt").read_text().splitlines():
    if not line.startswith("#"):
        problem_name, quantity, *numbers = line.split()
        REFERENCE[problem_name][quantity] = np.array(numbers, dtype=float)


def assert_matches(vector, pattern, tolerance):
    expected = np.resize(pattern, vector.size)
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    assert_allclose(vector, expected, rtol=tolerance, atol=tolerance * scale)


def test_the_collection_is_the_reference_set():
    assert len(REFERENCE) == 75
    assert sorted(names("cutest")) == sorted(REFERENCE)


@pytest.mark.parametrize("name", REFERENCE)
def test_agrees_with_the_reference(name):
    reference = REFERENCE[name]
    problem = load(name, n=int(reference["n"][0]))
    assert_matches(problem.x0, reference["x0"], 1e-12)
    assert (problem.bounds is not None) == ("lower" in reference)
    if problem.bounds is not None:
        assert_matches(problem.bounds.lb, reference["lower"], 1e-12)
        assert_matches(problem.bounds.ub, reference["upper"], 1e-12)
    shift = 0.1 * np.sin(np.arange(1, problem.n + 1))
    for point in (0, 1):
        value, gradient = problem.value_and_gradient(problem.x0 + point * shift)
        assert value == pytest.approx(reference[f"f{point}"][0], rel=1e-11, abs=1e-14)
        assert_matches(gradient, reference[f"g{point}"], 1e-11)


def test_default_sizes_are_near_1000_unless_the_definition_forbids():
    others = {e.name: e.default_n for e in catalogue("cutest") if not 999 <= e.default_n <= 1024}
    planar = ["BEALE", "CUBE", "DENSCHNF", "HIMMELBCLS", "HIMMELBG", "ROSENBR"]
    assert others == {"CHNROSNB": 50, "PENALTY2": 200} | dict.fromkeys(planar, 2)


def test_penalty2_is_finite_at_its_largest_size():
    problem = load("PENALTY2", n=3500)
    assert np.isfinite(problem.fun(problem.x0))
