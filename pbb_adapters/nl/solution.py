"""The .sol file, with which a solver answers AMPL, Pyomo or JuMP."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult

from .. import __version__
from ..foundation.core.outcome import Status
from ..foundation.core.text import printable
from ..foundation.core.vectors import Vector
from .header import Header
from .model import NLModel
from .sipopt import OF_VARIABLES

#: The flag of a suffix whose values are not integers.
_REAL = 4

# A stall is a failure, as with IPOPT. Pyomo and JuMP would read 100 to 199 as solved, and 400 to
# 499 as a limit.
CODES = {
    Status.CONVERGED: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.BUDGET_SPENT: 400,
    Status.NO_PROGRESS: 510,
    Status.STOPPED: 420,
    Status.NOT_FINITE: 500,
}


def _reals(values: Vector) -> list[str]:
    return [
        repr(value).replace("inf", "Infinity").replace("nan", "NaN") for value in values.tolist()
    ]


def bound_duals(model: NLModel, result: OptimizeResult) -> tuple[Vector, Vector]:
    """Split the reduced costs into those of the lower and of the upper bounds."""
    costs = result.reduced_costs
    # IPOPT's obj_scaling_factor may have turned the sense, which a bound that is touched shows.
    touched = result.x <= model.lower, result.x >= model.upper
    at_lower = np.where(touched[0] != touched[1], touched[0], (costs > 0) != model.maximize)
    lower, upper = at_lower & (model.lower > -np.inf), ~at_lower & (model.upper < np.inf)
    return np.where(lower, costs, 0.0), np.where(upper, costs, 0.0)


def _options(header: Header) -> list[object]:
    """Repeat the header's options, as far as AMPL's library can read them back: 3 to 9."""
    has_tolerance = header.options[1:2] == (3,)
    options = [*header.options, *(1, 1, 0)[len(header.options) :]][: 9 - 2 * has_tolerance]
    sizes = [header.rows] * 2 + [header.variables] * 2
    tolerance = [header.tolerance or 0.0] * has_tolerance
    return ["Options", len(options) + 2 * has_tolerance, *options, *sizes, *tolerance]


def _values(model: NLModel, result: OptimizeResult) -> list[object]:
    message = printable(" ".join(f"pbb {__version__}: {result.message}".split()))
    return [message, "", *_options(model._header), *_reals(result.duals), *_reals(result.x)]


def _suffixes(model: NLModel, result: OptimizeResult, objective: int) -> list[object]:
    lines: list[object] = [f"objno {objective} {CODES[result.status]}"]
    lower, upper = map(_reals, bound_duals(model, result))
    suffixes = {"rc": _reals(result.reduced_costs)}
    suffixes |= {"lower_bound_duals": lower, "upper_bound_duals": upper}  # JuMP's names
    suffixes |= {"ipopt_zL_out": lower, "ipopt_zU_out": upper}
    of_kinds = {(OF_VARIABLES, name): values for name, values in suffixes.items()}
    of_kinds |= {key: _reals(values) for key, values in result.get("suffixes", {}).items()}
    for (kind, name), values in of_kinds.items():
        if values:
            lines += [f"suffix {_REAL + kind} {len(values)} {len(name) + 1} 0 0", name]
            lines += [f"{index} {value}" for index, value in enumerate(values)]
    return lines


@contextlib.contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """Yield a hidden file beside `path`. An error names `path`, which is what the user knows."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield draft
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_writable(path: Path) -> None:
    """Fail now, rather than after the solve, if the file could not be written."""
    with _draft(path) as draft:
        if path.is_dir():
            raise OSError("it is a folder")
        if path.exists() and not path.is_file():
            raise OSError("it is not a plain file")
        draft.touch()


def write_solution(
    path: Path, model: NLModel, result: OptimizeResult, objective: int = 0, suffixes: bool = True
) -> None:
    """Write the file whole or not at all. Without `suffixes`, it ends with the values."""
    lines = _values(model, result) + (_suffixes(model, result, objective) if suffixes else [])
    text = "".join(f"{line}\n" for line in lines)
    with _draft(path) as draft:
        draft.write_bytes(text.encode("ascii", "backslashreplace"))
        os.replace(draft, path)
