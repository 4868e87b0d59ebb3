"""Times the NL reader and evaluator beside Pyomo's writer and the AMPL Solver Library (ASL).

Needs a C compiler and Debian's libamplsolver-dev. Run it with OPENBLAS_NUM_THREADS=1.
"""

from __future__ import annotations

import gc
import math
import os
import subprocess
import tempfile
import timeit
import tracemalloc
from pathlib import Path
from time import perf_counter
from typing import Any

import pyomo.environ as pyo

from pbb_adapters import read_nl
from pbb_adapters.tooling.text_output import Table


def write_rosenbrock(path: Path, n: int) -> float:
    """Return the seconds that Pyomo takes to write the model, once it is built."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(n), initialize=lambda _, i: 1.0 if i % 2 else -1.2)
    terms = (100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(n - 1))
    model.objective = pyo.Objective(expr=sum(terms))
    started = perf_counter()
    model.write(str(path))
    return perf_counter() - started


def write_nested(path: Path, depth: int) -> None:
    header = "g3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
    path.write_text(header + "O0 0\n" + "o41\n" * depth + "v0\nx1\n0 1\nb\n3\n")


def measure(path: Path) -> tuple[float, float, float, float]:
    """Return the seconds to read and to evaluate, the peak megabytes, and the value."""
    gc.collect()  # or freeing Pyomo's model would be charged to the reader
    started = perf_counter()
    model = read_nl(path)
    reading = perf_counter() - started
    evaluating = min(timeit.repeat(lambda: model.value_and_gradient(model.x0), number=1, repeat=20))
    tracemalloc.start()
    value, _ = read_nl(path).value_and_gradient(model.x0)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return reading, evaluating, peak, value


def main() -> None:
    rows: list[list[Any]] = []
    with tempfile.TemporaryDirectory() as folder:
        path, asl = Path(folder, "model.nl"), Path(folder, "asl_time")
        source = Path(__file__).with_name("asl_time.c")
        flags = ["-I/usr/include/ampl-netlib-solvers", "-lamplsolver", "-lm", "-ldl"]
        subprocess.run(["cc", "-O2", "-o", asl, source, *flags], check=True)
        for n in (10**5, 10**6):
            writing = write_rosenbrock(path, n)
            reading, ours, peak, value = measure(path)
            _, theirs, their_value = map(float, subprocess.check_output([asl, path]).split())
            if not math.isclose(value, their_value, rel_tol=1e-9):
                raise SystemExit(f"the values differ: {value} and ASL's {their_value}")
            times = [1e3 * ours, 1e3 * theirs, theirs / ours]
            rows.append([f"Rosenbrock, n = {n:,}", writing, reading, *times, peak])
        for depth in (10**4, 10**5):
            write_nested(path, depth)
            reading, ours, peak, _ = measure(path)
            rows.append(
                [f"sin, nested {depth:,} deep", None, reading, 1e3 * ours, None, None, peak]
            )
    header = ["model", "Pyomo writes, s", "read, s", "f and g, ms", "ASL, ms", "ratio", "peak MB"]
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "not pinned")
    print(Table("", header, rows, f"BLAS threads: {threads}. Evaluations are the best of 20."))


if __name__ == "__main__":
    main()
