"""Suites on whole models: any folder of NL files, and the library beside IPOPT."""

from __future__ import annotations

import contextlib
import hashlib
from collections import Counter
from pathlib import Path
from typing import Any

import problems_cute

from ...foundation.options.limits import FILE_SIZE
from ...ipopt import driver
from ...ipopt.assessment import LOOSE_GTOL
from ...tooling.text_output import Table
from ..job import Case, Goal, Job, Record, Solver
from ..profiles import Profile, by_field, contests
from ..report import Suite
from .peers import overview

#: IPOPT's default accuracy leaves it a hair inside its bounds, which a tighter test would count
#: as a failure.
_MODEL = Goal("model", LOOSE_GTOL)


def _pair(maxtime: float) -> list[Solver]:
    ours, theirs = (
        Solver("pbb", {"maxtime": maxtime}),
        Solver("IPOPT", {"maxtime": maxtime}, "IPOPT"),
    )
    return [ours, theirs] if driver.available() else [ours]


def _objective(record: Record, key: str = "fun") -> str | None:
    return None if record.get(key) is None else f"{record[key]:.9g}"


def _digest(path: Path) -> str:
    with contextlib.suppress(OSError):
        if path.is_file() and not FILE_SIZE.objection(path.stat().st_size):
            return hashlib.sha256(path.read_bytes()).hexdigest()[:12]
    return "unreadable"


def folder_suite(folder: Path) -> Suite:
    """Return the suite that solves each NL file in `folder`."""

    def jobs(full: bool) -> list[Job]:
        files = sorted(
            path for path in folder.iterdir() if path.suffix.lower() == ".nl" and not path.is_dir()
        )
        if not files:
            raise ValueError(f"there is no .nl file in {folder}")
        cases = [Case(path.name, None, {"file": _digest(path)}, path.absolute()) for path in files]
        return [Job("nl", case, s, _MODEL) for case in cases for s in _pair(300 if full else 20)]

    return Suite("every .nl file in FOLDER, beside IPOPT if it is installed", jobs, _folder_summary)


def _folder_summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    refused = {run["problem"]: run["message"] for run in records if run.get("refused")}
    taken = [run for run in records if run["problem"] not in refused]
    tables = []
    if taken:
        columns = ("solved", "objective", "seconds")
        header = [
            "file",
            "n",
            "m",
            *(f"{s} {c}" for s in by_field(taken, "solver") for c in columns),
        ]
        rows = []
        for name, runs in by_field(taken, "problem").items():
            cells = [
                ("yes" if r["solved"] else "no", _objective(r), r.get("seconds")) for r in runs
            ]
            rows.append(
                [name, runs[0]["n"], runs[0].get("m"), *(c for part in cells for c in part)]
            )
        note = (
            "Solved means that the optimality conditions, recomputed, hold to 1e-4. IPOPT runs on "
            "pbb's evaluator, and is faster as an executable."
        )
        tables += [Table("Files", header, rows, note), overview("Solvers", taken)]
        sized = {run["problem"] for run in taken if (run["n"] or 0) >= 100}
        if large := [run for run in taken if run["problem"] in sized]:
            tables.append(overview("Solvers, on files with 100 variables or more", large))
    if refused:
        tables.append(Table("Refused", ["file", "cause"], list(refused.items())))
    return tables, [Profile.of("Time", taken, "seconds")] if taken else []


def _ipopt_jobs(full: bool) -> list[Job]:
    driver.load_cyipopt()
    jobs = []
    for entry in problems_cute.catalogue():
        case = Case(entry.name, entry.nearest_size(min(entry.default_n, 100 if full else 20)))
        jobs.append(Job("accuracy", case, Solver("pbb", {"maxtime": 30}), Goal("verify", 0.0)))
    for entry in problems_cute.catalogue():
        if entry.collection in ("application", "constrained") and entry.default_n > 100:
            case = Case(entry.name, entry.nearest_size(10_000 if full else 400))
            jobs += [Job("cost", case, solver, _MODEL, timed=True) for solver in _pair(120)]
    return jobs


def _ipopt_summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    groups = by_field((run for run in records if "error" not in run), "group")
    checked, costs = groups.get("accuracy", []), groups.get("cost", [])
    accuracy = [
        [run["problem"], run["n"], run["verdict"], _objective(run), _objective(run, "ipopt_fun")]
        + [run[name] for name in ("reached", "ipopt_reached", "distance")]
        for run in checked
    ]
    header = ["problem", "n", "verdict", "pbb", "IPOPT", "pbb stationarity", "IPOPT's", "distance"]
    counts = Counter(run["verdict"] for run in checked).most_common()

    def cost(run: Record | None) -> list[Any]:
        if run is None:
            return [None] * 3
        seconds = f"{run['seconds']:.3g}" + ("" if run["solved"] else " (unsolved)")
        return [seconds, run["nfev"], run.get("peak_bytes") and run["peak_bytes"] / 1e6]

    rows = [
        [runs["pbb"]["problem"], runs["pbb"]["n"], *cost(runs["pbb"]), *cost(runs.get("IPOPT"))]
        for runs in contests(costs)
        if "pbb" in runs
    ]
    columns = [f"{name} {what}" for name in ("pbb", "IPOPT") for what in ("s", "evaluations", "MB")]
    note = (
        "IPOPT gets Hessians where they have few diagonals, and else uses its limited-memory one."
    )
    return [
        Table("Objectives beside IPOPT's", header, accuracy),
        Table("Verdicts", ["verdict", "problems"], counts),
        Table("Time and peak memory, at default accuracy", ["problem", "n", *columns], rows, note),
    ], []


MODEL_SUITES = {
    "ipopt": Suite("accuracy, time and memory beside IPOPT", _ipopt_jobs, _ipopt_summary),
    "nl": folder_suite(Path()),
}
