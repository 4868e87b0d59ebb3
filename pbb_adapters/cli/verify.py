"""Cross-check a solution against IPOPT."""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
from pathlib import Path
from typing import Any

from ..foundation.options.limits import FILE_SIZE
from ..ipopt.verify import cross_check
from ..tooling.target import Target
from ..tooling.text_output import to_json
from .arguments import add_target, load_target, solver_options


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser, "pbb verify model.nl --rule abbmin")
    parser.add_argument(
        "--answer",
        type=Path,
        metavar="FILE",
        help="check this point in place of running pbb: JSON, a list or the output of solve --json",
    )


def run(arguments: argparse.Namespace) -> int:
    target = Target.of(load_target(arguments), arguments.target, thorough=True)
    answer = None if arguments.answer is None else _read_answer(arguments.answer)
    with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):  # the log
        report = cross_check(target, solver_options(arguments), answer)
    print(to_json(report.as_dict()) if arguments.json else report)
    return 0 if report.verdict == "agree" else 1


def _read_answer(path: Path) -> Any:
    if objection := FILE_SIZE.objection(path.stat().st_size):
        raise ValueError(f"{path} has {objection}")
    try:
        data = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON: {error}") from None
    point = data.get("x") if isinstance(data, dict) else data
    if not isinstance(point, list):
        raise ValueError(f'{path} holds neither a list of numbers nor an object with one as "x"')
    return point
