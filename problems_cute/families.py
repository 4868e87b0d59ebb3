"""The parameterised problems of the PBB paper's experiments."""

import numpy as np

from problems_cute.cutest.rosenbrock import rosenbr
from problems_cute.entry import FAMILY, ONLY_TWO, SEED, Parameter, Sizes
from problems_cute.formula import Array, Definition, Evaluation, Math, second_difference

FAMILY.add(
    "paper/rosenbrock",
    "Rosenbrock's valley with walls of steepness c",
    ONLY_TWO,
    c=Parameter(100.0, least=0),
)(rosenbr)


def _eigenvalues(n: int, spectrum: int, kappa: float, rng: np.random.Generator) -> Array:
    """Draw v[1] = 1, v[2], ..., v[n] = kappa uniformly from the bands of the paper's table."""
    if spectrum == 1:
        values = rng.uniform(1, kappa, n)
    else:
        if kappa < 200:
            raise ValueError(f"kappa must be at least 200 for spectrum {spectrum}, not {kappa:g}")
        low_end = {2: n // 5, 3: n // 2, 4: 4 * n // 5, 5: n // 5, 6: 10, 7: n - 10}[spectrum]
        middle_end = 4 * n // 5 if spectrum == 5 else low_end
        band = np.searchsorted([low_end, middle_end], np.arange(n), side="right")
        edges = np.array([1, 100, kappa / 2, kappa])
        values = rng.uniform(edges[band], edges[band + 1])
    values[0], values[-1] = 1, kappa
    return values


@FAMILY.add(
    "paper/quadratic",
    "Random convex quadratic with one of seven spectra and condition number kappa",
    Sizes(2),
    spectrum=Parameter(1, least=1, most=7),
    kappa=Parameter(1e4, least=1),
    seed=SEED,
)
def random_quadratic(n: int, spectrum: int, kappa: float, seed: int) -> Definition:
    """(x - x*)' Q diag(v) Q' (x - x*) / 2, where Q = H3 H2 H1 and H = I - 2 w w'."""
    rng = np.random.default_rng(seed)
    x_min = rng.uniform(-10, 10, n)
    normals = rng.standard_normal((3, n))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    eigenvalues = _eigenvalues(n, spectrum, kappa, rng)
    # Q = I - sum u w', where each u is 2 w sent through the later reflections. In this form a
    # model holds three linear forms side by side instead of nested in one another.
    images = 2 * normals
    for later in (1, 2):
        images[:later] -= 2 * np.outer(images[:later] @ normals[later], normals[later])

    def formula(x: Array, math: Math) -> Evaluation:
        rotated = error = x - x_min
        for normal, image in zip(normals, images, strict=True):
            rotated = rotated - normal * math.dot(image, error)
        yield 0.5 * math.dot(eigenvalues, rotated**2)
        scaled = eigenvalues * rotated
        yield scaled - (normals @ scaled) @ images

    return Definition(formula, start=0, f_min=0, x_min=x_min)


@FAMILY.add("paper/bvp", "Two-point boundary value problem, as a quadratic", Sizes(2), seed=SEED)
def boundary_value_problem(n: int, seed: int) -> Definition:
    """(x - x*)' A (x - x*) / 2, where A = tridiag(-1, 2, -1) / h^2 and h = 11 / n."""
    x_min = np.random.default_rng(seed).uniform(-10, 10, n)
    stiffness = (n / 11) ** 2

    def formula(x: Array, math: Math) -> Evaluation:
        error = x - x_min
        # A sum of squares keeps its relative accuracy for smooth errors, unlike error . A error.
        stretch = error[0] ** 2 + math.sum_squares(error[1:] - error[:-1]) + error[-1] ** 2
        yield 0.5 * stiffness * stretch
        yield stiffness * second_difference(error)

    return Definition(formula, start=1, f_min=0, x_min=x_min)
