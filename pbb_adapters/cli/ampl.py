"""The protocol by which AMPL, Pyomo and JuMP call a solver: ``pbb STUB -AMPL [key=value ...]``."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from scipy.optimize import OptimizeResult

from .. import __version__
from ..foundation.options import parsing
from ..foundation.options.fields import FIELDS
from ..nl.ipopt_options import foreign_names
from ..nl.model import NLModel, read_nl
from ..nl.option_sources import translate_options
from ..nl.solution import check_writable, write_solution
from ..nl.solve import solve_model
from ..nl.transcript import Transcript
from ..solver.configure import parse_options
from ..solver.driver import Interrupted

USAGE = """usage: pbb [switches] STUB [-AMPL] [key=value ...]

Solves STUB.nl. Options also come from the environment variable pbb_options.

  -AMPL, -s  write STUB.sol
  -oFILE     write the solution to FILE instead
  -=         list the options
  -?         show this text
  -e         has no effect, since options are never echoed
  -v         show the version"""

_KEYWORDS = {
    "objno": "the objective to use: 1 is the first, and 0 none",
    "outlev": "0 turns the log off",
    "rule": "the step rule",
    "tol": "IPOPT's tolerance, on the scaled problem",
    "wantsol": "without -AMPL, a sum of: 1 write STUB.sol, 2 show x, 4 show duals, 8 no message",
}
_WRITE, _SHOW_X, _SHOW_DUALS, _NO_MESSAGE = 1, 2, 4, 8
_SWITCHES = ("-AMPL", "-s", "-e", "-=", "-?", "--")


def _file(stub: str) -> Path:
    if stub.lower().endswith(".nl"):
        return Path(stub)
    candidates = [Path(f"{stub}.nl"), Path(f"{stub}.NL")]
    return next(filter(os.path.exists, candidates), candidates[0])


def _is_switch(word: str) -> bool:
    return word in _SWITCHES or word.startswith("-o")


def _named_solution(words: Sequence[str], file: Path) -> Path | None:
    """Return the FILE of the last ``-oFILE``."""
    names = [word[2:] for word in words if word.startswith("-o")]
    if not names:
        return None
    if not names[-1]:
        raise ValueError("-o needs the name of a file, with no space between: -oFILE")
    if (solution := Path(names[-1]).resolve()) == file.resolve():
        raise ValueError(f"-o{names[-1]} would overwrite the model")
    return solution


def is_meant(words: Sequence[str], commands: Sequence[str]) -> bool:
    """Tell a call in this protocol from one of the commands."""
    if "-AMPL" in words:
        return True
    return (
        bool(words)
        and words[0] not in commands
        and (_is_switch(words[0]) or os.path.isfile(_file(words[0])))
    )


def _settings(words: Sequence[str]) -> dict[str, str]:
    # A shell removes the quotes from a value with spaces, so they are put back. JuMP leaves them.
    quoted = (re.sub(r"""^([\w.]+)=(?!["'])(.+)$""", r'\1="\2"', word) for word in words)
    return parsing.settings(" ".join(quoted))


def _listing() -> str:
    summaries = {name: item.metadata["summary"] for name, item in FIELDS.items()}
    lines = (f"{name:15} {text}" for name, text in sorted({**summaries, **_KEYWORDS}.items()))
    return "\n".join([*lines, "", "IPOPT's options are translated, or ignored with a warning."])


def _show(model: NLModel, result: OptimizeResult, wanted: int, log: Transcript) -> None:
    for bit, values, name in (
        (_SHOW_X, result.x, model._variable_name),
        (_SHOW_DUALS, result.duals, model._row_name),
    ):
        for index, value in enumerate(values.tolist() if wanted & bit else []):
            log(f"{name(index):24} {value!r}")


def run(words: Sequence[str]) -> int:
    """Solve. The exit code is 0 whenever there is an outcome: the .sol file tells which."""
    if "-?" in words or "-=" in words:
        print(USAGE if "-?" in words else _listing())
        return 0
    rest = [word for word in words if not _is_switch(word)]
    if not rest:
        raise ValueError(USAGE.partition("\n")[0])
    layers = parsing.settings(os.environ.get("pbb_options", "")), _settings(rest[1:])  # noqa: SIM112
    file = _file(rest[0])
    named = _named_solution(words, file)
    if "-AMPL" in words:
        wanted = _WRITE | _NO_MESSAGE
    else:
        wanted = parsing.count("wantsol", {**layers[0], **layers[1]}.get("wantsol", 0))
        wanted |= _WRITE * ("-s" in words or named is not None)
    sources = "pbb_options", "the command line"
    given = translate_options(*layers, sources=sources, keywords=["objno"])
    given.options.setdefault("disp", "-AMPL" in words or not wanted & _NO_MESSAGE)
    objno = parsing.count("objno", given.options.pop("objno", 1))
    logged = parse_options(given.options, suggestions=[*_KEYWORDS, *foreign_names()]).disp

    model = read_nl(file, objective=objno - 1 if objno else None)
    solution = named or file.with_name(f"{file.name[:-3]}.sol")
    # CasADi, which names the file, takes the values from its last lines.
    suffixes = named is None or model._header.asks_for_suffixes
    if wanted & _WRITE:
        check_writable(solution)
    if given.warning:
        print(given.warning, file=sys.stderr)
    with Transcript([sys.stdout] * logged, given.output_file, given.append) as log:
        try:
            result = solve_model(
                model, {**given.options, "disp": logged or bool(given.output_file)}, log=log
            )
        except Interrupted as interrupt:
            result = interrupt.result
        log.close_with(result)
    if wanted & _WRITE:
        write_solution(solution, model, result, max(objno - 1, 0), suffixes)
    screen = Transcript([sys.stdout])
    if not (logged or given.silent or wanted & _NO_MESSAGE):
        screen(f"pbb {__version__}: {result.message}")
    _show(model, result, wanted, screen)
    return 0
