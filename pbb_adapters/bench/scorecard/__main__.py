"""Compare the working tree with a commit.

The exit code is 1 after a lost answer, a new false verdict, or a tenth more evaluations on a route.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import problems_cute

from ..job import Case, Goal, Job, Solver
from ..problems import fits, known, restated, scripts
from ..sweep import sweep
from . import families, measure, problems, routes
from .tables import losses, tables
from .versions import copy_of, digest


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"python -m {__package__}", description=__doc__)
    add = parser.add_argument
    add("commit", help="such as HEAD, or a release")
    add("folders", nargs="*", type=Path, help="folders of .nl files, each a route of its own")
    add("--new", metavar="COMMIT", help="a later commit, in place of the working tree")
    add("--only", nargs="+", default=[""], help="run what has one of these in its route or name")
    add("--largest", type=int, default=2500, help="most variables plus constraints of a file")
    add("--jobs", type=int, default=os.cpu_count(), help="processes to use")
    add("--out", type=Path, default=Path("pbb-results"), help="where runs are saved, and reused")
    return parser


def _edition() -> str:
    """Return a digest of the problems' source, so that no run of an earlier form is reused."""
    modules = fits, known, restated, scripts, families, measure, problems, routes
    library = Path(problems_cute.__file__).parent.rglob("*.py")
    return digest([*library, *(Path(str(module.__file__)) for module in modules)])


def main(words: Sequence[str] | None = None) -> int:
    parser = _parser()
    given = parser.parse_args(words)
    try:
        given.out.mkdir(parents=True, exist_ok=True)
        copies = [copy_of(commit, given.out) for commit in (given.commit, given.new)]
        edition = {"edition": _edition()}
        cases = [
            (route, Case(name, None, edition, run))
            for route, name, run in routes.trials(given.folders, given.largest)
            if any(word in f"{route} {name}" for word in given.only)
        ]
        if not cases:
            raise ValueError(f"no route or problem has {' or '.join(given.only)} in its name")
    except (ValueError, OSError) as error:
        parser.error(str(error))
    runs = []
    for copy in copies:
        version, goal = Solver(copy.name, {"source": str(copy)}), Goal("version", 0.0)
        jobs = [Job(route, case, version, goal) for route, case in cases]
        runs.append(sweep(jobs, copy.with_suffix(".jsonl"), given.jobs, None)[0])
    pairs = list(zip(*runs, strict=True))
    print(*tables(pairs, given.commit), sep="\n\n")
    found = losses(pairs)
    print("", *found or ["No loss."], sep="\n")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
