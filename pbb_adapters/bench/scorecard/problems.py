"""The scorecard's calls of `minimize`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import problems_cute

from ...foundation.core.vectors import Vector
from ...nl.model import read_nl
from ..problems import fits, scripts
from .measure import Call


def library(name: str, n: int, gradient: bool = True, distance: float = 1, **options: Any) -> Call:
    """A problem of the library, from `distance` times its usual start."""
    problem = problems_cute.load(name, n)
    fun = {"fun": problem.value_and_gradient, "jac": True} if gradient else {"fun": problem.fun}
    limits = {"bounds": problem.bounds, "constraints": problem.constraints}
    return Call({**fun, "x0": distance * problem.x0, **limits}, options)


def black_box(path: Path, gradient: bool, feasible: bool | None) -> Call:
    """A model with its Hessians withheld, and perhaps its gradients too."""
    model = read_nl(path)
    sign, jacobian = -1.0 if model.maximize else 1.0, model.jacobian if gradient else "2-point"
    rows = model.constraints, model.constraint_lower, model.constraint_upper, jacobian
    arguments = {
        "fun": lambda x: sign * model.objective(x),
        "jac": (lambda x: sign * model.gradient(x)) if gradient else None,
        "x0": model.x0,
        "bounds": Bounds(model.lower, model.upper),
        "constraints": [NonlinearConstraint(*rows)] if model.constraint_lower.size else [],
    }
    return Call(arguments, {"maxiter": 1000, "maxfun": 10_000}, feasible=feasible)


def script(name: str, seed: int) -> Call:
    return Call(scripts.SCRIPTS[name](np.random.default_rng(seed))[-1])


def fit(name: str, seed: int) -> Call:
    problem = fits.GENERATORS[name](seed) if name in fits.GENERATORS else fits.from_library(name)
    arguments = {key: getattr(problem, key) for key in ("fun", "x0", "bounds", "constraints")}
    return Call(arguments, is_wrong=lambda x: problem.error(x) > 1e-3)


def infeasible(seed: int) -> Call:
    """A ball that misses another ball, or a half-space."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 4, 10]))
    centre, target = rng.normal(size=(2, n))
    centre *= rng.uniform(2.2, 5) / np.linalg.norm(centre)
    slopes = (lambda x: 2 * x, lambda x: 2 * (x - centre)) if seed % 2 else ("2-point",) * 2
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, slopes[0])
    other = NonlinearConstraint(lambda x: (x - centre) @ (x - centre), -np.inf, 1, slopes[1])
    arguments = {
        "fun": lambda x: (x - target) @ (x - target),
        "jac": (lambda x: 2 * (x - target)) if seed % 2 else None,
        "x0": rng.normal(size=n),
        "constraints": [ball, other if seed % 3 else LinearConstraint(centre, centre @ centre)],
    }
    return Call(arguments, {"newton": False} if seed % 5 == 4 else {}, feasible=False)


class _Lasso:
    def __init__(self, weight: float) -> None:
        self._weight = weight

    def __call__(self, x: Vector) -> float:
        return self._weight * float(np.abs(x).sum())

    def prox(self, x: Vector, length: float) -> Vector:
        return x - np.clip(x, -length * self._weight, length * self._weight)


def mapped(seed: int) -> Call:
    """Least squares in random units of f: with a lasso's term, in a ball, or in a box."""
    rng = np.random.default_rng(seed)
    n, height = int(rng.choice([3, 8, 40, 300])), 10 ** rng.uniform(-6, 2)
    design = rng.normal(size=(2 * n, n)) * rng.uniform(0.3, 3, n) / np.sqrt(n)
    data = design @ rng.normal(size=n)

    def pair(x: Vector) -> tuple[float, Vector]:
        residuals = design @ x - data
        return 0.5 * height * float(residuals @ residuals), height * residuals @ design

    options: list[dict[str, Any]] = [
        {"prox": _Lasso(0.5 * height)},
        {"project": lambda x: x / max(1.0, float(np.linalg.norm(x)))},
        {"project": lambda x: x.clip(0.0, 1.0)},
    ]
    gradient = n > 8 or seed % 2
    arguments = {"fun": pair, "jac": True} if gradient else {"fun": lambda x: pair(x)[0]}
    return Call({**arguments, "x0": np.full(n, 0.01)}, options[seed % 3])
