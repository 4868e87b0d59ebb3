"""Jobs that people give to L-BFGS-B. Many are other packages' own objectives, on their own data.

Each imports what it needs only when it is built, so that none of those packages is a dependency.
"""

from __future__ import annotations

import contextlib
import importlib.util
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import fft, ndimage, optimize, sparse, special

from ...foundation.core.vectors import Vector


class RealJob(NamedTuple):
    value_and_gradient: Callable[[Vector], Any]
    x0: Vector
    bounds: Any = None


#: For each job: what builds it, and the packages that it needs.
JOBS: dict[str, tuple[Callable[[], RealJob], tuple[str, ...]]] = {}


def _job(*needs: str) -> Callable[[Callable[[], RealJob]], Callable[[], RealJob]]:
    def register(build: Callable[[], RealJob]) -> Callable[[], RealJob]:
        JOBS[build.__name__] = build, needs
        return build

    return register


def missing_packages(name: str) -> list[str]:
    return [module for module in JOBS[name][1] if importlib.util.find_spec(module) is None]


class _Caught(Exception):
    pass


def _caught_from(client: Callable[[], object], *modules: Any) -> RealJob:
    """Run a client until it calls `minimize`, and return what it passed."""

    def catch(fun: Any, x0: Any, args: Any = (), bounds: Any = None, **_: Any) -> None:
        raise _Caught(RealJob(lambda x: fun(x, *args), np.array(x0, float).ravel(), bounds))

    with contextlib.ExitStack() as stack:
        for module in (optimize, *modules):
            stack.enter_context(mock.patch.object(module, "minimize", catch))
        try:
            client()
        except _Caught as caught:
            job: RealJob = caught.args[0]
            return job
    raise RuntimeError("the client did not call minimize")


def _data(name: str) -> Any:
    from sklearn import datasets

    return getattr(datasets, f"load_{name}")(return_X_y=True)


def _photograph(stride: int) -> Any:
    from skimage import data

    return data.camera()[::stride, ::stride] / 255


def _total_variation(u: Vector) -> tuple[float, Vector]:
    down, across = np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u
    size = np.sqrt(down * down + across * across + 1e-4)
    down, across = down / size, across / size
    return size.sum(), np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across


def _logistic(x: Vector, y: Vector) -> RealJob:
    from sklearn.linear_model import LogisticRegression

    return _caught_from(lambda: LogisticRegression().fit(x, y))


@_job("sklearn")
def softmax_digits() -> RealJob:
    return _logistic(*_data("digits"))


@_job("sklearn")
def logistic_cancer() -> RealJob:
    return _logistic(*_data("breast_cancer"))


@_job("sklearn")
def softmax_products() -> RealJob:
    from sklearn.preprocessing import PolynomialFeatures

    x, y = _data("digits")
    return _logistic(PolynomialFeatures(2).fit_transform(x / 16), y)


@_job("sklearn")
def network_digits() -> RealJob:
    from sklearn.neural_network import MLPClassifier

    x, y = _data("digits")
    network = MLPClassifier((64,), "tanh", solver="lbfgs", alpha=0.1, random_state=0)
    return _caught_from(lambda: network.fit(x / 16, y))


@_job("sklearn")
def neighbours_digits() -> RealJob:
    from sklearn.neighbors import NeighborhoodComponentsAnalysis

    (x, y), model = _data("digits"), NeighborhoodComponentsAnalysis(2, random_state=0)
    home = importlib.import_module(type(model).__module__)
    return _caught_from(lambda: model.fit(x[:400] / 16, y[:400]), home)


@_job("sklearn")
def process_diabetes() -> RealJob:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    x, y = _data("diabetes")
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(10)) + kernels.WhiteKernel()
    model = GaussianProcessRegressor(kernel, normalize_y=True)
    return _caught_from(lambda: model.fit(x[:200] * 20, y[:200]))


@_job("networkx")
def layout_small_world() -> RealJob:
    import networkx

    graph = networkx.connected_watts_strogatz_graph(300, 4, 0.05, seed=1)
    return _caught_from(lambda: networkx.kamada_kawai_layout(graph))


@_job("ase")
def alloy_cluster() -> RealJob:
    from ase.calculators.emt import EMT
    from ase.cluster import Icosahedron

    atoms = Icosahedron("Cu", 3)
    atoms.symbols[::3] = "Au"
    atoms.rattle(0.15, seed=1)
    atoms.calc = EMT()

    def energy(x: Vector) -> tuple[float, Vector]:
        atoms.positions = x.reshape(-1, 3)
        return atoms.get_potential_energy(), -atoms.get_forces().ravel()

    return RealJob(energy, atoms.positions.flatten())


@_job("skimage")
def deblur_photograph() -> RealJob:
    truth = _photograph(2)
    spot = np.eye(1, truth.size).reshape(truth.shape)
    kernel = fft.rfft2(ndimage.gaussian_filter(spot, 2, mode="wrap"))

    def blur(u: Vector) -> Any:
        return fft.irfft2(kernel * fft.rfft2(u))

    seen = blur(truth) + np.random.default_rng(0).normal(0, 0.01, truth.shape)

    def loss(x: Vector) -> tuple[float, Vector]:
        u = x.reshape(truth.shape)
        miss, (rough, slope) = blur(u) - seen, _total_variation(u)
        return 0.5 * (miss * miss).sum() + 1e-3 * rough, (blur(miss) + 1e-3 * slope).ravel()

    return RealJob(loss, seen.clip(0, 1).ravel(), optimize.Bounds(0, 1))


@_job("skimage")
def tomography() -> RealJob:
    from skimage import data, transform

    n, views = 128, []
    x, y = np.indices((n, n)).reshape(2, -1) - n / 2 + 0.5
    for angle in np.linspace(0, np.pi, 45, endpoint=False):
        ray, part = np.divmod(y * np.cos(angle) + x * np.sin(angle) + 92, 1)
        index = np.r_[ray, ray + 1].astype(int), np.tile(np.arange(n * n), 2)
        views.append(sparse.csr_array((0.1 * np.r_[1 - part, part], index), shape=(186, n * n)))
    forward = sparse.vstack(views).tocsr()
    back, truth = forward.T.tocsr(), transform.resize(data.shepp_logan_phantom(), (n, n))
    counts = np.random.default_rng(0).poisson(1e4 * np.exp(-forward @ truth.ravel()))
    least = (counts - special.xlogy(counts, counts / 1e4)).sum()

    def loss(x: Vector) -> tuple[float, Vector]:
        depth, (rough, slope) = forward @ x, _total_variation(x.reshape(n, n))
        mean = 1e4 * np.exp(-depth)
        value = (mean + counts * depth).sum() - least + 10 * rough
        return value, back @ (counts - mean) + 10 * slope.ravel()

    return RealJob(loss, np.zeros(n * n), optimize.Bounds(0, np.inf))


@_job("jax")
def physics_informed() -> RealJob:
    """A network of 481 weights that must solve u'' = -4 pi^2 sin(2 pi t)."""
    import jax
    from jax.flatten_util import ravel_pytree

    jax.config.update("jax_enable_x64", True)
    rng, times = np.random.default_rng(0), jax.numpy.linspace(-1, 1, 128)
    start, unravel = ravel_pytree(
        [
            (rng.normal(0, (2 / (a + b)) ** 0.5, (a, b)), np.zeros(b))
            for a, b in [(1, 20), (20, 20), (20, 1)]
        ]
    )

    def network(t: Any, layers: Any) -> Any:
        h = t[None]
        for weights, bias in layers[:-1]:
            h = jax.numpy.tanh(h @ weights + bias)
        return (h @ layers[-1][0] + layers[-1][1])[0]

    def loss(x: Any) -> Any:
        layers = unravel(x)
        second = jax.vmap(jax.grad(jax.grad(network)), (0, None))(times, layers)
        ends = network(times[0], layers) ** 2 + network(times[-1], layers) ** 2
        return ((second + 4 * np.pi**2 * jax.numpy.sin(2 * np.pi * times)) ** 2).mean() + 10 * ends

    pair = jax.jit(jax.value_and_grad(loss))
    return RealJob(
        lambda x: tuple(np.asarray(part)[()] for part in pair(x)),
        np.array(start, float),
    )


@_job("sklearn")
def huber_diabetes() -> RealJob:
    from sklearn.linear_model import HuberRegressor
    from sklearn.preprocessing import PolynomialFeatures

    x, y = _data("diabetes")
    products = PolynomialFeatures(2, include_bias=False).fit_transform(20 * x)
    return _caught_from(lambda: HuberRegressor().fit(products, y))


@_job("sklearn", "statsmodels")
def poisson_visits() -> RealJob:
    from sklearn.linear_model import PoissonRegressor
    from sklearn.preprocessing import SplineTransformer
    from statsmodels.datasets import randhie

    data = randhie.load_pandas()
    splines = SplineTransformer().fit_transform(data.exog.to_numpy())
    return _caught_from(lambda: PoissonRegressor(alpha=1e-4).fit(splines, data.endog.to_numpy()))


@_job("sklearn")
def factorise_digits() -> RealJob:
    """Nonnegative matrix factorisation, of rank 8."""
    images, rank = _data("digits")[0] / 16, 8

    def loss(x: Vector) -> tuple[float, Vector]:
        parts, loads = np.split(x.reshape(-1, rank), [images.shape[1]])
        miss = loads @ parts.T - images
        slopes = np.vstack([miss.T @ loads, miss @ parts]).ravel()
        return 0.5 * (miss * miss).sum() + 0.05 * x @ x, slopes + 0.1 * x

    start = np.random.default_rng(0).uniform(0, 0.4, sum(images.shape) * rank)
    return RealJob(loss, start, optimize.Bounds(0, np.inf))


@_job("skimage")
def phase_retrieval() -> RealJob:
    """A photograph from the intensities of four coded diffraction patterns."""
    truth, rng = _photograph(4), np.random.default_rng(0)
    masks = np.exp(2j * np.pi * rng.random((4, *truth.shape)))
    counts = rng.poisson(1e3 * np.abs(fft.fft2(masks * truth, norm="ortho")) ** 2) / 1e3

    def loss(x: Vector) -> tuple[float, Vector]:
        waves = fft.fft2(masks * x.reshape(truth.shape), norm="ortho")
        miss = np.abs(waves) ** 2 - counts
        slopes = (masks.conj() * fft.ifft2(miss * waves, norm="ortho")).real.sum(axis=0)
        return 0.25 * (miss * miss).sum(), slopes.ravel()

    return RealJob(loss, rng.uniform(0.2, 0.8, truth.size))
