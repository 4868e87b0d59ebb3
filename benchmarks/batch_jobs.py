"""Batches of small problems. A function takes one member or many, and whether to return g."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, special


class Job(NamedTuple):
    fun: Callable[..., Any]
    x0: Any
    args: tuple[Any, ...] = ()
    bounds: list[tuple[float, float]] | None = None


def columns(x: Any) -> Any:
    return x if x.ndim == 1 else x.T[:, :, None]


def dot(a: Any, b: Any) -> Any:
    return a @ b if a.ndim == 1 else np.einsum("bi,bi->b", a, b)


def voxels() -> Job:
    """Diffusion MRI: two exponentials, measured at 16 weightings."""
    rng, b = np.random.default_rng(1), np.r_[0, np.geomspace(0.01, 1, 15)]
    s, p, d, e = columns(rng.uniform([32, 0.03, 0.5, 10], [48, 0.35, 2, 60], (10_000, 4)))
    data = s * (p * np.exp(-b * e) + (1 - p) * np.exp(-b * d)) + rng.normal(size=(10_000, 16))

    def fun(x: Any, y: Any, gradient: bool) -> Any:
        s, p, d, e = columns(x)
        slow, fast = np.exp(-b * d), np.exp(-b * e)
        miss = s * (shape := slow + p * (fast - slow)) - y
        if not gradient:
            return dot(miss, miss) / 2
        w = miss * s
        g = dot(miss, shape), dot(w, fast - slow), (w * (p - 1) * slow) @ b, -(w * p * fast) @ b
        return dot(miss, miss) / 2, np.array(g).T

    bounds = [(0.0, 120.0), (0.0, 0.7), (0.05, 4.0), (5.0, 200.0)]
    return Job(fun, np.tile([40, 0.1, 1, 20], (10_000, 1)), (data,), bounds)


def genes() -> Job:
    """Negative binomial regression on 24 samples: four coefficients, and the log of the size."""
    rng, sample = np.random.default_rng(2), np.arange(24)
    design = np.c_[sample * 0 + 1, sample % 2, sample // 12, rng.normal(size=24)]
    means = np.exp(rng.normal([3.5, 0, 0, 0], [1.8, 0.7, 0.3, 0.2], (5000, 4)) @ design.T)
    sizes = rng.lognormal(1.8, 0.9, (5000, 1))
    counts = rng.negative_binomial(sizes, sizes / (sizes + means)).astype(float)

    def fun(x: Any, k: Any, gradient: bool) -> Any:
        eta, size = x[..., :4] @ design.T, np.exp(log_size := columns(x)[4])
        total, log = k + size, np.log(both := size + np.exp(eta))
        f = total * log - special.gammaln(total) - k * eta + special.gammaln(size) - size * log_size
        if not gradient:
            return f.sum(-1)
        by_size = log + total / both - special.digamma(total) + special.digamma(size) - log_size - 1
        g = (total * (1 - size / both) - k) @ design, (size * by_size).sum(-1, keepdims=True)
        return f.sum(-1), np.concatenate(g, -1)

    x0 = np.c_[np.log(counts.mean(1) + 0.1), np.zeros((5000, 3)), np.ones(5000)]
    return Job(fun, x0, (counts,), [(-20.0, 20.0)] * 4 + [(-4.0, 9.0)])


def compounds() -> Job:
    """Dose-response curves at 12 doses. A fifth of the compounds have no effect."""
    rng, dose = np.random.default_rng(3), np.linspace(-7, 4.5, 12)
    low, high, middle, slope = columns(rng.uniform([0, 4, -5, 0.5], [4, 24, 4, 2.5], (5000, 4)))
    effects = (high - low) * (rng.random((5000, 1)) > 0.2) * special.expit(slope * (dose - middle))

    def fun(x: Any, y: Any, gradient: bool) -> Any:
        low, high, middle, slope = columns(x)
        miss = low + (high - low) * (p := special.expit(slope * (dose - middle))) - y
        if not gradient:
            return dot(miss, miss) / 2
        w = miss * (high - low) * p * (1 - p)
        g = dot(miss, 1 - p), dot(miss, p), -(w * slope).sum(-1), dot(w, dose - middle)
        return dot(miss, miss) / 2, np.array(g).T

    data = low + effects + rng.normal(size=(5000, 12))
    bounds = [(-10.0, 20.0), (0.0, 40.0), (-10.0, 8.0), (0.1, 10.0)]
    return Job(fun, np.tile([0.0, 20, 0, 1], (5000, 1)), (data,), bounds)


def multistart() -> Job:
    """A bowl with 12 plane waves."""
    rng = np.random.default_rng(4)
    waves, phases, heights = rng.normal(0, 2.5, (12, 2)), rng.uniform(0, 7, 12), rng.random(12)

    def fun(x: Any, gradient: bool) -> Any:
        f = 0.1 * dot(x, x) + np.cos(angles := x @ waves.T + phases) @ heights
        return (f, 0.2 * x - (np.sin(angles) * heights) @ waves) if gradient else f

    return Job(fun, rng.uniform(-6, 6, (2000, 2)))


def bootstrap() -> Job:
    """Logistic regression on 300 samples of 20 raw columns."""
    rng = np.random.default_rng(5)
    design = rng.normal(size=(300, 20)) * np.geomspace(0.3, 10, 20)
    labels = rng.random(300) < special.expit(design @ (rng.normal(0, 0.4, 20) / design.std(0)))

    def fun(x: Any, weights: Any, gradient: bool) -> Any:
        f = dot(weights, np.logaddexp(0, z := x @ design.T) - labels * z)
        return (f, (weights * (special.expit(z) - labels)) @ design) if gradient else f

    return Job(fun, np.zeros((300, 20)), (1.0 * rng.multinomial(300, np.ones(300) / 300, 300),))


@cache
def spectra() -> Any:
    rng, band = np.random.default_rng(6), np.linspace(0, 1, 150)[:, None, None]
    heights, centres, widths = rng.uniform([0, 0, 0.02], [50, 1, 0.15], (40, 4, 3)).T
    return (heights * np.exp(-0.5 * ((band - centres) / widths) ** 2)).sum(1)


def unmixing() -> Job:
    """Nonnegative shares of 40 overlapping spectra, of which about five are in each pixel."""
    rng, matrix = np.random.default_rng(7), spectra()
    shares = rng.random((500, 40)) * (rng.random((500, 40)) < 0.125)

    def fun(x: Any, y: Any, gradient: bool) -> Any:
        f = dot(miss := x @ matrix.T - y, miss) / 2
        return (f, miss @ matrix) if gradient else f

    data = shares @ matrix.T + rng.normal(size=(500, 150))
    return Job(fun, np.full((500, 40), 0.05), (data,), [(0.0, np.inf)] * 40)


def _recursion(terms: Any, factor: Any) -> Any:
    """Along the first axis. One member has a compiled filter, where many need a loop."""
    if terms.ndim == 1:
        return signal.lfilter([1.0], [1.0, -factor], terms)
    sums = np.array(terms, order="C")
    for before, now in zip(sums, sums[1:], strict=False):  # noqa: RUF007
        now += factor * before
    return sums


def volatility() -> Job:
    """GARCH(1,1) on 750 returns of each asset."""
    rng, variance, squares = np.random.default_rng(8), np.ones(500), np.empty((500, 750))
    shock, total = rng.uniform([0.04, 0.9], [0.15, 0.985], (500, 2)).T
    for day in range(750):
        squares[:, day] = variance * rng.normal(size=500) ** 2
        variance = 1 - total + shock * squares[:, day] + (total - shock) * variance

    def fun(x: Any, squares: Any, gradient: bool) -> Any:
        (level, shock, memory), y = x.T.copy(), squares.T.copy()
        h = _recursion(np.concatenate([y[:1] * 0 + 1, level + shock * y[:-1]]), memory)
        f = (np.log(h) + y / h).sum(0) / 2
        if not gradient:
            return f
        a = _recursion(((1 - y / h) / h / 2)[::-1], memory)[-2::-1]
        return f, np.array([a.sum(0), (a * y[:-1]).sum(0), (a * h[:-1]).sum(0)]).T

    bounds = [(1e-6, 10.0), (0.0, 1.0), (0.0, 0.999)]
    return Job(fun, np.tile([0.1, 0.1, 0.8], (500, 1)), (squares,), bounds)


JOBS = {
    job.__name__: job
    for job in (voxels, genes, compounds, multistart, bootstrap, unmixing, volatility)
}
