"""Scripts as they are written for SLSQP: dict constraints with no Jacobian, mostly no gradient.

Each returns the arguments of its calls of `minimize`. The first four follow reports to
PyPortfolioOpt, python-control and FLORIS.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

from ...foundation.core.vectors import Vector

Call = dict[str, Any]


def _call(
    fun: Any, x0: Any, bounds: Any, zero: list[Any], positive: list[Any], jac: Any = None
) -> Call:
    constraints = [{"type": "eq", "fun": each} for each in zero]
    constraints += [{"type": "ineq", "fun": each} for each in positive]
    return {"fun": fun, "x0": x0, "jac": jac, "bounds": bounds, "constraints": constraints}


def _market(rng: Generator, n: int) -> tuple[Vector, Vector]:
    """Return mean returns, and a covariance with three factors."""
    loadings = rng.normal([0.15, 0, 0], 0.05, (n, 3))
    return rng.uniform(0.03, 0.15, n), loadings @ loadings.T + np.diag(
        rng.uniform(0.1, 0.3, n) ** 2
    )


def sharpe(n: int, rng: Generator) -> list[Call]:
    """The best Sharpe ratio, with its gradient, under limits on each asset and on eight sectors."""
    (mean, covariance), sectors = _market(rng, n), np.eye(8)[:, np.arange(n) % 8]

    def ratio(w: Vector) -> Any:
        return -(mean @ w) / np.sqrt(w @ covariance @ w)

    def gradient(w: Vector) -> Any:
        risks = covariance @ w
        return ((mean @ w) * risks / (w @ risks) - mean) / np.sqrt(w @ risks)

    limits = [lambda w: 0.16 - sectors @ w, lambda w: sectors @ w - 0.08]
    bounds = [(0, 0.06)] * n
    return [_call(ratio, np.full(n, 1 / n), bounds, [lambda w: w.sum() - 1], limits, gradient)]


def predictive_control(rng: Generator) -> list[Call]:
    """Ten plans for a cart with limits on force and speed, each begun from the last one."""
    integral = 0.2 * np.tri(12)

    def cost(place: float, speed: float, forces: Vector) -> Any:
        speeds = speed + integral @ forces
        places = place + integral @ speeds
        return places @ places + 0.3 * speeds @ speeds + 0.1 * forces @ forces

    def margins(speed: float, forces: Vector) -> Any:
        return 1.0 + speed + integral @ forces

    calls, place, speed, plan = [], rng.uniform(3.0, 4.0), 0.0, np.zeros(12)
    for _ in range(10):
        limit = partial(margins, speed)
        calls.append(_call(partial(cost, place, speed), plan, [(-1.5, 1.5)] * 12, [], [limit]))
        forces = minimize(**calls[-1], method="SLSQP").x
        speed += 0.2 * forces[0]
        place, plan = place + 0.2 * speed, np.append(forces[1:], forces[-1])
    return calls


def turbine_spacing(rng: Generator) -> list[Call]:
    """Nine turbines in a square, as far apart as they can be. The last variable is that gap."""
    grid = 0.2 + 0.3 * np.indices((3, 3)).reshape(2, -1).T.ravel()
    start = np.append(grid + rng.uniform(-0.08, 0.08, 18), 0.1)
    gaps = [lambda x: pdist(x[:-1].reshape(-1, 2)) - x[-1]]
    return [_call(lambda x: -x[-1], start, [(0, 1)] * 19, [], gaps)]


def efficient_frontier(rng: Generator) -> list[Call]:
    """The least volatility of 25 assets, for each of three returns."""
    mean, covariance = _market(rng, 25)

    def call(target: float) -> Call:
        zero = [lambda w: w.sum() - 1, lambda w: mean @ w - target]
        start, bounds = np.full(25, 0.04), [(0, 1)] * 25
        return _call(lambda w: np.sqrt(w @ covariance @ w), start, bounds, zero, [])

    return [call(target) for target in np.quantile(mean, [0.5, 0.7, 0.9])]


def maximum_entropy(rng: Generator) -> list[Call]:
    """The distribution on 20 values that has a given mean and variance, and a limited tail."""
    values, mean = np.linspace(-1, 1, 20), rng.uniform(0.0, 0.2)
    zero = [lambda p: p.sum() - 1, lambda p: [p @ values - mean, p @ (values - mean) ** 2 - 0.2]]
    start, tail = np.full(20, 0.05), [lambda p: 0.06 - p[-3:].sum()]
    return [_call(lambda p: p @ np.log(p), start, [(1e-9, 1)] * 20, zero, tail)]


def stepped_beam(rng: Generator) -> list[Call]:
    """The lightest cantilever of five sections, in centimetres, within stress and deflection."""
    load, arms = rng.uniform(4e4, 6e4), 100.0 * np.arange(5, 0, -1)

    def deflection(x: Vector) -> Any:
        return load / 2e7 * np.sum(4 * (arms**3 - (arms - 100) ** 3) / (x[:5] * x[5:] ** 3))

    limits = [
        lambda x: 1 - 6 * load * arms / (x[:5] * x[5:] ** 2) / 14e3,
        lambda x: 1 - deflection(x) / 2.5,
        lambda x: 20 * x[:5] - x[5:],
    ]
    start, bounds = np.repeat([5.0, 50.0], 5), [(1, 10)] * 5 + [(5, 100)] * 5
    return [_call(lambda x: x[:5] @ x[5:] / 100, start, bounds, [], limits)]


def hanging_chain(rng: Generator) -> list[Call]:
    """Ten rigid links between two hooks, with uneven weights at the joints."""
    weights, across = rng.uniform(0.5, 1.5, 9), np.linspace(0, 1, 11)[1:-1]

    def stretches(x: Vector) -> Any:
        return np.hypot(np.diff(np.r_[0, x[:9], 1]), np.diff(np.r_[0, x[9:], 0])) - 0.14

    start = np.append(across, across * (across - 1))
    return [_call(lambda x: weights @ x[9:], start, None, [stretches], [])]


def economic_dispatch(rng: Generator) -> list[Call]:
    """Twelve generators meet a demand and the losses in the lines, under a cap on emissions."""
    prices, slopes = rng.uniform(8, 14, 12), rng.uniform(4e-3, 2e-2, 12)
    dirt = rng.uniform(0.3, 1.0, 12)
    mixing = rng.uniform(0, 2e-3, (12, 12))
    losses = mixing @ mixing.T + np.diag(rng.uniform(2e-5, 8e-5, 12))
    balance = [lambda p: p.sum() - p @ losses @ p - 1800]
    cap = [lambda p: 1800 * dirt.mean() - dirt @ p]
    start, bounds = np.full(12, 150.0), [(20, 300)] * 12
    return [_call(lambda p: prices @ p + slopes @ p**2, start, bounds, balance, cap)]


def steering(rng: Generator) -> list[Call]:
    """Fifteen turns take a vehicle past an obstacle to a goal, with the least effort."""
    obstacle = 1.4 + 1j * rng.uniform(-0.2, -0.05)

    def path(turns: Vector) -> Any:
        return np.cumsum(0.22 * np.exp(1j * np.cumsum(turns)))

    arrival = [lambda u: [path(u)[-1].real - 3, path(u)[-1].imag]]
    clearance = [lambda u: np.abs(path(u) - obstacle) - 0.7]
    start = np.append(0.3, np.full(14, -0.04))
    return [_call(lambda u: u @ u, start, [(-0.6, 0.6)] * 15, arrival, clearance)]


SCRIPTS: dict[str, Callable[[Generator], list[Call]]] = {
    "sharpe_with_gradient": partial(sharpe, 40),
    "sharpe_150_assets": partial(sharpe, 150),
    **{
        script.__name__: script
        for script in (
            predictive_control,
            turbine_spacing,
            efficient_frontier,
            maximum_entropy,
            stepped_beam,
            hanging_chain,
            economic_dispatch,
            steering,
        )
    },
}
LARGE_SCRIPTS = {"sharpe_1000_assets": partial(sharpe, 1000)}
