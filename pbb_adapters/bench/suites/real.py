"""The suite of real jobs: pbb beside L-BFGS-B, and beside what more memory alone gives."""

from __future__ import annotations

import numpy as np

from ...tooling.text_output import Table
from ..job import Case, Goal, Job, Record, Solver
from ..problems.bounded_jobs import BOUNDED_JOBS
from ..problems.real_jobs import JOBS, missing_packages
from ..profiles import Curves, by_field, geometric_mean
from ..report import Suite

#: Without these, L-BFGS-B often stops before the value that is being compared.
_TIGHT = {"ftol": 0.0, "gtol": 1e-7}
_DEFAULT, _REFERENCE = "L-BFGS-B, default stop", "L-BFGS-B"
_SOLVERS = [
    Solver("pbb"),
    Solver("pbb, rule=bb2", {"rule": "bb2"}),
    Solver(_DEFAULT, peer="L-BFGS-B"),
    Solver(_REFERENCE, _TIGHT, "L-BFGS-B"),
    Solver("L-BFGS-B, maxcor=100", {**_TIGHT, "maxcor": 100}, "L-BFGS-B"),
    Solver("BFGS", {"gtol": 1e-7}, "BFGS"),
]
_FRACTIONS = (1e-3, 1e-6)
#: The evaluations that a run may take.
_QUICK, _FULL = 30, 3000


def _jobs(full: bool) -> list[Job]:
    goal, most = Goal("real", _FRACTIONS[-1]), _FULL if full else _QUICK
    names = [name for name in JOBS if not missing_packages(name)]
    three = [solver for solver in _SOLVERS if solver.label in ("pbb", _DEFAULT, _REFERENCE)]
    return [
        *(Job("real", Case(name), solver, goal, most) for name in names for solver in _SOLVERS),
        *(Job("bounded", Case(name), each, goal, most) for name in BOUNDED_JOBS for each in three),
    ]


def _ratio(run: Record, reference: Record, fraction: float) -> float:
    """Compare the evaluations that gain all but a `fraction` of the fall which both runs make."""
    own, other = np.array(run["values"]), np.array(reference["values"])
    common = max(own[-1], other[-1])
    target = common + fraction * (other[0] - common)
    return float((1 + np.argmax(own <= target)) / (1 + np.argmax(other <= target)))


def _speed(runs: dict[str, Record], solver: str) -> float | None:
    """If the reference was cut off, there is no ratio. Our own call counts with what it spent."""
    both = runs[_DEFAULT]["solved"] and solver.startswith("pbb")
    return runs[_DEFAULT]["seconds"] / max(runs[solver]["seconds"], 1e-9) if both else None


def _bounded(jobs: dict[str, dict[str, Record]]) -> Table:
    """Return a row for each kind of job, over its seeds, and one for all."""
    kinds: dict[str, list[dict[str, Record]]] = {}
    for name, runs in jobs.items():
        kinds.setdefault(name.split()[0], []).append(runs)
    rows = []
    for kind, seeds in {**kinds, "all": list(jobs.values())}.items():
        ratios = [_ratio(runs["pbb"], runs[_REFERENCE], 1e-5) for runs in seeds]
        calls = geometric_mean(runs["pbb"]["nfev"] / runs[_DEFAULT]["nfev"] for runs in seeds)
        speed = geometric_mean(filter(None, (_speed(runs, "pbb") for runs in seeds)))
        rows.append([kind, geometric_mean(ratios), sum(r > 2 for r in ratios), calls, speed])
    return Table(
        "With many active bounds", ["job", "to 1e-5", "over 2", "whole call", "speed"], rows
    )


def _summary(records: list[Record]) -> tuple[list[Table], list[Curves]]:
    measured = by_field((run for run in records if run.get("values")), "problem")
    jobs = {name: {run["solver"]: run for run in runs} for name, runs in measured.items()}
    jobs = {name: runs for name, runs in jobs.items() if {"pbb", _DEFAULT, _REFERENCE} <= set(runs)}
    bounded = {name: jobs.pop(name) for name in BOUNDED_JOBS if name in jobs}
    means = []
    for solver in (s.label for s in _SOLVERS if s.label not in (_DEFAULT, _REFERENCE)):
        taken = [runs for runs in jobs.values() if solver in runs]
        early, late = ([_ratio(r[solver], r[_REFERENCE], f) for r in taken] for f in _FRACTIONS)
        speed = geometric_mean(filter(None, (_speed(runs, solver) for runs in taken)))
        behind = sum(ratio > 1.1 for ratio in late)
        means.append(
            [solver, len(taken), geometric_mean(early), geometric_mean(late), behind, speed]
        )
    each = [
        [
            name,
            runs["pbb"]["variables"],
            *(_ratio(runs["pbb"], runs[_REFERENCE], fraction) for fraction in _FRACTIONS),
            runs["pbb"]["nfev"],
            runs[_DEFAULT]["nfev"],
            _speed(runs, "pbb"),
        ]
        for name, runs in jobs.items()
    ]
    note = (
        "Evaluations until all but 1e-3, or 1e-6, of the fall in f is gained, over L-BFGS-B's, as "
        "geometric means. Speed is that of the whole call, with default options on both sides."
    )
    if max((len(run.get("values") or ()) for run in records), default=0) <= _QUICK:
        note += f" Every run was cut off at {_QUICK} evaluations, far from convergence: use --full."
    skipped = [
        f"{name} needs {' and '.join(lack)}" for name in JOBS if (lack := missing_packages(name))
    ]
    tables = [
        Table(
            "Real jobs", ["solver", "jobs", "to 1e-3", "to 1e-6", "over 1.1", "speed"], means, note
        ),
        Table(
            "pbb on each",
            ["job", "n", "to 1e-3", "to 1e-6", "evaluations", "L-BFGS-B's", "speed"],
            each,
            f"Skipped: {'; '.join(skipped)}." if skipped else "",
        ),
    ]
    return [*tables, _bounded(bounded)], [
        Curves(
            name, {label: np.array(runs[label]["values"]) for label in runs if label != _DEFAULT}
        )
        for name, runs in jobs.items()
    ]


REAL_SUITE = Suite("objectives that people give to L-BFGS-B, with default options", _jobs, _summary)
