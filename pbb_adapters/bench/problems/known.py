"""Random problems of ordinary size, each with a known least value and no other local minimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ...foundation.core.vectors import Vector

Function = Callable[[Vector], Any]


@dataclass(frozen=True)
class Row:
    """``fun(x) >= 0``, or with `is_equality` ``fun(x) == 0``."""

    fun: Function
    jac: Function
    is_equality: bool = False


@dataclass(frozen=True)
class Known:
    fun: Function
    jac: Function
    x0: Vector
    least: float
    #: A decrease in f that matters.
    height: float = 1.0
    lower: Any = -np.inf
    upper: Any = np.inf
    rows: tuple[Row, ...] = ()
    is_smooth: bool = True

    def error(self, x: Vector) -> float:
        """Return the larger of the relative error in f and the violation."""
        values = [-abs(row.fun(x)) if row.is_equality else row.fun(x) for row in self.rows]
        violation = -np.min([*values, *(x - self.lower), *(self.upper - x)])
        return float(np.max([abs(self.fun(x) - self.least) / self.height, violation]))


def linear(normal: Vector, limit: float, is_equality: bool = False) -> Row:
    return Row(lambda x: normal @ x - limit, lambda x: normal, is_equality)


def _unit_vector(rng: Generator, n: int) -> Vector:
    vector = rng.standard_normal(n)
    return vector / float(np.linalg.norm(vector))


def _sphere(is_equality: bool) -> tuple[Row]:
    return (Row(lambda x: 1 - x @ x, lambda x: -2 * x, is_equality),)


def logit(rng: Generator) -> Known:
    design = np.c_[np.ones(120), rng.standard_normal((120, 5)) + rng.standard_normal((120, 1))]
    shares = special.expit(design @ (answer := rng.normal(0, 0.6, 6)))

    def fun(x: Vector) -> Any:
        return np.mean(np.logaddexp(0, design @ x) - shares * (design @ x))

    def jac(x: Vector) -> Any:
        return (special.expit(design @ x) - shares) @ design / 120

    return Known(fun, jac, np.zeros(6), fun(answer), 0.1)


def poisson(rng: Generator) -> Known:
    design = np.c_[np.ones(60), rng.normal(0, 0.5, (60, 3))]
    counts = np.exp(design @ (answer := rng.normal(0.5, 0.5, 4)))

    def fun(x: Vector) -> Any:
        return np.mean(np.exp(design @ x) - counts * (design @ x))

    return Known(
        fun, lambda x: (np.exp(design @ x) - counts) @ design / 60, np.zeros(4), fun(answer)
    )


def valley(rng: Generator) -> Known:
    return Known(optimize.rosen, optimize.rosen_der, rng.uniform(-2, 2, 3), 0.0)


def nonnegative_fit(rng: Generator) -> Known:
    design, answer = rng.random((30, 12)), rng.uniform(0.5, 2, 12) * (np.arange(12) % 2)
    data = design @ answer - np.linalg.pinv(design).T @ (rng.uniform(0.1, 1, 12) * (answer == 0))

    def fun(x: Vector) -> Any:
        return np.sum((design @ x - data) ** 2) / 2

    return Known(fun, lambda x: (design @ x - data) @ design, np.ones(12), fun(answer), lower=0.0)


def cost_in_a_ball(rng: Generator) -> Known:
    cost, start = _unit_vector(rng, 4), rng.choice([0, 1, 3]) * _unit_vector(rng, 4)
    return Known(lambda x: cost @ x, lambda x: cost, start, -1.0, rows=_sphere(False))


def least_variance(rng: Generator) -> Known:
    matrix = np.cov(rng.standard_normal((5, 15)))
    start, least = _unit_vector(rng, 5), float(np.linalg.eigvalsh(matrix)[0])
    return Known(
        lambda x: x @ matrix @ x, lambda x: 2 * matrix @ x, start, least, rows=_sphere(True)
    )


def mixture(rng: Generator) -> Known:
    kernel = rng.dirichlet(np.full(25, 0.5), 8).T
    seen = kernel @ rng.dirichlet(np.full(8, 3.0))
    return Known(
        lambda x: -seen @ np.log(np.maximum(kernel @ x, 1e-300)),
        lambda x: -(seen / np.maximum(kernel @ x, 1e-150)) @ kernel,
        np.full(8, 1 / 8),
        float(-seen @ np.log(seen)),
        *(0.1, 0.0, 1.0),
        rows=(linear(np.ones(8), 1.0, True),),
    )


def quadratic_program(rng: Generator) -> Known:
    root, normals, answer = (rng.standard_normal(shape) for shape in ((8, 8), (6, 8), (8,)))
    hessian, pull = root @ root.T / 8 + 0.1 * np.eye(8), rng.uniform(0.2, 1, 4) @ normals[:4]
    return Known(
        lambda x: (x - answer) @ (hessian @ (x - answer) / 2 + pull),
        lambda x: hessian @ (x - answer) + pull,
        np.zeros(8),
        0.0,
        rows=tuple(linear(a, a @ answer - (k > 3), k < 2) for k, a in enumerate(normals)),
    )


def largest_box(rng: Generator) -> Known:
    axes = rng.uniform(0.5, 2, 3)
    volume = float(np.prod(axes / np.sqrt(3)))
    return Known(
        lambda x: -np.prod(x),
        lambda x: -np.roll(x, 1) * np.roll(x, 2),
        np.full(3, rng.choice([0.1, 1, 5])),
        *(-volume, volume, 0.0),
        rows=(Row(lambda x: 1 - np.sum((x / axes) ** 2), lambda x: -2 * x / axes**2),),
    )


def ridge(rng: Generator) -> Known:
    """Descent from 0 ends on a saddle, since the first variable has no slope there."""
    weights, centre = np.r_[0, np.geomspace(1, 30, 4)], rng.standard_normal(5)
    return Known(
        lambda x: weights @ (x - centre) ** 2 / 2 + (x[0] ** 2 - 1) ** 2,
        lambda x: weights * (x - centre) + np.eye(5)[0] * 4 * x[0] * (x[0] ** 2 - 1),
        np.zeros(5),
        0.0,
    )


def minimax(rng: Generator) -> Known:
    slopes, answer = rng.standard_normal((5, 4)), rng.standard_normal(4)
    slopes -= np.average(slopes, axis=0, weights=rng.uniform(0.2, 1, 5))
    return Known(
        lambda x: 1 + (slopes @ (x - answer)).max(),
        lambda x: slopes[(slopes @ (x - answer)).argmax()],
        np.zeros(4),
        1.0,
        is_smooth=False,
    )


def two_factors(rng: Generator) -> Known:
    """Descent keeps the two columns equal, and ends on a saddle."""
    target = (factors := rng.standard_normal((6, 2))) @ factors.T

    def gap(x: Vector) -> Any:
        return x.reshape(6, 2) @ x.reshape(6, 2).T - target

    return Known(
        lambda x: np.sum(gap(x) ** 2) / 4,
        lambda x: (gap(x) @ x.reshape(6, 2)).ravel(),
        np.full(12, 0.5),
        0.0,
    )


def wide_fit(rng: Generator) -> Known:
    design = rng.standard_normal((200, 130)) * np.geomspace(1, 0.02, 130)
    design, answer = design @ np.linalg.qr(rng.standard_normal((130, 130)))[0], rng.normal(size=130)

    def jac(x: Vector) -> Any:
        residuals = design @ (x - answer)
        return (residuals / np.hypot(1, residuals)) @ design

    return Known(lambda x: np.hypot(1, design @ (x - answer)).sum(), jac, np.zeros(130), 200.0)


JOBS: dict[str, Callable[[Generator], Known]] = {
    job.__name__: job
    for job in (
        *(logit, poisson, valley, nonnegative_fit, cost_in_a_ball, least_variance, mixture),
        *(quadratic_program, largest_box, ridge, minimax, two_factors, wide_fit),
    )
}
