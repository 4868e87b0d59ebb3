"""`minimize_batch` beside a loop of L-BFGS-B, by CPU time. Run it with one BLAS thread.

Both have default options. The loop is timed on a sample of the members, with a function that has
no batch axis to pay for. A success is false if a tight solve, within 2% of its x, gains 1e-3.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from batch_jobs import JOBS, Job, spectra
from scipy import optimize

from pbb_adapters import minimize_batch

SAMPLE, MATERIAL = 100, 1e-3


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    """Return the lesser CPU time of two runs, and the result."""
    times = []
    for _ in range(2):
        start, result = time.process_time(), run()
        times.append(time.process_time() - start)
    return min(times), result


def loop(job: Job, gradient: bool) -> tuple[float, list[Any]]:
    """Return the seconds for each member, and the results of the sample."""

    def solve(k: int) -> Any:
        args = (*(each[k] for each in job.args), gradient)
        return optimize.minimize(job.fun, job.x0[k], args, "L-BFGS-B", gradient, bounds=job.bounds)

    count = min(SAMPLE, len(job.x0))
    seconds, results = timed(lambda: [solve(k) for k in range(count)])
    return seconds / count, results


def batch(job: Job, gradient: bool, count: int | None = None, **options: Any) -> Any:
    """Return the result, with its `seconds` for each member and the `share` of them in `fun`."""
    inside = 0.0

    def fun(x: Any, *args: Any) -> Any:
        nonlocal inside
        start, result = time.process_time(), job.fun(x, *args, gradient)
        inside += time.process_time() - start
        return result

    x0, args = job.x0[:count], tuple(each[:count] for each in job.args)
    seconds, res = timed(
        lambda: minimize_batch(fun, x0, args, gradient, job.bounds, options=options)
    )
    res.seconds, res.share = seconds / len(x0), inside / 2 / seconds
    return res


def is_false(job: Job, k: int, x: Any) -> bool:
    args, size = (*(each[k] for each in job.args), True), np.maximum(np.abs(x), 0.1)
    lower, upper = np.transpose(job.bounds or [(-np.inf, np.inf)])

    def scaled(u: Any) -> Any:
        f, g = job.fun(x + u * size, *args)
        return f, g * size

    box = np.transpose([(lower - x) / size, (upper - x) / size]).clip(-0.02, 0.02)
    tight = {"ftol": 0, "gtol": 1e-12, "maxcor": 30}
    end = optimize.minimize(scaled, 0 * x, jac=True, bounds=box, options=tight)
    return bool(end.fun < job.fun(x, *args)[0] - MATERIAL)


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")
    speeds = []
    for name in names or JOBS:
        job = JOBS[name]()
        (theirs, results), res = loop(job, True), batch(job, True)
        speeds.append([theirs / res.seconds, loop(job, False)[0] / batch(job, False).seconds])
        ours = sum(is_false(job, k, res.x[k]) for k in range(len(results)) if res.success[k])
        false = sum(is_false(job, k, r.x) for k, r in enumerate(results) if r.success)
        steps = [batch(job, True, SAMPLE, rule=rule).nit.mean() for rule in ("pbb", "bb1")]
        print(
            f"{name:12} {job.x0.shape!s:12} speed {speeds[-1][0]:.1f}, without a gradient "
            f"{speeds[-1][1]:.1f}; {res.share:.0%} in fun; {np.sum(~res.success)} unsolved; false: "
            f"{ours}, the loop's {false}; steps {steps[0]:.1f}, with BB1 {steps[1]:.1f}",
            flush=True,
        )
        if name == "voxels":
            few = {count: theirs / batch(job, True, count).seconds for count in (1, 8, 64, 512)}
            print("  with fewer members:", {count: round(s, 1) for count, s in few.items()})
            plain = batch(job, True, SAMPLE, memory=0, newton=False, maxiter=1000)
            print(f"  the plain rule solves {plain.success.sum()} of {SAMPLE} in 1,000 steps")
        if name == "unmixing":
            special = timed(lambda: [optimize.nnls(spectra(), y) for y in job.args[0]])[0]  # noqa: B023
            print(f"  a loop of nnls is {res.seconds * len(job.x0) / special:.0f} times as fast")
    print("Geometric means:", np.exp(np.log(speeds).mean(axis=0)).round(1))


if __name__ == "__main__":
    main(sys.argv[1:])
