"""Our rules beside other solvers: problems solved, evaluations, time and memory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

import problems_cute

from ..core.vectors import Vector
from ..spectral.rules import RULES
from ..text_output import Table
from .job import Case, Goal, Job, Record, Solver
from .peers import PEERS
from .profiles import Profile, by_field, contests, geometric_mean, mean_ratio
from .report import Suite

_WORKLOADS = ("denoise", "logistic", "nnls", "obstacle")


def able(solvers: Iterable[Solver], bounded: bool) -> list[Solver]:
    """Leave out the peers that cannot take a problem with bounds."""
    return [s for s in solvers if not (s.peer and bounded) or PEERS[s.peer].takes_bounds]


def _peer_jobs(full: bool) -> list[Job]:
    solvers = [Solver(rule, {"rule": rule}) for rule in RULES]
    # IPOPT would take hours at these sizes, and has a suite of its own.
    peers = [name for name, peer in PEERS.items() if peer.installed and name != "IPOPT"]
    solvers += [Solver(name, peer=name) for name in peers]
    jobs = []
    for entry in problems_cute.catalogue("application"):
        case = Case(entry.name, entry.nearest_size(100_000 if full else 5000))
        for solver in able(solvers, entry.kind == "bounds"):
            jobs.append(Job("large", case, solver, Goal("relative", 1e-6), 5000, timed=True))
    for entry in problems_cute.catalogue("cutest"):
        case = Case(entry.name, entry.default_n if full else entry.nearest_size(50))
        for solver in able(solvers, entry.kind == "bounds"):
            jobs.append(
                Job("CUTEst", case, solver, Goal("gradient", 1e-5), 100_000 if full else 10_000)
            )
    return jobs


def _vectors(record: Record) -> float | None:
    peak = record.get("peak_bytes")
    return peak / (8 * record["n"]) if peak else None


def overview(title: str, records: list[Record]) -> Table:
    """Tabulate each solver, with costs relative to the first one."""
    solvers = by_field(records, "solver")
    baseline = next(iter(solvers))
    rows = [
        [
            name,
            f"{sum(run['solved'] for run in runs)}/{len(runs)}",
            sum(run.get("claimed", False) and not run["solved"] for run in runs),
            *(mean_ratio(records, name, baseline, what)[0] for what in ("nfev", "seconds")),
            geometric_mean(filter(None, map(_vectors, runs))),
        ]
        for name, runs in solvers.items()
    ]
    note = (
        f"Evaluations and time are over those of {baseline}: geometric means on the problems that "
        "both solve. Memory is in vectors of n floats, with the objective's temporaries. A false "
        "success is one that a solver claims without meeting the test."
    )
    header = ["solver", "solved", "false successes", "evaluations", "time", "peak memory"]
    return Table(title, header, rows, note)


def per_problem(title: str, records: list[Record], solvers: Sequence[str]) -> Table:
    def cell(run: Record | None) -> str | None:
        if run is None:
            return None
        return f"{run['seconds']:.3g} ({run['nfev']})" if run["solved"] else "unsolved"

    rows = []
    for runs in contests(records):
        first = next(iter(runs.values()))
        settings = (f"{key}={value}" for key, value in first["parameters"].items() if key != "data")
        rows.append(
            [
                " ".join([first["problem"], *settings]).removesuffix(" seed=0"),
                first["n"],
                *(cell(runs.get(name)) for name in solvers),
            ]
        )
    return Table(f"{title}: seconds (evaluations)", ["problem", "n", *solvers], rows)


def _misses(records: list[Record]) -> Table:
    rows = [
        [name, " ".join(run["problem"] for run in runs if not run["solved"]) or "none"]
        for name, runs in by_field(records, "solver").items()
    ]
    return Table("CUTEst problems not solved", ["solver", "problems"], rows)


def _peer_summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    groups = by_field(records, "group")
    large, cutest = groups["large"], groups["CUTEst"]
    peers = [name for name in by_field(large, "solver") if name in PEERS]
    four = [run for run in large if run["problem"] in _WORKLOADS]
    speed = [
        [
            name,
            *mean_ratio(four, name, "pbb", "seconds"),
            *mean_ratio(large, name, "pbb", "seconds"),
        ]
        for name in peers
    ]
    tables = [
        per_problem("Large problems", large, ["pbb", *peers]),
        Table(
            "Time of a peer over that of pbb, geometric mean",
            ["peer", "four workloads", "both solved", "all", "both solved"],
            speed,
            f"The four workloads are {', '.join(_WORKLOADS)}. CG and CG_DESCENT take no bounds.",
        ),
        overview("Large problems, to 1e-6 of the first projected gradient", large),
        overview("CUTEst problems, to a projected gradient of 1e-5", cutest),
        _misses(cutest),
    ]
    # A profile needs solvers that took on every problem.
    shown = [run for run in records if run["solver"] in ("pbb", "bb1", "abbmin", "bbq", "L-BFGS-B")]
    groups = by_field(shown, "group")
    return tables, [
        Profile.of("Large problems, time", groups["large"], "seconds"),
        Profile.of("CUTEst problems, time", groups["CUTEst"], "seconds"),
        Profile.of("CUTEst problems, evaluations", groups["CUTEst"], "nfev"),
    ]


class _CheapQuadratic:
    """An objective whose only temporary is its gradient, so that the solver's share stands out."""

    def __init__(self, n: int, bounded: bool) -> None:
        self.name, self._n = "bounds" if bounded else "free", n
        self._weights: Vector | None = None

    @property
    def x0(self) -> Vector:
        return 2.0 + np.sin(np.arange(self._n))

    @property
    def bounds(self) -> Any:
        if self.name == "free":
            return None
        return Bounds(np.linspace(-1.0, 0.5, self._n), np.linspace(4.0, 5.0, self._n))

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        if self._weights is None:
            self._weights = np.geomspace(1.0, 1e4, self._n)
        gradient = self._weights * x
        return 0.5 * float(gradient @ x), gradient


def _overhead_jobs(full: bool) -> list[Job]:
    sizes = (10, 10**3, 10**5, 10**6, 10**7)[: 5 if full else 3]
    problems = [(n, _CheapQuadratic(n, bounded)) for bounded in (False, True) for n in sizes]
    return [
        Job("overhead", Case(p.name, n, given=p), solver, Goal("relative", 1e-12), 50, timed=True)
        for n, p in problems
        for solver in (Solver("pbb"), Solver("L-BFGS-B", peer="L-BFGS-B"))
    ]


def _overhead_summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    rows = []
    for runs in contests(run for run in records if "error" not in run):
        if len(runs) == 2:
            ours, theirs = pair = runs["pbb"], runs["L-BFGS-B"]
            times = [1e3 * run["own_seconds"] / run["nfev"] for run in pair]
            memory = [_vectors(ours), _vectors(theirs)] if ours["n"] >= 10**5 else [None, None]
            rows.append([ours["problem"], ours["n"], *times, times[1] / times[0], *memory])
    header = ["problem", "n", "pbb ms", "L-BFGS-B ms", "ratio", "pbb vectors", "L-BFGS-B vectors"]
    title = "The solver's own time per evaluation, set-up included, and peak memory"
    return [Table(title, header, rows)], []


PEER_SUITES = {
    "peers": Suite("all rules beside L-BFGS-B, CG and CG_DESCENT", _peer_jobs, _peer_summary),
    "overhead": Suite(
        "the solver's own time and memory, by size", _overhead_jobs, _overhead_summary
    ),
}
