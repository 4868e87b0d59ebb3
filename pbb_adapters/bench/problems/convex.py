"""Problems with a convex set or term, each with one measure of accuracy for all its solvers.

A solver is a function that does its set-up and returns the run to be timed. That returns the point
and its count of gradients, or None if it has no such count.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize
from scipy.sparse.linalg import svds
from scipy.spatial.distance import cdist

import problems_cute

from ...foundation.core.vectors import Vector, max_norm
from ...scipy.method import pbb
from ..job import Job, Record

Run = Callable[[], tuple[Vector, int | None]]
_MOST_ITERATIONS = 20_000


@dataclass(frozen=True)
class Contest:
    value: Callable[[Vector], float]
    #: The distance from optimality, which must not exceed the job's tolerance.
    error: Callable[[Vector], float]
    solvers: dict[str, Callable[[float], Run]]


def _ours(pair: Any, x0: Vector, tolerance: float, **given: Any) -> Run:
    def run() -> tuple[Vector, int]:
        options = {**given.get("options", {}), "check_curvature": False}
        result = minimize(
            pair, x0, jac=True, method=pbb, tol=tolerance, **{**given, "options": options}
        )
        return result.x, result.nfev

    return run


def _loosest(
    fit: Callable[[float], Vector], error: Callable[[Vector], float], tolerance: float
) -> Run:
    """Return the fit at the loosest of its own tolerances that meets ours."""
    own = next((t for t in np.logspace(-2, -14, 25) if error(fit(t)) <= tolerance), 1e-14)
    return lambda: (fit(own), None)


def _exchange_error(x: Vector, gradient: Vector, signs: Vector, upper: float) -> float:
    """Return half the best slope of moving weight between two variables, or the infeasibility."""
    slopes = signs * gradient
    up, down = np.where(signs > 0, x < upper, x > 0), np.where(signs > 0, x > 0, x < upper)
    return max(0.5 * float(slopes[down].max() - slopes[up].min()), 0.0)


def simplex(n: int) -> Contest:
    problem = problems_cute.load("simplex", n)
    given: dict[str, Any] = {"bounds": problem.bounds, "constraints": problem.constraints}

    def error(x: Vector) -> float:
        return max(_exchange_error(x, problem.jac(x), np.ones(n), np.inf), abs(float(x.sum()) - 1))

    return Contest(
        problem.fun, error, {"pbb": partial(_ours, problem.value_and_gradient, problem.x0, **given)}
    )


def svm(n: int) -> Contest:
    """The dual of a support vector machine with a Gaussian kernel, which is given ready made."""
    rng, cost = np.random.default_rng(0), 10.0
    points = rng.standard_normal((n, 10))
    labels = np.sign(points[:, 0] * points[:, 1] + 0.3 * rng.standard_normal(n))
    kernel = np.exp(-0.1 * cdist(points, points, "sqeuclidean"))

    def pair(x: Vector) -> tuple[float, Vector]:
        product = labels * (kernel @ (labels * x))
        return float(0.5 * x @ product - x.sum()), product - 1.0

    def error(x: Vector) -> float:
        return max(_exchange_error(x, pair(x)[1], labels, cost), abs(float(labels @ x)))

    def libsvm(tolerance: float) -> Vector:
        from sklearn.svm import SVC

        fitted, x = (
            SVC(C=cost, kernel="precomputed", tol=tolerance).fit(kernel, labels),
            np.zeros(n),
        )
        x[fitted.support_] = np.abs(fitted.dual_coef_[0])
        return x

    given = {"bounds": Bounds(0, cost), "constraints": LinearConstraint(labels, 0, 0)}
    solvers: dict[str, Callable[[float], Run]] = {
        "pbb": partial(_ours, pair, np.zeros(n), **given),
        "scikit-learn": partial(_loosest, libsvm, error),
    }
    return Contest(lambda x: pair(x)[0], error, solvers)


def lasso(n: int) -> Contest:
    """Recover n / 50 nonzeros from n / 4 sparse measurements. The largest first slope is 1."""
    import pylops
    import pyproximal

    rng, m, weight = np.random.default_rng(0), n // 4, 0.02
    places = rng.integers(0, m, 10 * n), np.repeat(np.arange(n), 10)
    matrix = sparse.csr_matrix((rng.standard_normal(10 * n) / np.sqrt(10), places), shape=(m, n))
    targets = matrix @ (
        rng.standard_normal(n) * (rng.random(n) < 0.02)
    ) + 0.01 * rng.standard_normal(m)
    targets /= max_norm(matrix.T @ targets)
    term, transpose = pyproximal.L1(sigma=weight), matrix.T

    def pair(x: Vector) -> tuple[float, Vector]:
        residuals = matrix @ x - targets
        return 0.5 * float(residuals @ residuals), transpose @ residuals

    def error(x: Vector) -> float:
        slopes = pair(x)[1]
        return max_norm(
            np.where(x, slopes + weight * np.sign(x), np.maximum(np.abs(slopes) - weight, 0))
        )

    def fista(tolerance: float) -> Run:
        smooth = pyproximal.L2(Op=pylops.MatrixMult(matrix), b=targets, densesolver=None)
        length = svds(matrix, 1, return_singular_vectors=False, random_state=0)[0] ** -2.0
        method = pyproximal.optimization.primal.ProximalGradient
        solve, errors = (
            partial(method, smooth, term, np.zeros(n), tau=length, acceleration="fista"),
            [],
        )

        def watch(x: Vector) -> None:
            errors.append(error(x))
            if errors[-1] <= tolerance:
                raise StopIteration

        with contextlib.suppress(StopIteration):  # an untimed run finds the count that is needed
            solve(niter=_MOST_ITERATIONS, callback=watch)
        return lambda: (solve(niter=len(errors)), len(errors))

    def coordinates(tolerance: float) -> Vector:
        from sklearn.linear_model import Lasso

        model = Lasso(weight / m, fit_intercept=False, tol=tolerance, max_iter=_MOST_ITERATIONS)
        return np.array(model.fit(columns, targets).coef_)

    columns = matrix.tocsc()
    solvers: dict[str, Callable[[float], Run]] = {
        "pbb": partial(_ours, pair, np.zeros(n), options={"prox": term}),
        "FISTA": fista,
        "scikit-learn": partial(_loosest, coordinates, error),
    }
    return Contest(lambda x: pair(x)[0] + float(term(x)), error, solvers)


def correlation(n: int) -> Contest:
    """The nearest correlation matrix to a noisy one, through the dual on the semidefinite cone."""
    rng, side = np.random.default_rng(0), round(n**0.5)
    noise = np.triu(rng.uniform(-0.3, 0.3, (side, side)), 1)
    given = np.corrcoef(rng.standard_normal((side, 8))) + noise + noise.T

    def nearest(z: Vector) -> Vector:
        matrix: Vector = given + z.reshape(side, side)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def pair(z: Vector) -> tuple[float, Vector]:
        matrix = nearest(z)
        return float(0.5 * np.vdot(matrix, matrix) + z[:: side + 1].sum()), matrix.ravel()

    def semidefinite(z: Vector) -> Vector:
        values, vectors = np.linalg.eigh(z.reshape(side, side))
        return np.ravel(vectors * np.maximum(values, 0.0) @ vectors.T)

    def error(z: Vector) -> float:
        return max_norm(z - semidefinite(z - pair(z)[1]))

    ours = partial(_ours, pair, np.zeros(side * side), options={"project": semidefinite})
    return Contest(lambda z: float(np.linalg.norm(nearest(z) - given)), error, {"pbb": ours})


CONTESTS = {contest.__name__: contest for contest in (simplex, svm, lasso, correlation)}


def measure_convex(job: Job) -> Record:
    """Time the best of three runs, and measure the point."""
    assert job.case.n is not None
    contest, times = CONTESTS[job.case.name](job.case.n), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers', about their loose tolerances
        run = contest.solvers[job.solver.label](job.goal.tolerance)
        for _ in range(3):
            started = perf_counter()
            x, count = run()
            times.append(perf_counter() - started)
    reached = contest.error(x)
    outcome = {"solved": reached <= job.goal.tolerance, "message": "", "reached": reached}
    return {**outcome, "nfev": count, "seconds": min(times), "fun": contest.value(x)}
