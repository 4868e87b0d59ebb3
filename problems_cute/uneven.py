"""Large problems whose variables differ in scale, as those of real data do. The data are seeded."""

from math import isqrt

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from problems_cute.entry import SEED, UNEVEN, Sizes
from problems_cute.formula import (
    Array,
    Definition,
    Evaluation,
    Math,
    add_grid_fluxes,
    grid_differences,
)


def _zipf(count: int, size: int, rng: np.random.Generator) -> Array:
    """Draw `size` numbers below `count`, each k with a chance in proportion to 1 / (k + 1)."""
    weights = 1 / np.arange(1, count + 1)
    return rng.choice(count, size, p=weights / weights.sum())


@UNEVEN.add("words", "Logistic regression on word counts", Sizes(2), seed=SEED)
def words(n: int, seed: int) -> Definition:
    """Sum log(1 + exp(-label[i] (A x)[i])) + |x|^2 / 2, over n / 2 texts of 30 words each.

    A few columns of A are full, and most are nearly empty.
    """
    rng, texts = np.random.default_rng(seed), n // 2
    places = np.repeat(np.arange(texts), 30), _zipf(n, 30 * texts, rng)
    counts = csr_array((np.ones(30 * texts), places), shape=(texts, n))
    scores = counts @ (0.3 * rng.standard_normal(n))
    flipped_labels = -np.sign(scores - np.median(scores) + rng.standard_normal(texts))
    transpose = counts.T

    def formula(x: Array, math: Math) -> Evaluation:
        errors = flipped_labels * (counts @ x)
        yield np.logaddexp(0, errors).sum() + 0.5 * (x @ x)
        yield transpose @ (flipped_labels * expit(errors)) + x

    return Definition(formula, start=0, symbolic=False)


@UNEVEN.add("emission", "Poisson likelihood of photon counts", Sizes(1), kind="bounds", seed=SEED)
def emission(n: int, seed: int) -> Definition:
    """Sum mean[i] - count[i] log mean[i], for mean = A x + 0.1 and a source x >= 0.

    There are 3 n detectors. The source has hot spots, and is dark in three places out of ten.
    """
    rng, detectors = np.random.default_rng(seed), 3 * n
    places = np.repeat(np.arange(detectors), 6), rng.integers(0, n, 6 * detectors)
    response = csr_array((rng.random(6 * detectors), places), shape=(detectors, n))
    source = np.exp(1.5 * rng.standard_normal(n)) * (rng.random(n) < 0.7)
    counts, transpose = rng.poisson(response @ source + 0.1).astype(float), response.T

    def formula(x: Array, math: Math) -> Evaluation:
        means = response @ x + 0.1
        yield (means - counts * np.log(means)).sum()
        yield transpose @ (1 - counts / means)

    return Definition(formula, start=1, bounds=(0, np.inf), symbolic=False)


@UNEVEN.add(
    "composite", "Heat flow through a plate of mixed grains", Sizes(2, square=True), seed=SEED
)
def composite(n: int, seed: int) -> Definition:
    """Define x' L x / 2 - sum x[i] on a grid's interior, for a five-point operator L.

    The plate has grains of 8 by 8 nodes, which conduct from 1 to 1,000 times as well.
    """
    rng, side = np.random.default_rng(seed), isqrt(n)
    grains = np.kron(10 ** rng.uniform(0, 3, (side // 8 + 2, side // 8 + 2)), np.ones((8, 8)))
    down, across = grains[: side + 1, :side], grains[:side, : side + 1]

    def formula(x: Array, math: Math) -> Evaluation:
        heat = np.pad(x.reshape(side, side), 1)
        outflow = -np.diff(down * np.diff(heat[:, 1:-1], axis=0), axis=0)
        outflow -= np.diff(across * np.diff(heat[1:-1], axis=1), axis=1)
        yield 0.5 * (x @ outflow.ravel()) - x.sum()
        yield outflow.ravel() - 1

    return Definition(formula, start=0, symbolic=False)


@UNEVEN.add(
    "mixed_units", "Nonnegative least squares in mixed units", Sizes(1), kind="bounds", seed=SEED
)
def mixed_units(n: int, seed: int) -> Definition:
    """|A x - b|^2 / 2 for x >= 0, with 3 n rows. The columns are in units from 0.03 to 30."""
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(3 * n), 5), rng.integers(0, n, 15 * n)
    units = 10 ** rng.uniform(-1.5, 1.5, n)
    matrix = csr_array((rng.standard_normal(15 * n) * units[places[1]], places), shape=(3 * n, n))
    truth = np.maximum(rng.standard_normal(n), 0) / units
    targets, transpose = matrix @ truth + 0.1 * rng.standard_normal(3 * n), matrix.T

    def formula(x: Array, math: Math) -> Evaluation:
        residuals = matrix @ x - targets
        yield 0.5 * (residuals @ residuals)
        yield transpose @ residuals

    return Definition(formula, start=0, bounds=(0, np.inf), symbolic=False)


@UNEVEN.add("ranking", "Players' strengths from games on a network with hubs", Sizes(2), seed=SEED)
def ranking(n: int, seed: int) -> Definition:
    """Sum log(1 + exp(x[loser] - x[winner])) + |x|^2 / 20, over 4 n games (Bradley and Terry).

    One side of each game is anyone, and the other is most often one of a few busy players.
    """
    rng, games = np.random.default_rng(seed), 4 * n
    sides = np.column_stack([rng.integers(0, n, games), _zipf(n, games, rng)])
    lead = rng.standard_normal(n)[sides] @ [1.0, -1.0]
    signs = np.where(rng.random(games) < expit(lead), -1.0, 1.0)[:, np.newaxis] * [1.0, -1.0]
    results = csr_array(
        (signs.ravel(), (np.repeat(np.arange(games), 2), sides.ravel())), (games, n)
    )
    transpose = results.T

    def formula(x: Array, math: Math) -> Evaluation:
        upsets = results @ x
        yield np.logaddexp(0, upsets).sum() + 0.05 * (x @ x)
        yield transpose @ expit(upsets) + 0.1 * x

    return Definition(formula, start=0, symbolic=False)


@UNEVEN.add(
    "incidence",
    "Smooth map of a disease's rate, over town and country",
    Sizes(2, square=True),
    seed=SEED,
)
def incidence(n: int, seed: int) -> Definition:
    """Sum expected[i] exp(x[i]) - cases[i] x[i] + sum d^2, over differences d of adjacent cells.

    x is the logarithm of the relative risk. The expected counts follow the population, which is
    log-normal and spans some six powers of ten.
    """
    rng, side = np.random.default_rng(seed), isqrt(n)
    expected = np.exp(2.0 * rng.standard_normal((side, side)))
    wave = np.sin(np.arange(side) / 15)
    cases = rng.poisson(expected * np.exp(np.outer(wave, wave))).astype(float)

    def formula(x: Array, math: Math) -> Evaluation:
        log_risk = x.reshape(side, side)
        means, (down, across) = expected * math.exp(log_risk), grid_differences(log_risk)
        roughness = math.sum_squares(down) + math.sum_squares(across)
        yield math.sum(means - cases * log_risk) + roughness
        yield add_grid_fluxes(means - cases, 2 * down, 2 * across)

    return Definition(formula, start=0)
