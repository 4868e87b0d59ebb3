"""The suite of convex sets and terms, beside PyProximal and scikit-learn where installed."""

from __future__ import annotations

from importlib.util import find_spec

from ...tooling.text_output import Table
from ..job import Case, Goal, Job, Record, Solver
from ..profiles import Profile, contests
from ..report import Suite

#: For each problem: its quick and full sizes, its tolerance, and what each solver needs.
_PLAN: dict[str, tuple[tuple[int, int], float, dict[str, list[str]]]] = {
    "simplex": ((2000, 100_000), 1e-8, {"pbb": []}),
    "svm": ((200, 1500), 1e-5, {"pbb": [], "scikit-learn": ["sklearn"]}),
    "lasso": (
        (2000, 50_000),
        1e-8,
        {"pbb": ["pyproximal"], "FISTA": ["pyproximal"], "scikit-learn": ["pyproximal", "sklearn"]},
    ),
    "correlation": ((400, 90_000), 1e-8, {"pbb": []}),
}


def _jobs(full: bool) -> list[Job]:
    return [
        Job("convex", Case(name, sizes[full]), Solver(solver), Goal("convex", tolerance))
        for name, (sizes, tolerance, solvers) in _PLAN.items()
        for solver, needs in solvers.items()
        if all(map(find_spec, needs))
    ]


def _summary(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    rows = [
        [
            *(run[name] for name in ("problem", "n", "solver", "seconds")),
            run["seconds"] / runs["pbb"]["seconds"] if "pbb" in runs else None,
            run["nfev"],
            f"{run['fun']:.10g}",
            f"{run['reached']:.1e}" + ("" if run["solved"] else " (unsolved)"),
        ]
        for runs in contests(run for run in records if "error" not in run)
        for run in runs.values()
    ]
    header = ["problem", "n", "solver", "seconds", "over pbb's", "gradients", "value", "error"]
    note = "Peers are given the loosest tolerance, or the fewest iterations, that meets the test."
    return [Table("Convex sets and terms", header, rows, note)], []


CONVEX_SUITE = Suite("simplex, SVM, lasso and correlation matrix, beside others", _jobs, _summary)
