"""The five experiments of the paper, with its settings."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from importlib import resources
from itertools import product
from typing import Any

import problems_cute

from ...methods.spectral.rules import RULES
from ...tooling.text_output import Table
from ..job import Case, Goal, Job, Record, Solver
from ..profiles import Profile, by_field, contests, cost, geometric_mean
from ..report import Suite

_QUADRATIC = {"preset": "paper", "line_search": False}
_KAPPAS = (1e3, 1e4, 1e5, 1e6)
_PRESETS = ("paper-tables", "paper")


def published_counts() -> dict[tuple[str, float, str], tuple[int | None, bool]]:
    """Return the paper's counts, and whether each is stable, by problem, tolerance and rule."""
    text = resources.files(__package__).joinpath("published.txt").read_text("utf-8")
    header, *rows = (line.split() for line in text.splitlines() if not line.startswith("#"))
    return {
        (name, float(eps), rule): (None if cell == "-" else int(cell.rstrip("*")), "*" in cell)
        for name, eps, *cells in rows
        for rule, cell in zip(header[2:], cells, strict=True)
        if cell != "."
    }


def _quadratic_jobs(
    cases: Sequence[Case], solvers: Sequence[Solver], tolerances: Sequence[float], by: str
) -> list[Job]:
    return [
        Job(by.format(n=case.n, eps=eps), case, solver, Goal("paper", eps), exact_first_step=True)
        for case, eps, solver in product(cases, tolerances, solvers)
    ]


def _rules(names: Sequence[str] = tuple(RULES)) -> list[Solver]:
    return [Solver(rule, {"rule": rule, **_QUADRATIC}) for rule in names]


def _random_quadratics(sizes: Sequence[int], spectra: Sequence[int], full: bool) -> list[Case]:
    settings = product(sizes, spectra, _KAPPAS if full else _KAPPAS[:2], range(10 if full else 2))
    return [
        Case("paper/quadratic", n, {"spectrum": spectrum, "kappa": kappa, "seed": seed})
        for n, spectrum, kappa, seed in settings
    ]


def _q_jobs(full: bool) -> list[Job]:
    solvers = [Solver(f"q={q}", {"q": q, **_QUADRATIC}) for q in range(1, 9)]
    cases = _random_quadratics((100, 1000), [1], full)
    return _quadratic_jobs(cases, solvers + _rules(["bb1", "bb2"]), (1e-6, 1e-8, 1e-10), "n = {n}")


def _spectra_jobs(full: bool) -> list[Job]:
    cases = _random_quadratics([1000 if full else 100], range(1, 8), full)
    return _quadratic_jobs(cases, _rules(), (1e-6, 1e-8, 1e-10), "eps = {eps:g}")


def _bvp_jobs(full: bool) -> list[Job]:
    sizes = (500, 1000, 2000, 3000, 5000) if full else (100, 200)
    cases = [Case("paper/bvp", n, {"seed": s}) for n, s in product(sizes, range(10 if full else 2))]
    return _quadratic_jobs(cases, _rules(), (1e-4, 1e-6, 1e-8), "eps = {eps:g}")


def _iterations(records: list[Record]) -> tuple[list[Table], list[Profile]]:
    tables, profiles = [], []
    for group, runs in by_field(records, "group").items():
        profile = Profile.of(f"Iterations, {group}", runs, "nit")
        rows = [
            [
                solver,
                f"{sum(run['solved'] for run in own)}/{len(own)}",
                geometric_mean(run.get("nit", 0) for run in own),
                f"{profile.share(solver, 1):.0%}",
            ]
            for solver, own in by_field(runs, "solver").items()
        ]
        tables.append(Table(profile.title, ["solver", "solved", "geometric mean", "fewest"], rows))
        profiles.append(profile)
    return tables, profiles


def _rosenbrock_jobs(full: bool) -> list[Job]:
    settings = product(_PRESETS, (1e2, 1e3, 1e4, 1e5)[: 4 if full else 1], (1e-1, 1e-2, 1e-4, 1e-8))
    return [
        Job(
            preset,
            Case("paper/rosenbrock", 2, {"c": c}),
            Solver(rule, {"rule": rule, "preset": preset, "maxiter": 40_000}),
            Goal("distance", eps),
            maxfun=40_000,
        )
        for preset, c, eps in settings
        for rule in RULES
    ]


def _function_jobs(full: bool) -> list[Job]:
    entries = problems_cute.catalogue("paper")
    settings = product(_PRESETS, entries, (1e-4, 1e-6, 1e-8)[: 3 if full else 1])
    return [
        Job(
            preset,
            Case(entry.name, entry.default_n),
            Solver(rule, {"rule": rule, "preset": preset}),
            Goal("paper", eps),
        )
        for preset, entry, eps in settings
        for rule in RULES
        if rule not in ("tbb", "bbq")
    ]


def _row_name(record: Record) -> str:
    c = record["parameters"].get("c")
    return f"c={c:.0f}" if c else str(record["problem"]).removeprefix("paper/")


def _evaluations(
    records: list[Record], left_out: Sequence[str] = ()
) -> tuple[list[Table], list[Profile]]:
    tables, profiles = [], []
    for preset, runs in by_field(records, "group").items():
        tables += [_count_table(preset, runs), _total_table(preset, runs, left_out)]
        profiles.append(Profile.of(f"Evaluations, preset {preset}", runs, "nfev"))
    return tables, profiles


def _count_table(preset: str, records: list[Record]) -> Table:
    published = published_counts()
    rows, matches = [], []
    for runs in contests(records):
        first = next(iter(runs.values()))
        name, eps = _row_name(first), first["tolerance"]
        row = [name, eps]
        for rule, run in runs.items():
            ours, (theirs, stable) = cost(run, "nfev"), published[name, eps, rule]
            differs = ours != theirs and preset == "paper-tables"
            cell = f"{ours or '-'} ({theirs or '-'})" if differs else f"{ours or '-'}"
            row.append(cell + "*" * stable)
            if stable:
                matches.append(ours == theirs)
        rows.append(row)
    note = "A dash is a failure."
    if preset == "paper-tables":
        note += " The paper's count is in brackets where it differs."
    if matches:
        note += (
            " A star marks a count that is fit for an exact test: rounding does not disturb it, "
            "and the paper's function could be identified. "
            f"Of those {len(matches)}, {sum(matches)} are the paper's."
        )
    header = ["problem", "eps", *by_field(records, "solver")]
    return Table(f"Evaluations, preset {preset}", header, rows, note)


def _total_table(preset: str, records: list[Record], left_out: Sequence[str]) -> Table:
    kept = [record for record in records if _row_name(record) not in left_out]
    rows: list[list[Any]] = [
        [eps, *(sum(r.get("nfev", 0) for r in own) for own in by_field(runs, "solver").values())]
        for eps, runs in by_field(kept, "tolerance").items()
    ]
    note = (
        f"Without {' and '.join(left_out)}, which the paper solves in another form."
        if left_out
        else ""
    )
    return Table(f"Totals, preset {preset}", ["eps", *by_field(kept, "solver")], rows, note)


PAPER_SUITES = {
    "q": Suite("the paper: choice of q, on random quadratics", _q_jobs, _iterations),
    "spectra": Suite("the paper: quadratics with seven spectra", _spectra_jobs, _iterations),
    "bvp": Suite("the paper: a two-point boundary value problem", _bvp_jobs, _iterations),
    "rosenbrock": Suite("the paper: its Rosenbrock table", _rosenbrock_jobs, _evaluations),
    "functions": Suite(
        "the paper: its table of 33 functions",
        _function_jobs,
        partial(_evaluations, left_out=("P26", "P32")),
    ),
}
