"""The paper's functions and families are the ones that its experiments use."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from problems_cute import catalogue, load

# Worked out from the formulas, at the default size.
START_VALUES = {
    1: 5050 / 16 + 0.01,
    2: 2,
    3: 100 * 2.728**2 + 2.2**2,
    4: 50 * 50.5,
    5: 16 + 5049 * 45**2,
    6: 8,
    7: 98 * 201 * 9,
    15: 50 * 416,
    16: 50 * 106,
    17: 50 * (100 * 2.728**2 + 2.2**2),
    18: 25 * 215,
    19: 25 * 24.2,
    20: 50 * (1.3**2 + 1.89**2 + 2.137**2),
    21: 99 * (1 - np.sin(1)) ** 2,
    22: 4900,
    23: 5 * 24.2 + 4 * 484,
    24: 50 * 11.25 * np.exp(-3),
    25: 100 * 585,
    26: 99 * (2 + np.sin(2)),
    27: 9 + 99 * 576,
    28: 4 + 99 * 400,
    29: 5050 / 4 + 25,
    30: 2500 + 50.5 / 4,
    31: 4950 / 4 + 98 * 2.25,
    32: 2000 * 2001 * 4001 / 6,
    33: 100 * 101 * 201 / 6,
}


def hessian(problem):
    return np.array([problem.jac(problem.x_min + step) for step in np.eye(problem.n)])


def test_sizes_and_bounds():
    entries = catalogue("paper")
    unusual = {entry.name[6:]: entry.default_n for entry in entries if entry.default_n != 100}
    assert unusual == {"P3": 2, "P19": 50, "P22": 50, "P23": 10, "P32": 2000}
    assert [entry.name for entry in entries if entry.kind == "bounds"] == ["paper/P26"]


@pytest.mark.parametrize(("number", "value"), START_VALUES.items())
def test_value_at_the_start(number, value):
    problem = load(f"paper/P{number}")
    assert problem.fun(problem.x0) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize(("number", "letter"), list(enumerate("IJKLMNP", start=8)))
def test_dixmaan_is_cutests_when_three_divides_n(number, letter):
    ours, theirs = load(f"paper/P{number}", 30), load(f"DIXMAAN{letter}", 30)
    assert_array_equal(ours.jac(ours.x0), theirs.jac(theirs.x0))


def test_dixmaan_rounds_its_third_down():
    problem, ramp = load("paper/P8"), np.arange(1, 101) / 100
    expected = 1 + 4 * ramp @ ramp + 0.125 * (66 * 64 + 4 * ramp[:33] @ ramp[:33])
    assert problem.fun(problem.x0) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("c", [100, 1e5])
def test_rosenbrock_family(c):
    problem = load("paper/rosenbrock", c=c)
    assert problem.fun(problem.x0) == pytest.approx(c * 0.44**2 + 2.2**2)
    assert_array_equal(problem.x_min, [1, 1])


@pytest.mark.parametrize(
    ("spectrum", "counts"),
    [
        (2, [10, 0, 40]),
        (3, [25, 0, 25]),
        (4, [40, 0, 10]),
        (5, [10, 30, 10]),
        (6, [10, 0, 40]),
        (7, [40, 0, 10]),
    ],
)
def test_quadratic_has_its_eigenvalues_in_the_right_bands(spectrum, counts):
    eigenvalues = np.linalg.eigvalsh(hessian(load("paper/quadratic", 50, spectrum=spectrum)))
    assert np.histogram(eigenvalues, [0, 100, 5000, np.inf])[0].tolist() == counts


@pytest.mark.parametrize(("spectrum", "low"), [(2, 4), (4, 16), (6, 10), (7, 10)])
def test_bands_are_a_share_of_n_or_a_fixed_count(spectrum, low):
    eigenvalues = np.linalg.eigvalsh(hessian(load("paper/quadratic", 20, spectrum=spectrum)))
    assert np.sum(eigenvalues < 100) == low


@pytest.mark.parametrize("spectrum", range(1, 8))
def test_quadratic_is_rotated_and_has_condition_number_kappa(spectrum):
    problem = load("paper/quadratic", 30, spectrum=spectrum, kappa=1e3)
    matrix = hessian(problem)
    assert_allclose(np.linalg.eigvalsh(matrix)[[0, -1]], [1, 1e3], rtol=1e-10)
    assert_allclose(matrix, matrix.T, atol=1e-9)
    assert np.all(matrix != 0)
    assert not problem.x0.any() and np.abs(problem.x_min).max() <= 10


def test_quadratic_is_never_dense():
    problem = load("paper/quadratic", 200_000)
    assert problem.jac(problem.x0).shape == (200_000,)


def test_boundary_value_matrix():
    problem = load("paper/bvp", 20)
    expected = (2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)) / (11 / 20) ** 2
    assert_allclose(hessian(problem), expected, atol=1e-12)
    assert_array_equal(problem.x0, 1)
