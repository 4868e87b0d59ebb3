"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

import problems_cute

from ..foundation.options.fields import FIELDS
from ..foundation.options.limits import VARIABLES
from ..methods.spectral.rules import RULES
from ..nl.model import NLModel, read_nl
from ..tooling.target import names_a_file


def pairs(words: Iterable[str]) -> dict[str, str]:
    """Split ``key=value`` words. The values stay text until their option checks them."""
    result = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not (key and equals):
            raise ValueError(f"expected key=value, not {word!r}")
        result[key] = value
    return result


def _number(text: str) -> float:
    """Read a number, as an int if it is whole, so that 1e6 is a size."""
    try:
        value = float(text)
    except ValueError:
        raise ValueError(f"expected a number, not {text!r}") from None
    return int(value) if value.is_integer() else value


def add_target(parser: argparse.ArgumentParser, example: str) -> None:
    parser.add_argument(
        "target", metavar="TARGET", help="an .nl file, or a library problem (see: pbb problems)"
    )
    parser.add_argument("--n", help="number of variables of a library problem")
    parser.add_argument("--rule", help=f"step rule: {', '.join(RULES)} (default: pbb)")
    for short, long, text in (
        ("-o", "--option", "solver options, listed below"),
        ("-p", "--parameter", "parameters of a library problem, such as seed=1"),
    ):
        parser.add_argument(
            short, long, nargs="+", action="extend", default=[], metavar="KEY=VALUE", help=text
        )
    parser.usage = "%(prog)s TARGET [--n N] [--rule RULE] [-o KEY=VALUE ...] [more options]"
    listing = (f"  {name:15} {item.metadata['summary']}" for name, item in FIELDS.items())
    parser.epilog = "\n".join(
        [
            "solver options:",
            *listing,
            "  and the rule's own: q, m, threshold, window, cycle, factor",
            f"\nexample:\n  {example}",
        ]
    )


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    rule = {"rule": arguments.rule} if arguments.rule is not None else {}
    return {**pairs(arguments.option), **rule}


def load_target(arguments: argparse.Namespace) -> NLModel | problems_cute.Problem:
    if names_a_file(arguments.target):
        if arguments.n is not None or arguments.parameter:
            raise ValueError("--n and --parameter are for library problems, not for .nl files")
        return read_nl(arguments.target)
    n: Any = None if arguments.n is None else _number(arguments.n)
    if n is not None and (objection := VARIABLES.objection(n)):
        raise ValueError(f"--n {arguments.n} is {objection}")
    parameters = {key: _number(value) for key, value in pairs(arguments.parameter).items()}
    if parameters.keys() & {"n", "name"}:
        raise ValueError("name and n are not parameters; give the size with --n")
    return problems_cute.load(arguments.target, n, **parameters)
