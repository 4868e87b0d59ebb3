"""The suite of small fits, and of scripts for SLSQP, with pbb at its defaults."""

from __future__ import annotations

import problems_cute

from ...tooling.text_output import Table
from ..job import Case, Goal, Job, Record, Solver
from ..problems.fits import GENERATORS
from ..problems.scripts import LARGE_SCRIPTS, SCRIPTS
from ..profiles import Profile, by_field, mean_ratio
from ..report import Suite

_GOAL = Goal("fit", 1e-3)
_OURS, _LBFGSB, _SLSQP = Solver("pbb"), *(Solver(name, peer=name) for name in ("L-BFGS-B", "SLSQP"))
_SCRIPT_GOAL = Goal("script", 1e-5)
_MATCHED = Solver("SLSQP, as accurate", {"matched": True}, peer="SLSQP")


def _jobs(full: bool) -> list[Job]:
    seeded = [
        Case(name, None, {"seed": s}) for name in GENERATORS for s in range(150 if full else 10)
    ]
    library = [Case(name) for name in problems_cute.names("constrained") if name.startswith("HS")]
    scripts = [
        Job(name, Case(name, None, {"seed": seed}), solver, _SCRIPT_GOAL)
        for name in SCRIPTS
        for seed in range(10 if full else 1)
        for solver in (_OURS, _SLSQP, _MATCHED)
    ]
    large = [Case(name, None, {"seed": 0}) for name in LARGE_SCRIPTS if full]
    return [
        *scripts,
        *(Job(case.name, case, s, _SCRIPT_GOAL) for case in large for s in (_OURS, _SLSQP)),
        *(Job(case.name, case, s, _GOAL) for case in seeded for s in (_OURS, _LBFGSB, _SLSQP)),
        *(Job("Hock-Schittkowski", case, s, _GOAL) for case in library for s in (_OURS, _SLSQP)),
    ]


def _fits_table(records: list[Record]) -> Table:
    rows = [
        [
            group,
            solver,
            f"{sum(run['solved'] for run in own)}/{len(own)}",
            sum(run.get("claimed", False) and not run["solved"] for run in own),
            mean_ratio(runs, "pbb", solver, "nfev")[0],
        ]
        for group, runs in by_field(records, "group").items()
        for solver, own in by_field(runs, "solver").items()
    ]
    header = ["problems", "solver", "right", "success elsewhere", "pbb's evaluations over these"]
    note = (
        "Right means success within 1e-3 of the known answer. Evaluations are compared where both "
        "are right, as a geometric mean."
    )
    return Table("Small fits with no gradient, at default options", header, rows, note)


def _scripts_table(records: list[Record]) -> Table:
    small = [run for run in records if run["group"] in SCRIPTS]
    pooled = [{**run, "group": "all"} for run in small]
    large = [run for run in records if run["group"] in LARGE_SCRIPTS]
    rows = []
    for script, runs in by_field(small + pooled + large, "group").items():
        own = [run for run in runs if run["solver"] == _OURS.label]
        comparisons = ("nfev", _MATCHED), ("nfev", _SLSQP), ("ncon", _SLSQP), ("seconds", _SLSQP)
        ratios = [mean_ratio(runs, _OURS.label, s.label, field)[0] for field, s in comparisons]
        rows.append([script, f"{sum(run['solved'] for run in own)}/{len(own)}", *ratios])
    header = ["script", "pbb right", "calls of f", "at its default", "of constraints", "time"]
    note = (
        "pbb over SLSQP, as geometric means. For the first ratio, SLSQP gets the loosest ftol that "
        "is as accurate as pbb, to 1e-10; for the others, its default."
    )
    return Table("Scripts with dict constraints, beside SLSQP", header, rows, note)


def _summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    tests = by_field(records, "test")
    return [_fits_table(tests.get("fit", [])), _scripts_table(tests.get("script", []))], []


FIT_SUITE = Suite("small fits and constrained scripts, beside L-BFGS-B and SLSQP", _jobs, _summary)
