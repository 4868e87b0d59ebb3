"""The time to say "infeasible", beside IPOPT's executable, which must be on the path.

Each family has models on both sides of its limit. Both solvers get the same .nl file and default
options; IPOPT's CPU time includes its start, and pbb's the reading of the file.
"""

from __future__ import annotations

import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import dae

from pbb_adapters import Status, solve_nl


def controller(kelvin: float, is_warm: bool) -> Any:
    """Predictive control of an exothermic tank, which runs away from a hot start."""
    m = pyo.ConcreteModel()
    m.t, m.first = dae.ContinuousSet(bounds=(0, 2)), pyo.Param(initialize=324.5, mutable=True)
    m.a, m.k = pyo.Var(m.t, bounds=(0, 1), initialize=0.877), pyo.Var(m.t, bounds=(280, 400))
    m.u, m.da, m.dk = pyo.Var(m.t, bounds=(280, 320)), *map(dae.DerivativeVar, (m.a, m.k))

    def law(m: Any, row: int, t: float) -> Any:
        rate = 7.2e10 * pyo.exp(-8750 / m.k[t]) * m.a[t]
        heat = 350 - m.k[t] + 209.2 * rate + 2.092 * (m.u[t] - m.k[t])
        if not t:
            return (m.a[0] == 0.877, m.k[0] == m.first)[row]
        return (m.da[t] == 1 - m.a[t] - rate, m.dk[t] == heat)[row]

    m.law = pyo.Constraint(range(2), m.t, rule=law)
    (scheme := pyo.TransformationFactory("dae.collocation")).apply_to(m, nfe=20, ncp=3)
    scheme.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)
    m.f = pyo.Objective(expr=sum((m.k[t] - 340) ** 2 + 0.01 * (m.u[t] - 300) ** 2 for t in m.t))
    for t in m.t:
        m.k[t], m.u[t] = 324.5, 300
    if is_warm:
        pyo.SolverFactory("ipopt").solve(m)
    m.first = kelvin
    return m


def car(seconds: float, n: int = 60) -> Any:
    """To drive 100 m from rest to rest, against drag."""
    m, h = pyo.ConcreteModel(), seconds / n
    m.x, m.v = pyo.Var(range(n + 1)), pyo.Var(range(n + 1), bounds=(0, None), initialize=1)
    m.a, m.c = pyo.Var(range(n), bounds=(-3, 1)), pyo.ConstraintList()
    for i in range(n):
        v = (m.v[i] + m.v[i + 1]) / 2
        m.c.add(m.x[i + 1] == m.x[i] + h * v)
        m.c.add(m.v[i + 1] == m.v[i] + h * (m.a[i] - 0.002 * v * v))
    for end in (m.x[0] == 0, m.v[0] == 0, m.x[n] == 100, m.v[n] == 0):
        m.c.add(end)
    m.f = pyo.Objective(expr=sum(a * a for a in m.a.values()))
    return m


def bratu(heat: float, n: int = 200) -> Any:
    """A square system, which has no solution beyond its fold."""
    m = pyo.ConcreteModel()
    m.u, m.c, m.f = pyo.Var(range(1, n), initialize=0), pyo.ConstraintList(), pyo.Objective(expr=0)
    u = [0, *m.u.values(), 0]
    for i in range(1, n):
        m.c.add(n * n * (u[i - 1] - 2 * u[i] + u[i + 1]) + heat * pyo.exp(u[i]) == 0)
    return m


def column(purity: float, n: int = 30) -> Any:
    """A distillation column, whose reflux is limited."""
    m = pyo.ConcreteModel()
    m.x, m.c = pyo.Var(range(n), bounds=(0, 1), initialize=0.5), pyo.ConstraintList()
    m.liquid = pyo.Var(bounds=(0.25, 2), initialize=1)
    x, y = m.x, [1.6 * x / (1 + 0.6 * x) for x in m.x.values()]
    down, up = [m.liquid + float(i >= n // 2) for i in range(n)], m.liquid + 0.5
    for i in range(1, n - 1):
        feed = 0.5 * (i == n // 2)
        m.c.add(down[i - 1] * x[i - 1] - down[i] * x[i] + up * (y[i + 1] - y[i]) + feed == 0)
    for end in (x[0] == y[1], down[-1] * x[n - 2] == 0.5 * x[n - 1] + up * y[-1], x[0] >= purity):
        m.c.add(end)
    m.f = pyo.Objective(expr=m.liquid)
    return m


def models() -> Iterator[tuple[str, Any]]:
    for kelvin in (338, 340, 342, 344, 348, 355):
        yield from (
            (f"controller {kelvin} {warm=}", controller(kelvin, warm)) for warm in (False, True)
        )
    yield from ((f"car {each}", car(each)) for each in (10, 16, 16.5, 16.7))
    yield from ((f"bratu {each}", bratu(each)) for each in (3.5, 3.53, 4))
    yield from ((f"column {each}", column(each)) for each in (0.97, 0.98, 0.999))


def by_ipopt(path: Path) -> tuple[str, float]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    log = subprocess.run(["ipopt", path], capture_output=True, text=True, check=False).stdout
    verdict = "infeasible" if "local infeas" in log else "solved" if "Optimal" in log else "other"
    return verdict, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for name, model in models():
            model.write(str(path := Path(folder, "model.nl")))
            (verdict, theirs), start = by_ipopt(path), time.process_time()
            res, ours = solve_nl(path, maxtime=20), time.process_time() - start
            ratios += [ours / theirs] * (verdict == "infeasible")
            print(
                f"{name:26} {verdict:10} {theirs:.2f} s; pbb {Status(res.status).name} {ours:.2f} s"
            )
    mean = np.exp(np.log(ratios).mean())
    print(f"On {len(ratios)} infeasible, {mean:.1f} times IPOPT's time; at most {max(ratios):.0f}.")


if __name__ == "__main__":
    main()
