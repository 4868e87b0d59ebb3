"""Jobs in which many bounds are active at the answer."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, special

from ...foundation.core.vectors import Vector
from .real_jobs import RealJob

Random = np.random.Generator


def _least_squares(
    matrix: Vector, data: Vector, ridge: float = 0.0
) -> Callable[[Vector], tuple[float, Vector]]:
    def loss(x: Vector) -> tuple[float, Vector]:
        miss = matrix @ x - data
        return 0.5 * float(miss @ miss + ridge * x @ x), miss @ matrix + ridge * x

    return loss


def spikes_from_a_blur(rng: Random) -> RealJob:
    blur = np.exp(-0.5 * (np.subtract.outer(np.arange(300), np.arange(300)) / 4.0) ** 2)
    spikes = rng.exponential(1, 300) * (rng.random(300) < 0.05)
    data = blur @ spikes + 0.02 * rng.normal(size=300)
    return RealJob(_least_squares(blur, data), np.full(300, 0.1), optimize.Bounds(0, np.inf))


def kernel_machine_dual(rng: Random) -> RealJob:
    points = rng.normal(size=(400, 5))
    labels = np.sign(points[:, 0] * points[:, 1] + 0.4 * rng.normal(size=400))
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    kernel = np.outer(labels, labels) * (1 + np.exp(-0.1 * squares))

    def loss(x: Vector) -> tuple[float, Vector]:
        margins = kernel @ x
        return 0.5 * x @ margins - x.sum(), margins - 1

    return RealJob(loss, np.zeros(400), optimize.Bounds(0, 10))


def bang_bang(rng: Random) -> RealJob:
    """Bring six coupled masses to rest with a small force."""
    stiffness = np.diag(rng.uniform(2, 3, 6)) - np.eye(6, k=1) - np.eye(6, k=-1)
    rates = np.block([[np.zeros((6, 6)), np.eye(6)], [-stiffness, -0.02 * np.eye(6)]])
    move, states, responses = linalg.expm(0.1 * rates), [rng.normal(size=12)], [np.zeros((12, 200))]
    for time in range(200):
        states.append(move @ states[-1])
        responses.append(move @ responses[-1])
        responses[-1][6, time] = 0.1
    loss = _least_squares(np.vstack(responses[1:]), -np.concatenate(states[1:]), 1e-3)
    return RealJob(loss, np.zeros(200), optimize.Bounds(-0.5, 0.5))


def beam_weights(rng: Random) -> RealJob:
    """Dose a target evenly, and spare the tissue beside it."""
    voxels = rng.uniform(-1, 1, (1500, 2))
    angles = np.linspace(0, np.pi, 7, endpoint=False) + rng.random()
    across = (voxels @ [np.cos(angles), np.sin(angles)])[:, :, None] - np.linspace(-0.8, 0.8, 30)
    dose = np.exp(-0.5 * (across / 0.06) ** 2).reshape(1500, -1)
    target = (np.hypot(*voxels.T) < 0.55) & (np.hypot(voxels[:, 0] - 0.3, voxels[:, 1]) > 0.3)

    def loss(x: Vector) -> tuple[float, Vector]:
        given = dose @ x
        miss = np.where(target, 10 * (given - 60), np.maximum(given - 20, 0))
        return float(miss @ miss) / 3000, (miss * np.where(target, 10, 1)) @ dose / 1500

    return RealJob(loss, np.ones(210), optimize.Bounds(0, 30))


def box_rosenbrock(rng: Random) -> RealJob:
    low = rng.uniform(-2, 0.9, 40)
    high = low + rng.uniform(0.3, 3, 40)
    start, bounds = rng.uniform(low, high), optimize.Bounds(low, high)
    return RealJob(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), start, bounds)


def small_factorisation(rng: Random) -> RealJob:
    factors = [rng.random(shape) * (rng.random(shape) < 0.5) for shape in ((30, 4), (4, 20))]
    data = factors[0] @ factors[1] + 0.02 * rng.normal(size=(30, 20))

    def loss(x: Vector) -> tuple[float, Vector]:
        left, right = x[:150].reshape(30, 5), x[150:].reshape(5, 20)
        miss = left @ right - data
        slopes = np.append(miss @ right.T, left.T @ miss) + 1e-3 * x
        return 0.5 * (miss * miss).sum() + 5e-4 * x @ x, slopes

    return RealJob(loss, 0.5 * rng.random(250), optimize.Bounds(0, np.inf))


def relaxation_spectrum(rng: Random) -> RealJob:
    """The inverse Laplace transform of a decay, as in magnetic resonance."""
    decays = np.exp(-np.outer(np.geomspace(1e-2, 10, 120), np.geomspace(0.1, 100, 80)))
    data = decays @ (rng.random(80) < 0.05) + 0.01 * rng.normal(size=120)
    return RealJob(
        _least_squares(decays, data, 1e-4), np.full(80, 0.05), optimize.Bounds(0, np.inf)
    )


def mixing_weights(rng: Random) -> RealJob:
    """The nonparametric likelihood of a mixture of normals, on a grid of means."""
    sample = rng.choice([-3.0, 0, 1.5], 800) + rng.normal(size=800)
    densities = np.exp(-0.5 * np.subtract.outer(sample, np.linspace(-6, 5, 150)) ** 2)

    def loss(x: Vector) -> tuple[float, Vector]:
        mixed = densities @ x + 1e-12
        return x.sum() - np.log(mixed).mean(), 1 - (1 / mixed) @ densities / 800

    return RealJob(loss, np.full(150, 1 / 150), optimize.Bounds(0, np.inf))


def monotone_scorecard(rng: Random) -> RealJob:
    """A logistic model whose response rises with each of twelve features, in steps."""
    features = rng.normal(size=(1500, 12)).cumsum(axis=1) / np.sqrt(np.arange(1, 13))
    steps = (features[:, :, None] > np.linspace(-2, 2, 30)).reshape(1500, -1) - 0.5
    labels = rng.random(1500) < special.expit(np.tanh(features[:, ::3]).sum(axis=1))

    def loss(x: Vector) -> tuple[float, Vector]:
        odds = steps @ x
        value = np.mean(np.logaddexp(0, odds) - labels * odds)
        return float(value), (special.expit(odds) - labels) @ steps / 1500

    return RealJob(loss, np.zeros(360), optimize.Bounds(0, np.inf))


#: The last three took no part in any tuning.
_KINDS = (
    *(spikes_from_a_blur, kernel_machine_dual, bang_bang, beam_weights, box_rosenbrock),
    *(small_factorisation, relaxation_spectrum, mixing_weights, monotone_scorecard),
)
#: For each job: what builds it, and its seed.
BOUNDED_JOBS = {f"{kind.__name__} {seed}": (kind, seed) for kind in _KINDS for seed in range(4)}
