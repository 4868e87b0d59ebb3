"""The suite of small fits, with every solver at its defaults."""

from __future__ import annotations

import problems_cute

from ..text_output import Table
from .fits import GENERATORS
from .job import Case, Goal, Job, Record, Solver
from .profiles import Profile, by_field, mean_ratio
from .report import Suite

_GOAL = Goal("fit", 1e-3)
_OURS, _LBFGSB, _SLSQP = Solver("pbb"), *(Solver(name, peer=name) for name in ("L-BFGS-B", "SLSQP"))


def _jobs(full: bool) -> list[Job]:
    seeded = [
        Case(name, None, {"seed": s}) for name in GENERATORS for s in range(150 if full else 10)
    ]
    library = [Case(name) for name in problems_cute.names("constrained") if name.startswith("HS")]
    return [
        *(Job(case.name, case, s, _GOAL) for case in seeded for s in (_OURS, _LBFGSB, _SLSQP)),
        *(Job("Hock-Schittkowski", case, s, _GOAL) for case in library for s in (_OURS, _SLSQP)),
    ]


def _summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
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
    return [Table("Small fits with no gradient, at default options", header, rows, note)], []


FIT_SUITE = Suite("small fits with no gradient, beside L-BFGS-B and SLSQP", _jobs, _summary)
