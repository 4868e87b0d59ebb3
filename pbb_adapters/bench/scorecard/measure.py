"""Running one problem on one version, through its public interface, within a limit on work."""

from __future__ import annotations

import contextlib
import importlib
import io
import re
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ...foundation.core.vectors import Vector, max_norm
from ...nl.model import NLModel, read_nl
from ...nl.solution import CODES
from ...scipy.constraints import as_list, parse_constraints
from ..job import Job, Record
from .versions import imported

#: A success is false beyond this violation, which is that of IPOPT's default test.
_VIOLATION = 1e-4
MOST_EVALUATIONS = 50_000


@dataclass(frozen=True)
class Call:
    """The arguments of `minimize`, and what is known of the answer."""

    arguments: Mapping[str, Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    is_wrong: Callable[[Vector], bool] = lambda x: False
    feasible: bool | None = True


def _iterations(size: int) -> int:
    """Return the limit for so many variables and constraints: fewer steps where each costs more."""
    return max(1200, 1_600_000 // (size + 400))


def record(result: OptimizeResult, wrong: bool, feasible: bool | None = True) -> Record:
    """Judge a result whose point may be `wrong`. All derivatives here are right."""
    false = bool(wrong if result.status == 0 else result.status == 5 and feasible)
    false |= "looks wrong" in result.message
    right = result.status == (5 if feasible is False else 0)
    return {
        "solved": bool(right and not false),
        "claimed": bool(result.status == 0),
        "false": false,
        "status": int(result.status),
        "message": str(result.message),
        "fun": float(result.fun),
        "nfev": int(result.nfev),
        "x_checksum": zlib.crc32(result.x.tobytes()),
    }


def through_minimize(build: Callable[[], Call], package: Any) -> Record:
    call = build()
    start = np.asarray(call.arguments["x0"], float)
    options = {"maxiter": _iterations(start.size), "maxfun": MOST_EVALUATIONS, **call.options}
    result = minimize(**call.arguments, method=package.pbb, options=options)
    violation = 0.0
    for block in parse_constraints(as_list(call.arguments.get("constraints")), result.x):
        values = np.ravel(block.fun(result.x) if block.fun else block.matrix @ result.x)
        violation = max(violation, max_norm(values - values.clip(block.lower, block.upper)))
    return record(result, violation > _VIOLATION or call.is_wrong(result.x), call.feasible)


def through_a_file(path: Path, known: Mapping[str, Any], package: Any, zero: float = 0.0) -> Record:
    """Solve with `solve_nl`; or by the AMPL protocol, if the file comes with options of IPOPT's.

    With `solve_nl`, the variables that would start at 0 start at `zero`.
    """
    model = read_nl(path)
    limit = _iterations(model.x0.size + model.constraint_lower.size)
    if "options" in known:
        result = _as_ampl(path, model, {"max_iter": limit, **known["options"]}, package)
    else:
        theirs = package.read_nl(path)
        theirs.x0[theirs.x0 == 0.0] = zero
        result = package.solve_nl(theirs, maxiter=limit)
    values = model.constraints(result.x)
    violation = max_norm(values - values.clip(model.constraint_lower, model.constraint_upper))
    return record(result, violation > _VIOLATION, known.get("feasible"))


def _as_ampl(path: Path, model: NLModel, options: Mapping[str, Any], package: Any) -> Any:
    main, log = importlib.import_module(f"{package.__name__}.cli.main").main, io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(path, folder))
        with contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
            main([str(copy), "-AMPL", *(f"{k}={v}" for k, v in options.items()), "print_level=5"])
        lines = copy.with_suffix(".sol").read_text().splitlines()
    end = next(index for index, line in enumerate(lines) if line.startswith("objno"))
    x, code = np.array(lines[end - model.x0.size : end], float), int(lines[end].split()[2])
    status = next((status for status, known in CODES.items() if known == code), 2)
    nfev = int(re.findall(r"(\d+) evaluations, iterations", log.getvalue())[-1])
    return OptimizeResult(x=x, fun=model.objective(x), status=status, message=lines[0], nfev=nfev)


def measure_version(job: Job) -> Record:
    package, started = imported(Path(job.solver.options["source"])), process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        outcome: Record = job.case.given(package)
    return {**outcome, "seconds": process_time() - started}
