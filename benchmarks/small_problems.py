"""Small, cheap problems: the speed of a whole call beside L-BFGS-B, with default options.

Usage: OPENBLAS_NUM_THREADS=1 python benchmarks/small_problems.py
"""

from __future__ import annotations

from collections.abc import Iterator
from time import process_time
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from pbb_adapters import pbb
from pbb_adapters.tooling.text_output import Table

RUNS = 25


def problems() -> Iterator[tuple[str, dict[str, Any]]]:
    rng = np.random.default_rng(0)
    t, a = np.linspace(0, 4, 40), rng.normal(size=(200, 6))
    y, labels = (
        2 * np.exp(-1.3 * t) + 0.5 + 0.02 * rng.normal(size=40),
        rng.random(200) < special.expit(a @ np.linspace(-1, 1, 6)),
    )
    sample, wide = rng.gamma(3, 2, 100), rng.normal(size=(60, 30))

    def rosenbrock(x: Any) -> Any:
        step = x[1:] - x[:-1] ** 2
        gradient = np.append(-400 * x[:-1] * step - 2 * (1 - x[:-1]), 0.0)
        gradient[1:] += 200 * step
        return 100 * step @ step + (1 - x[:-1]) @ (1 - x[:-1]), gradient

    def logit(x: Any) -> Any:
        z = a @ x
        return np.logaddexp(0, z).sum() - z[labels].sum(), (special.expit(z) - labels) @ a

    def gamma(p: Any) -> Any:
        return (
            100 * (special.gammaln(p[0]) + p[0] * np.log(p[1]))
            - (p[0] - 1) * np.log(sample).sum()
            + sample.sum() / p[1]
        )

    yield "Rosenbrock, n = 2", dict(fun=rosenbrock, x0=[-1.2, 1], jac=True)
    yield "Rosenbrock, n = 10", dict(fun=rosenbrock, x0=np.zeros(10), jac=True)
    yield (
        "the same, with bounds",
        dict(fun=rosenbrock, x0=np.zeros(10), jac=True, bounds=[(-2, 0.8)] * 10),
    )
    yield "logit, n = 6", dict(fun=logit, x0=np.zeros(6), jac=True)
    yield (
        "nonnegative, n = 30",
        dict(
            fun=lambda x: ((r := wide @ x - 1) @ r / 2, r @ wide),
            x0=np.ones(30),
            jac=True,
            bounds=[(0, None)] * 30,
        ),
    )
    yield (
        "decay, no gradient",
        dict(fun=lambda p: np.sum((p[0] * np.exp(-p[1] * t) + p[2] - y) ** 2), x0=[1, 1, 0]),
    )
    yield "gamma, no gradient", dict(fun=gamma, x0=[1, 1], bounds=[(1e-6, None)] * 2)


def main() -> None:
    rows: list[list[Any]] = []
    for name, arguments in problems():
        seconds, calls = {pbb: np.inf, "L-BFGS-B": np.inf}, {}
        for method in list(seconds) * RUNS:
            start = process_time()
            calls[method] = optimize.minimize(method=method, **arguments).nfev
            seconds[method] = min(seconds[method], process_time() - start)
        rows.append([name, seconds["L-BFGS-B"] / seconds[pbb], *calls.values()])
    note = f"By the least CPU time of {RUNS} runs. Mean: {stats.gmean([r[1] for r in rows]):.2f}."
    print(Table("Small problems", ["problem", "speed", "evaluations", "L-BFGS-B's"], rows, note))


if __name__ == "__main__":
    main()
