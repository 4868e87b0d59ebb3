"""The two ways to start a benchmark."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from ..foundation.options import parsing
from ..solver.configure import parse_options
from .job import Case, Goal, Job, Solver
from .peers import PEERS
from .profiles import Profile
from .report import Report
from .suites.convex import CONVEX_SUITE
from .suites.fits import FIT_SUITE
from .suites.models import MODEL_SUITES, folder_suite
from .suites.paper import PAPER_SUITES
from .suites.peers import PEER_SUITES, able, overview, per_problem
from .suites.real import REAL_SUITE
from .sweep import sweep

SUITES = {
    "real": REAL_SUITE,
    **PEER_SUITES,
    "fits": FIT_SUITE,
    "convex": CONVEX_SUITE,
    **MODEL_SUITES,
    **PAPER_SUITES,
}


def run_suite(
    name: str,
    folder: str | os.PathLike[str] | None = None,
    *,
    full: bool = False,
    fresh: bool = False,
    results: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
) -> Report:
    """Run a built-in suite, as ``pbb bench`` does.

    Parameters
    ----------
    name
        The suite; ``pbb bench --help`` lists them.
    folder
        For the suite ``nl``: where the files are. By default, the current folder.
    full
        Run at full size rather than at the quick one.
    fresh
        Rename the results file, if there is one, rather than resume from it.
    results
        A file to which each run is added as it ends. Runs that it holds are not repeated.
    jobs
        Run in this many new processes, each with one BLAS thread. A script that uses it needs
        an ``if __name__ == "__main__"`` guard. By default, all runs in this process.
    executor
        Run on this executor instead, such as ``client.get_executor()`` of Dask.
    """
    suite = SUITES[parsing.choice("suite", name, SUITES)]
    if folder is not None:
        if suite is not SUITES["nl"]:
            raise ValueError(f"the suite {name} takes no folder")
        suite = folder_suite(Path(folder))
    records, reused = sweep(suite.jobs(full), _path(results), jobs, executor, fresh)
    return Report.of(records, reused, *suite.summarise(records))


def compare(
    problems: Iterable[Any],
    solvers: Iterable[Any] | Mapping[str, Any] = ("pbb", "L-BFGS-B"),
    *,
    tolerance: float = 1e-6,
    maxfun: int = 100_000,
    results: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
) -> Report:
    """Run your own choice of solvers on your own choice of problems.

    Parameters
    ----------
    problems
        Library names, library problems, or objects with ``name``, ``x0``,
        ``value_and_gradient(x)`` and perhaps ``bounds``.
    solvers
        Each is the name of a rule, a rule class, a dict of options, or one of "L-BFGS-B", "CG",
        "CG_DESCENT" and "IPOPT". A mapping gives them labels.
    tolerance
        A run is solved when the projected gradient is this fraction of its first max-norm.
    maxfun
        The budget of evaluations for each run.
    results, jobs, executor
        As in `run_suite`.
    """
    entrants = _solvers(solvers)
    goal = Goal("relative", parsing.number("tolerance", tolerance, least=0))
    maxfun = parsing.count("maxfun", maxfun, least=1)
    runs = []
    several = isinstance(problems, Iterable) and not isinstance(problems, str)
    for case in map(Case.of, problems if several else [problems]):
        problem = case.load()
        if getattr(problem, "constraints", None):
            raise ValueError(f"{case.name} has constraints; compare takes only bounds")
        bounded = getattr(problem, "bounds", None) is not None
        runs += [Job("own", case, s, goal, maxfun, timed=True) for s in able(entrants, bounded)]
    if not runs:
        raise ValueError("nothing to run: no solver can take any of the problems")
    if len({job.identity()["key"] for job in runs}) < len(runs):
        raise ValueError("two problems cannot be told apart; give each a name of its own")
    records, reused = sweep(runs, _path(results), jobs, executor)
    labels = [solver.label for solver in entrants]
    tables = [per_problem("Problems", records, labels), overview("Solvers", records)]
    profiles = [Profile.of("Time", records, "seconds"), Profile.of("Evaluations", records, "nfev")]
    return Report.of(records, reused, tables, profiles)


def _path(results: str | os.PathLike[str] | None) -> Path | None:
    return None if results is None else Path(results)


def _solvers(given: Iterable[Any] | Mapping[str, Any]) -> list[Solver]:
    if isinstance(given, Mapping):
        labelled = list(given.items())
    else:
        labelled = [(_label(item), item) for item in ([given] if isinstance(given, str) else given)]
    if len(dict(labelled)) < len(labelled):
        raise ValueError("two solvers have the same name; pass a dict that labels them")
    solvers = []
    for label, item in labelled:
        if isinstance(item, str) and item.upper() in PEERS:
            if not PEERS[item.upper()].installed:
                raise ValueError(f"{item} needs the package {PEERS[item.upper()].module}")
            solvers.append(Solver(str(label), peer=item.upper()))
        else:
            options = dict(item) if isinstance(item, Mapping) else {"rule": item}
            parse_options(options)
            solvers.append(Solver(str(label), options))
    return solvers


def _label(item: Any) -> str:
    if isinstance(item, Mapping):
        return ",".join(f"{name}={_label(value)}" for name, value in item.items()) or "pbb"
    if isinstance(item, str | int | float):
        return str(item)
    return str(getattr(item, "__name__", type(item).__name__))
