"""Objectives with kinks: the calls of f beside SLSQP's, with default options on both sides.

Usage: OPENBLAS_NUM_THREADS=1 python benchmarks/kinks.py
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import gmean

from pbb_adapters import pbb

SIZES, SEEDS = (3, 8, 20), range(100, 108)
Arguments = dict[str, Any]


def median_regression(rng: np.random.Generator, n: int) -> Arguments:
    design = rng.normal(size=(10 * n, n))
    data = design @ rng.normal(size=n) + rng.standard_t(2, 10 * n)
    return {
        "fun": lambda x: np.abs(design @ x - data).sum(),
        "jac": lambda x: np.sign(design @ x - data) @ design,
        "x0": np.zeros(n),
    }


def lasso(rng: np.random.Generator, n: int) -> Arguments:
    design = rng.normal(size=(100, n))
    data = design @ (rng.normal(size=n) * (rng.random(n) < 0.4)) + rng.normal(size=100)
    return {
        "fun": lambda x: np.mean((design @ x - data) ** 2) / 2 + 0.2 * np.abs(x).sum(),
        "jac": lambda x: (design @ x - data) @ design / 100 + 0.2 * np.sign(x),
        "x0": np.full(n, 0.1),
    }


def enclosing_ball(rng: np.random.Generator, n: int) -> Arguments:
    points = rng.normal(size=(30, n))
    return {
        "fun": lambda x: ((points - x) ** 2).sum(axis=1).max(),
        "jac": lambda x: 2 * (x - points[((points - x) ** 2).sum(axis=1).argmax()]),
        "x0": np.ones(n),
    }


def tiered_costs(rng: np.random.Generator, n: int) -> Arguments:
    prices, floors = np.sort(rng.uniform(10, 60, (n, 3))), np.array([0, 50, 100])
    return {
        "fun": lambda x: np.sum(prices * np.clip(x[:, None] - floors, 0, 50)),
        "jac": lambda x: prices[range(n), np.searchsorted(floors[1:], x)],
        "x0": np.full(n, 76.0),
        "bounds": [(0, 150)] * n,
        "constraints": {"type": "eq", "fun": lambda x: x.sum() - 76 * n},
    }


def measure(make: Callable[[np.random.Generator, int], Arguments], has_gradient: bool) -> str:
    ratios, successes, excess = [], 0, 0.0
    for n in SIZES:
        for seed in SEEDS:
            problem = make(np.random.default_rng(seed), n)
            tight = minimize(**problem, method="SLSQP", tol=1e-12, options={"maxiter": 2000})
            problem["jac"] = problem["jac"] if has_gradient else None
            ours, theirs = (minimize(**problem, method=method) for method in (pbb, "SLSQP"))
            ratios.append(ours.nfev / theirs.nfev)
            successes += ours.success
            excess = max(excess, ours.fun / tight.fun - 1)
    return (
        f"{gmean(ratios):.1f} of SLSQP's calls, at most {max(ratios):.0f}; "
        f"{successes} of {len(ratios)} succeed; f at most {excess:.0e} above a tight SLSQP's"
    )


if __name__ == "__main__":
    for kind in (median_regression, lasso, enclosing_ball, tiered_costs):
        for gradient in (True, False):
            print(f"{kind.__name__:18} gradient={gradient!s:5} {measure(kind, gradient)}")
