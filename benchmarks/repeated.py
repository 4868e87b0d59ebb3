"""What `warm_start` saves, and what `checkpoint` costs. It needs scikit-learn, for its digits.

Usage: python benchmarks/repeated.py [path] [instalments] [checkpoints]
"""

from __future__ import annotations

import pickle
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.datasets import load_digits

import problems_cute
from pbb_adapters import pbb
from pbb_adapters.bench.problems.real_jobs import JOBS, missing_packages
from pbb_adapters.bench.profiles import geometric_mean
from pbb_adapters.solver.checkpoint import Checkpoint
from pbb_adapters.tooling.text_output import Table

#: L-BFGS-B is held to the same test as pbb: the gradient alone.
SAME_TEST = {"gtol": 1e-5, "ftol": 0.0, "maxfun": 10**5, "maxiter": 10**5}
MOST_STEPS = 3000


def softmax(features: Any, labels: Any, penalty: float, w: Any) -> tuple[float, Any]:
    logs, targets = log_softmax(features @ w.reshape(-1, 10), axis=1), np.eye(10)[labels]
    gradient = (features.T @ (np.exp(logs) - targets)).ravel() / labels.size
    return -np.mean(logs[targets == 1]) + 0.5 * penalty * w @ w, gradient + penalty * w


def path() -> Table:
    pixels, labels = load_digits(return_X_y=True)
    rows = []
    for name, unit in (("0 to 16", 1), ("0 to 1", 16)):
        features = np.column_stack([pixels / unit, np.ones(labels.size)])
        for first, last in ((1e-1, 1e-4), (1.0, 1e-7)):
            counts = []
            for method, warm in (("L-BFGS-B", False), (pbb, False), (pbb, True)):
                res, total = None, 0
                for penalty in np.geomspace(first, last, 8):
                    options = {**SAME_TEST, **({"warm_start": res} if warm else {})}
                    options |= {"check_curvature": False} if method is pbb else {}
                    start = np.zeros(650) if res is None else res.x
                    loss = partial(softmax, features, labels, penalty)
                    res = minimize(loss, start, jac=True, method=method, options=options)
                    assert res.success
                    total += res.nfev
                counts.append(total)
            ratios = [count / counts[0] for count in counts[1:]]
            rows.append(
                [name, f"{first:g} to {last:g}", counts[0], *ratios, len(pickle.dumps(res))]
            )
    header = ["pixels", "penalties", "L-BFGS-B", "pbb over it", "with warm_start", "result, bytes"]
    return Table("Evaluations on a path of eight penalties", header, rows)


def in_instalments(problem: Any, length: int) -> tuple[int, bool]:
    """Return the evaluations, and whether they led to a success."""
    limits = {"bounds": problem.bounds, "constraints": getattr(problem, "constraints", None) or ()}
    res, total = None, 0
    for _ in range(MOST_STEPS // length):
        start, options = (
            problem.x0 if res is None else res.x,
            {"maxiter": length, "warm_start": res},
        )
        res = minimize(
            problem.value_and_gradient, start, jac=True, method=pbb, options=options, **limits
        )
        total += res.nfev
        if res.status != 1:
            break
    return total, res is not None and res.success


def instalments() -> Table:
    groups = {
        "real jobs": (JOBS[name][0]() for name in JOBS if not missing_packages(name)),
        **{
            key: map(problems_cute.load, problems_cute.names(key))
            for key in ("cutest", "constrained")
        },
    }
    rows = []
    for name, problems in groups.items():
        runs = [(in_instalments(each, MOST_STEPS), in_instalments(each, 25)) for each in problems]
        long = [(whole, cut) for whole, cut in runs if whole[0] > 30 and whole[1]]
        ratios = np.array([cut[0] / whole[0] for whole, cut in long])
        mean, lost = geometric_mean(ratios), sum(not cut[1] for _, cut in long)
        rows.append([name, len(long), mean, int((ratios > 1.3).sum()), float(ratios.max()), lost])
    header = [
        "problems",
        "of over 30 evaluations",
        "geometric mean",
        "over 1.3",
        "worst",
        "unsolved",
    ]
    return Table(
        "Evaluations in instalments of 25 iterations, over those of the whole", header, rows
    )


def checkpoints() -> Table:
    """Time the writes themselves: two whole runs differ by more than they cost."""
    rows, write = [], Checkpoint.write
    for n, seconds in ((10_000, 5), (90_000, 10), (1_000_000, 60)):
        problem, writes = problems_cute.load("DIXON3DQ", n), list[float]()

        def timed(self: Checkpoint, state: Any, writes: list[float] = writes) -> None:
            started = perf_counter()
            write(self, state)
            writes.append(perf_counter() - started)

        with tempfile.TemporaryDirectory() as folder, mock.patch.object(Checkpoint, "write", timed):
            file, started = Path(folder, "run.npz"), perf_counter()
            options = {"checkpoint": file, "maxtime": seconds, "gtol": 0, "newton": False}
            minimize(problem.value_and_gradient, problem.x0, jac=True, method=pbb, options=options)
            whole = perf_counter() - started
            rows.append([n, whole, len(writes), sum(writes) / whole, file.stat().st_size])
    return Table("Checkpoints", ["variables", "seconds", "writes", "their share", "bytes"], rows)


if __name__ == "__main__":
    for part in (path, instalments, checkpoints):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(part(), flush=True)
