"""Reads the command line, and turns bad input into one line and exit code 2."""

from __future__ import annotations

import argparse
import io
import os
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from ..foundation.core.text import printable
from . import ampl, bench, problems, solve, verify

_COMMANDS = {"solve": solve, "verify": verify, "problems": problems, "bench": bench}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pbb",
        description="Spectral gradient methods for large smooth optimisation problems.",
        epilog="For AMPL, Pyomo and JuMP: pbb STUB -AMPL [key=value ...]; see pbb -?. "
        "Exit codes: 0 solved or agreed, 1 not, 2 bad input.",
    )
    parser.add_argument("-v", "--version", action="version", version=f"pbb {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, module in _COMMANDS.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print JSON instead of text")
        command.set_defaults(run=module.run)
    return parser


def _run(words: list[str]) -> int:
    if ampl.is_meant(words, list(_COMMANDS)):
        return ampl.run(words)
    parser = _parser()
    arguments = parser.parse_args(words)
    if "run" not in arguments:
        parser.print_help(sys.stderr)
        return 2
    code = arguments.run(arguments)
    sys.stdout.flush()
    return int(code)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    try:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        return _run(list(sys.argv[1:] if argv is None else argv))
    except BrokenPipeError:  # as in "pbb problems | head"
        return 1
    except KeyboardInterrupt:
        print("pbb: interrupted", file=sys.stderr)
        return 1
    except Exception as error:
        if os.environ.get("PBB_TRACEBACK"):
            traceback.print_exc()
        cause = printable(" ".join(str(error).split())) or type(error).__name__
        if not isinstance(error, ValueError | OSError | ImportError | MemoryError):
            cause = f"{type(error).__name__}: {cause} (PBB_TRACEBACK=1 shows where)"
        print(f"pbb: error: {cause}", file=sys.stderr)
        return 2
    finally:
        _drain()


def _drain() -> None:
    """Discard output that cannot be written, or Python would complain of it on exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
