"""Run a benchmark suite."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ..bench import plots
from ..bench.api import SUITES, run_suite
from ..tooling.text_output import to_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("suite", metavar="SUITE", choices=SUITES, help="one of those listed below")
    parser.add_argument("folder", metavar="FOLDER", nargs="?", help="for the suite nl")
    parser.add_argument("--full", action="store_true", help="full size: minutes, not seconds")
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="processes to use; more disturb timings"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("pbb-results"),
        metavar="FOLDER",
        help="where results and figures go (default: %(default)s)",
    )
    parser.add_argument(
        "--fresh", action="store_true", help="set saved results aside rather than resume from them"
    )
    listing = (f"  {name:12} {suite.description}" for name, suite in SUITES.items())
    parser.epilog = "\n".join(["suites:", *listing])


def run(arguments: argparse.Namespace) -> int:
    name = arguments.suite + ("-full" if arguments.full else "")
    results, figure = arguments.out / f"{name}.jsonl", arguments.out / f"{name}.png"
    try:
        report = run_suite(
            arguments.suite,
            arguments.folder,
            full=arguments.full,
            fresh=arguments.fresh,
            results=results,
            jobs=arguments.jobs,
        )
    except KeyboardInterrupt:
        _note(f"Interrupted. Finished runs are in {results}; run again without --fresh to resume.")
        return 1
    print(
        to_json({"suite": arguments.suite, "records": report.records}) if arguments.json else report
    )
    _note(f"Results: {results}" + " (--fresh measures them again)" * bool(report.reused))
    if report.has_figure and plots.available():
        report.save_figure(figure)
        _note(f"Figure: {figure}")
    elif report.has_figure:
        _note(f"No figure: {plots.MISSING}")
    return 1 if any("error" in record for record in report.records) else 0


def _note(text: str) -> None:
    print(text, file=sys.stderr)
