"""The protocol by which AMPL, Pyomo and JuMP call a solver: ``pbb STUB -AMPL [key=value ...]``."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from ..core.parsing import settings
from ..nl.model import read_nl
from ..nl.solution import write_solution
from ..nl.solve import solve_model
from ..solve import Interrupted


def run(words: Sequence[str]) -> int:
    """Write STUB.sol. The exit code is 0 whenever there is one: the file tells the outcome."""
    rest = [word for word in words if word != "-AMPL"]
    if not rest:
        raise ValueError("usage: pbb STUB -AMPL [key=value ...]")
    has_extension = rest[0].lower().endswith(".nl")
    stub = rest[0][:-3] if has_extension else rest[0]
    candidates = [Path(rest[0])] if has_extension else [Path(f"{stub}.nl"), Path(f"{stub}.NL")]
    solution = Path(f"{stub}.sol")

    # The shell has removed the quotes from a value with spaces, so they are put back.
    quoted = (re.sub(r"^(\w+)=(.+)$", r'\1="\2"', word) for word in rest[1:])
    environment = os.environ.get("pbb_options", "")  # noqa: SIM112
    given = {"disp": "true", **settings(environment), **settings(" ".join(quoted))}
    for name in ("wantsol", "solver"):  # meant for AMPL's own library, and for Pyomo's driver
        given.pop(name, None)
    model = read_nl(next(filter(Path.exists, candidates), candidates[0]))
    try:
        result = solve_model(model, given)
    except Interrupted as interrupt:
        result = interrupt.result
    write_solution(solution, model, f"pbb {__version__}", result)
    return 0
