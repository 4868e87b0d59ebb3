"""Generated problems with known answers: in odd units, in single precision, and in loops."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, minimize

from ...foundation.core.vectors import Vector, max_norm
from ..job import Record
from ..problems.known import Function
from ..problems.restated import WRONG, restate
from .measure import MOST_EVALUATIONS, Call, record

#: Each loss of a residual, with its slope.
_LOSSES: tuple[tuple[Function, Function], ...] = (
    (lambda r: 0.5 * r * r, lambda r: r),
    (lambda r: r * r / (1 + np.hypot(1, r)), lambda r: r / np.hypot(1, r)),
    (lambda r: 0.5 * r * r + 0.25 * r**4, lambda r: r + r**3),
)
#: What limits x, how far off it starts, and whether there are derivatives.
_PLANTED = list(itertools.product(("", "bounds", "plane", "ball"), (1, 100, 1e4), (True, False)))


def restated(job: str, ways: Sequence[str], seed: int, package: Any) -> Record:
    statement = restate(job, ways, seed)
    assert statement is not None
    result = statement.solve(package.pbb, maxfun=MOST_EVALUATIONS)
    error = statement.error(result.x)  # which stands for f, since that may be in any units
    return {**record(result, not error <= WRONG), "fun": error}


def planted(seed: int, is_wide: bool = False) -> Call:
    """A convex problem in random units. If it `is_wide`, it has a gradient and at most bounds."""
    rng, kinds = np.random.default_rng(seed), _PLANTED[:12:2] if is_wide else _PLANTED
    limit, distance, has_gradient = kinds[seed % len(kinds)]
    n = int(rng.choice([120, 160] if is_wide else [2, 3, 6, 12, 25]))
    (loss, slope), decades = _LOSSES[rng.integers(3)], 1 if rng.random() < 0.3 else 4
    units, height = 10.0 ** rng.uniform(-decades, decades, n), 10.0 ** rng.uniform(-6, 6)
    offset, weakest = rng.choice([0, 1, 100]), 10 ** -rng.uniform(0, 2.5)
    strengths = np.geomspace(1, weakest, n) if rng.random() < 0.5 else np.r_[1, [weakest] * (n - 1)]
    left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    mix, answer = left * strengths @ right, rng.choice([-1, 1], n) * rng.uniform(0.5, 2, n)
    away, normal, size = distance * rng.normal(size=n), rng.normal(size=n), 10 ** rng.uniform(-3, 3)
    held, bend = (rng.random(n) < 0.5) & (limit == "bounds"), 0.5 * (limit == "ball")
    pull = rng.uniform(0.01, 1) * normal if limit in ("plane", "ball") else rng.random(n) * held

    def gap(x: Vector) -> Any:
        return x / units - answer

    def rise(x: Vector) -> Any:
        return loss(mix @ gap(x)).sum() + pull @ gap(x)

    row = {"type": "ineq", "fun": lambda x: size * (normal - bend * gap(x)) @ gap(x)}
    arguments: dict[str, Any] = {"fun": lambda x: height * (offset + rise(x))}
    if has_gradient:
        arguments["jac"] = lambda x: height * (slope(mix @ gap(x)) @ mix + pull) / units
        row["jac"] = lambda x: size * (normal - 2 * bend * gap(x)) / units
    if limit == "bounds":
        arguments["bounds"] = Bounds(np.where(held, answer * units, -np.inf), np.inf)
    elif limit:
        arguments["constraints"] = row
    return Call(
        {**arguments, "x0": units * (answer + np.where(held, np.abs(away), away))},
        is_wrong=lambda x: max_norm(gap(x)) > 0.01 and abs(rise(x)) > 1e-8 * (1 + offset),
    )


def single_precision(seed: int) -> Call:
    """A logistic or a Poisson fit in float32, to raw columns of which one is large."""
    rng, n = np.random.default_rng(seed), 3 + seed % 4
    large = 10.0 ** (1 + seed % 3) * 10 * rng.lognormal(0, 0.5, 300)
    design = np.c_[np.ones(300), rng.standard_normal((300, n - 2)), large].astype(np.float32)
    answer = rng.choice([-1, 1], n) * rng.uniform(0.3, 0.8, n) / np.abs(design).mean(axis=0)
    mean, cumulant = (special.expit, lambda z: np.logaddexp(0, z)) if seed % 5 else (np.exp, np.exp)
    data = mean(design @ answer).astype(np.float32)

    def pair(w: Vector) -> tuple[Any, Any]:
        z = design @ w.astype(np.float32)
        return np.mean(cumulant(z) - data * z), (mean(z) - data) @ design / 300

    arguments = {"fun": pair, "jac": True, "x0": np.zeros(n)}
    return Call(arguments, is_wrong=lambda w: max_norm(w / answer - 1) > 0.03)


def mixing_weights(seed: int) -> Call:
    """The weights of a Poisson or a normal mixture on a grid, for data with a long tail.

    By Lindsay's theorem, the largest slope bounds what the likelihood can still gain.
    """
    rng, n = np.random.default_rng(seed), (20, 60, 200)[seed % 3]
    sample = rng.poisson(rng.gamma(0.6, 5.0, int(rng.choice([500, 20_000]))))
    values, counts = np.unique(sample, return_counts=True)
    grid = np.linspace(0.01, 1.05 * values.max(), n)
    kernel = stats.norm.pdf(values[:, None], grid, 2) if seed % 2 else None
    kernel = stats.poisson.pmf(values[:, None], grid) if kernel is None else kernel

    def pair(w: Vector) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            return -counts @ np.log(kernel @ w), -(counts / (kernel @ w)) @ kernel

    simplex = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(n), 1, 1)}
    return Call(
        {"fun": pair, "jac": True, "x0": np.full(n, 1 / n), **simplex},
        {"maxfun": 10_000},
        is_wrong=lambda w: -pair(w)[1].min() > 1.001 * counts.sum(),
    )


def warm_loop(seed: int, package: Any) -> Record:
    """A path of penalties for a logistic fit, each solve from the last. Only those are counted."""
    rng, n = np.random.default_rng(seed), (8, 40, 150, 400)[seed % 4]
    design = rng.standard_normal((200, n)) * np.logspace(-3 * (seed % 3 > 0), 0, n)
    design *= np.where(rng.random(200) < special.expit(design.sum(axis=1)), 1, -1)[:, None]
    has_gradient, bounds = n > 8 or seed % 8, Bounds(0, np.inf) if seed % 5 == 4 else None

    def pair(w: Vector, penalty: float) -> tuple[Any, Any]:
        value = np.logaddexp(0, -design @ w).mean() + penalty * w @ w / 2
        return value, penalty * w - special.expit(-design @ w) @ design / 200

    results: list[OptimizeResult] = []
    is_wrong = False
    for penalty in np.geomspace(3e-3, 1e-4, 6):
        last = results[-1] if results else OptimizeResult(x=np.zeros(n))
        fun = pair if has_gradient else lambda *given: pair(*given)[0]
        options = {"warm_start": last} if results else {}
        given = {"args": (penalty,), "bounds": bounds}
        result = minimize(
            fun, last.x, jac=bool(has_gradient), method=package.pbb, options=options, **given
        )
        tight = {"ftol": 0.0, "gtol": 1e-10}
        peer = minimize(pair, result.x, jac=True, method="L-BFGS-B", options=tight, **given)
        is_wrong |= result.success and result.fun > peer.fun * (1 + 1e-4)
        results.append(result)
    worst = next((result for result in results if not result.success), results[-1])
    return {**record(worst, is_wrong), "nfev": sum(int(result.nfev) for result in results[1:])}
