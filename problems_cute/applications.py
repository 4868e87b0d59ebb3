"""Large problems shaped like applications, with seeded synthetic data."""

from math import isqrt

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array
from scipy.special import expit

from problems_cute.entry import APPLICATION, SEED, Sizes
from problems_cute.formula import (
    Array,
    Definition,
    Evaluation,
    Math,
    add_grid_fluxes,
    grid_differences,
    mesh,
    sparse_matrix,
)

_SQUARES = Sizes(2, square=True)
_RANK = 5


def _noisy_picture(n: int, noise: float, seed: int) -> Array:
    """Return a square picture of blobs, 1 on a background of 0, plus Gaussian noise."""
    rng, side = np.random.default_rng(seed), isqrt(n)
    blobs = gaussian_filter(rng.standard_normal((side, side)), side / 25) > 0
    picture: Array = blobs + noise * rng.standard_normal((side, side))
    return picture


@APPLICATION.add("denoise", "Image denoising by smoothed total variation", _SQUARES, seed=SEED)
def denoise(n: int, seed: int) -> Definition:
    """|u - picture|^2 / 2 + 0.2 sum sqrt(d^2 + 0.001), over differences d of adjacent pixels."""
    picture = _noisy_picture(n, 0.2, seed)

    def formula(x: Array, math: Math) -> Evaluation:
        image = x.reshape(picture.shape)
        misfit, (down, across) = image - picture, grid_differences(image)
        down_size, across_size = math.sqrt(down**2 + 1e-3), math.sqrt(across**2 + 1e-3)
        yield 0.5 * math.sum_squares(misfit) + 0.2 * (math.sum(down_size) + math.sum(across_size))
        down *= 0.2 / down_size
        across *= 0.2 / across_size
        yield add_grid_fluxes(misfit, down, across)

    return Definition(formula, start=picture)


@APPLICATION.add("logistic", "Sparse logistic regression with a ridge penalty", Sizes(1), seed=SEED)
def logistic(n: int, seed: int) -> Definition:
    """Sum log(1 + exp(-label[i] (A x)[i])) + |x|^2 / 200, over n samples of 10 features each."""
    rng = np.random.default_rng(seed)
    features = sparse_matrix(n, n, 10, rng)
    flipped_labels = -np.sign(features @ rng.standard_normal(n) + rng.standard_normal(n))
    transpose = features.T

    def formula(x: Array, math: Math) -> Evaluation:
        errors = flipped_labels * (features @ x)
        yield np.logaddexp(0, errors).sum() + 5e-3 * (x @ x)
        yield transpose @ (flipped_labels * expit(errors)) + 1e-2 * x

    return Definition(formula, start=0, symbolic=False)


@APPLICATION.add("nnls", "Sparse nonnegative least squares", Sizes(1), kind="bounds", seed=SEED)
def nnls(n: int, seed: int) -> Definition:
    """|A x - b|^2 / 2 for x >= 0, with 2 n rows. About a quarter of the bounds end up active."""
    rng = np.random.default_rng(seed)
    matrix = sparse_matrix(2 * n, n, 5, rng)
    targets = matrix @ np.maximum(rng.standard_normal(n), 0) + 0.1 * rng.standard_normal(2 * n)
    transpose = matrix.T

    def formula(x: Array, math: Math) -> Evaluation:
        residuals = matrix @ x - targets
        yield 0.5 * (residuals @ residuals)
        yield transpose @ residuals

    return Definition(formula, start=0, bounds=(0, np.inf), symbolic=False)


@APPLICATION.add("obstacle", "Loaded membrane over an obstacle", _SQUARES, kind="bounds", seed=SEED)
def obstacle(n: int, seed: int) -> Definition:
    """Define x' L x / 2 - h^2 sum x[i] on a grid's interior, for the five-point Laplacian L.

    Nothing here is random. The seed is taken so that all the applications load alike.
    """
    side = isqrt(n)
    floor = np.outer(np.sin(3.2 * mesh(side)), np.sin(3.3 * mesh(side)))
    load = 1 / (side + 1) ** 2

    def formula(x: Array, math: Math) -> Evaluation:
        height = x.reshape(side, side)
        tension = 4 * height
        tension[1:] -= height[:-1]
        tension[:-1] -= height[1:]
        tension[:, 1:] -= height[:, :-1]
        tension[:, :-1] -= height[:, 1:]
        yield 0.5 * math.dot(x, tension.ravel()) - load * math.sum(x)
        yield tension.ravel() - load

    return Definition(formula, start=1, bounds=(floor, 2000))


@APPLICATION.add(
    "phasefield", "Image segmentation by a Ginzburg-Landau energy (nonconvex)", _SQUARES, seed=SEED
)
def phasefield(n: int, seed: int) -> Definition:
    """2 sum d^2 + sum (u^2 - 1)^2 / 4 + |u - picture|^2 / 20, with d as in `denoise`.

    The double well drives each pixel to -1 or 1, and the differences keep the interfaces short
    and a few pixels wide. The picture's noise is as large as half its contrast.
    """
    picture = 2 * _noisy_picture(n, 0.5, seed) - 1

    def formula(x: Array, math: Math) -> Evaluation:
        phase = x.reshape(picture.shape)
        wells, misfit = phase**2 - 1, phase - picture
        down, across = grid_differences(phase)
        interfaces = math.sum_squares(down) + math.sum_squares(across)
        yield 2 * interfaces + 0.25 * math.sum_squares(wells) + 0.05 * math.sum_squares(misfit)
        yield add_grid_fluxes(wells * phase + 0.1 * misfit, 4 * down, 4 * across)

    return Definition(formula, start=picture)


@APPLICATION.add(
    "robust", "Sparse regression with outliers and a Cauchy loss (nonconvex)", Sizes(1), seed=SEED
)
def robust(n: int, seed: int) -> Definition:
    """Sum log(1 + (A x - b)[i]^2) / 2 + |x|^2 / 200, over 4 n samples, a tenth of them wild."""
    rng, samples = np.random.default_rng(seed), 4 * n
    features = sparse_matrix(samples, n, 5, rng)
    noise = np.where(rng.random(samples) < 0.1, 10, 0.1) * rng.standard_normal(samples)
    targets = features @ rng.standard_normal(n) + noise
    transpose = features.T

    def formula(x: Array, math: Math) -> Evaluation:
        residuals = features @ x - targets
        squares = residuals**2
        yield 0.5 * np.log1p(squares).sum() + 5e-3 * (x @ x)
        yield transpose @ (residuals / (1 + squares)) + 1e-2 * x

    return Definition(formula, start=0, symbolic=False)


@APPLICATION.add(
    "completion",
    "Low-rank matrix completion in factored form (nonconvex)",
    Sizes(2 * _RANK, step=2 * _RANK),
    seed=SEED,
)
def completion(n: int, seed: int) -> Definition:
    """Sum ((U V')[i, j] - M[i, j])^2 / 2 over the observed entries, + (|U|^2 + |V|^2) / 20.

    M is a square matrix of rank 5, of which 30 noisy entries are seen in each row. The variables
    are U and then V, row by row.
    """
    rng, side, per_row = np.random.default_rng(seed), n // (2 * _RANK), 30
    pattern = sparse_matrix(side, side, per_row, rng)
    columns = pattern.indices.reshape(side, per_row)

    def predict(x: Array) -> Array:
        left, right = x.reshape(2, side, _RANK)
        entries: Array = right.take(columns, axis=0) @ left[:, :, np.newaxis]
        return entries.ravel()

    observed = predict(rng.standard_normal(n)) + 0.1 * pattern.data

    def formula(x: Array, math: Math) -> Evaluation:
        residuals = predict(x) - observed
        yield 0.5 * (residuals @ residuals) + 0.05 * (x @ x)
        left, right = x.reshape(2, side, _RANK)
        misfit = csr_array((residuals, pattern.indices, pattern.indptr), shape=pattern.shape)
        yield np.concatenate([misfit @ right, misfit.T @ left]).ravel() + 0.1 * x

    # The origin is a saddle point, so start near it but not on it.
    return Definition(formula, start=0.1 * rng.standard_normal(n), symbolic=False)
