"""Reads the command line, and turns bad input into one line and exit code 2."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from . import ampl, bench, problems, solve, verify

_COMMANDS = {"solve": solve, "verify": verify, "problems": problems, "bench": bench}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pbb",
        description="Spectral gradient methods for large smooth optimisation problems.",
        epilog="For AMPL, Pyomo and JuMP: pbb STUB -AMPL [key=value ...]. "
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


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        if "-AMPL" in words:
            return ampl.run(words)
        parser = _parser()
        arguments = parser.parse_args(words)
        if "run" not in arguments:
            parser.print_help(sys.stderr)
            return 2
        code: int = arguments.run(arguments)
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # as in "pbb problems | head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("pbb: interrupted", file=sys.stderr)
        return 1
    except (ValueError, OSError, ImportError, MemoryError) as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        print(f"pbb: error: {cause}", file=sys.stderr)
        return 2
