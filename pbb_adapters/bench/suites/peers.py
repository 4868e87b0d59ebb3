"""Our rules beside other solvers: problems solved, evaluations, time and memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

import problems_cute

from ...foundation.core.vectors import Vector
from ...methods.spectral.rules import RULES
from ...tooling.text_output import Table
from ..job import Case, Goal, Job, Record, Solver
from ..peers import PEERS
from ..profiles import Profile, by_field, contests, geometric_mean, mean_ratio
from ..report import Suite

#: The step rule alone, which is how rules are compared.
_PLAIN = {"memory": 0, "newton": False}


def able(solvers: Iterable[Solver], bounded: bool) -> list[Solver]:
    """Leave out the peers that cannot take a problem with bounds."""
    return [s for s in solvers if not (s.peer and bounded) or PEERS[s.peer].takes_bounds]


def _peer_jobs(full: bool) -> list[Job]:
    default = Solver("pbb")
    rules = [Solver(f"plain {rule}", {"rule": rule, **_PLAIN}) for rule in RULES]
    # IPOPT would take hours at these sizes, and has a suite of its own.
    installed = [name for name, peer in PEERS.items() if peer.installed and name != "IPOPT"]
    peers = [Solver(name, peer=name) for name in installed]
    relative, absolute = Goal("relative", 1e-6), Goal("gradient", 1e-5)

    def jobs(
        group: str, collection: str, n: int | None, solvers: list[Solver], goal: Goal, maxfun: int
    ) -> Iterator[Job]:
        for entry in problems_cute.catalogue(collection):
            case = Case(entry.name, entry.default_n if n is None else entry.nearest_size(n))
            for solver in able(solvers, entry.kind == "bounds"):
                yield Job(group, case, solver, goal, maxfun, timed=collection != "cutest")

    few, everyone = [default, rules[0], peers[0]], [default, *rules, *peers]
    return [
        *jobs("large", "application", 100_000 if full else 5000, everyone, relative, 5000),
        *(
            job
            for n in ((20_000, 100_000) if full else (2000,))
            for job in jobs("uneven", "uneven", n, few, relative, 6000)
        ),
        *jobs(
            "CUTEst",
            "cutest",
            None if full else 50,
            [default, *rules, *peers],
            absolute,
            100_000 if full else 10_000,
        ),
        *jobs("small", "cutest", 12, few, absolute, 5000),
    ]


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


def _lead(groups: dict[str, list[Record]]) -> Table:
    """Tabulate ours against L-BFGS-B. A run that is unsolved counts with what it has spent."""
    rows = []
    for group, records in groups.items():
        measured = [runs for runs in contests(r for r in records if "error" not in r)]
        for name in ("pbb", "plain pbb"):
            pairs = [(r[name], r["L-BFGS-B"]) for r in measured if {name, "L-BFGS-B"} <= r.keys()]
            if speeds := [theirs["seconds"] / ours["seconds"] for ours, theirs in pairs]:
                counts = geometric_mean(ours["nfev"] / theirs["nfev"] for ours, theirs in pairs)
                solved = [
                    f"{sum(run['solved'] for run in side)}/{len(pairs)}"
                    for side in zip(*pairs, strict=True)
                ]
                rows.append([group, name, geometric_mean(speeds), min(speeds), counts, *solved])
    header = ["problems", "solver", "speed", "least", "evaluations", "solved", "by L-BFGS-B"]
    note = (
        "Geometric means. A run that is unsolved counts with what it spent. Plain means memory=0 "
        "and newton=False: the step rule alone."
    )
    return Table("Speed and evaluations over those of L-BFGS-B", header, rows, note)


def _peer_summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    groups = by_field(records, "group")
    large, uneven, cutest = groups["large"], groups["uneven"], groups["CUTEst"]
    peers = [name for name in by_field(large, "solver") if name in PEERS]
    tables = [
        _lead(groups),
        per_problem("Uneven problems", uneven, ["pbb", "plain pbb", "L-BFGS-B"]),
        per_problem("Even problems", large, ["pbb", "plain pbb", *peers]),
        overview("Even problems, to 1e-6 of the first projected gradient", large),
        overview("CUTEst problems, to a projected gradient of 1e-5", cutest),
        _misses(cutest),
    ]
    # A profile needs solvers that took on every problem.
    shown = [run for run in records if run["solver"] in ("pbb", "plain pbb", "L-BFGS-B")]
    groups = by_field(shown, "group")
    return tables, [
        Profile.of("Even problems, time", groups["large"], "seconds"),
        Profile.of("Uneven problems, time", groups["uneven"], "seconds"),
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
    solvers = (
        Solver("plain", _PLAIN),
        Solver("learned", {"memory": 5, "newton": False}),
        Solver("L-BFGS-B", peer="L-BFGS-B"),
    )
    return [
        Job("overhead", Case(p.name, n, given=p), solver, Goal("relative", 1e-300), 50, timed=True)
        for n, p in problems
        for solver in solvers
        if not (solver.peer and n > 10**6 and p.name == "bounds")  # that would take 5 GB
    ]


def _overhead_summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    names, rows = ("plain", "learned", "L-BFGS-B"), []
    for runs in contests(run for run in records if "error" not in run):
        first, each = next(iter(runs.values())), [runs.get(name) for name in names]
        times = [run and 1e3 * run["own_seconds"] / run["nfev"] for run in each]
        memory = [_vectors(run) if run and first["n"] >= 10**5 else None for run in each]
        rows.append([first["problem"], first["n"], *times, *memory])
    header = ["problem", "n", *(f"{name} {unit}" for unit in ("ms", "vectors") for name in names)]
    title = "The solver's own time per evaluation, set-up included, and peak memory"
    return [Table(title, header, rows, "Plain is memory=0, and learned is memory=5.")], []


PEER_SUITES = {
    "peers": Suite(
        "the default and the plain rules, beside L-BFGS-B and others", _peer_jobs, _peer_summary
    ),
    "overhead": Suite(
        "the solver's own time and memory, by size", _overhead_jobs, _overhead_summary
    ),
}
