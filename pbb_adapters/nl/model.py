"""An NL file as a model that can be evaluated."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..foundation.core.text import printable
from ..foundation.core.vectors import Vector, real_array
from ..foundation.options.limits import FILE_SIZE
from .evaluation import Evaluation
from .graph import build_graph
from .lines import NLError
from .reader import read_contents
from .tape import Tape
from .text import without_encoding


class NLModel:
    """A model from `read_nl`, in the file's order and the file's own sense.

    Where a function is not defined, its value or derivative is NaN or infinite; nothing raises.
    Evaluation changes nothing in the model, so threads may share it.

    Attributes
    ----------
    x0, lower, upper : ndarray
        The start (0 where the file has none, and not moved into the bounds) and the bounds.
    constraint_lower, constraint_upper : ndarray
        The bounds on the constraints.
    maximize : bool
    variable_names, constraint_names : sequence of str, or None
        From the .col and .row files, if they are there.
    """

    #: A model that an earlier release has pickled has none.
    _suffixes: Mapping[tuple[int, str], Vector] = MappingProxyType({})

    def __init__(self, data: bytes, objective: int | None = 0) -> None:
        with np.errstate(all="ignore"):
            contents = read_contents(data, objective)
            self._header = header = contents.header
            sizes = header.variables, header.rows, header.defined
            self._tape = Tape(build_graph(contents.forest, contents.terms, *sizes))
        self.x0, self.maximize = contents.x0, contents.maximize
        self.lower, self.upper = contents.bounds
        self.constraint_lower, self.constraint_upper = contents.row_bounds
        self._duals, self._scaling = contents.duals, contents.scaling
        self._suffixes = contents.suffixes
        self.variable_names: Sequence[str] | None = None
        self.constraint_names: Sequence[str] | None = None

    def objective(self, x: ArrayLike) -> float:
        """Return the objective, which is 0 if the file has none."""
        with np.errstate(all="ignore"):
            return self._at(x).objective()

    def gradient(self, x: ArrayLike) -> Vector:
        """Return the gradient of the objective."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        """Return the objective and its gradient, for the cost of the gradient alone."""
        with np.errstate(all="ignore"):
            point = self._at(x)
            return point.objective(), point.gradient()

    def constraints(self, x: ArrayLike) -> Vector:
        """Return the bodies of the constraints, without their bounds subtracted."""
        with np.errstate(all="ignore"):
            return self._at(x).rows()

    def jacobian(self, x: ArrayLike) -> Any:
        """Return the Jacobian of the constraints, as a `scipy.sparse.csr_array`."""
        with np.errstate(all="ignore"):
            return self._at(x).jacobian().condensed()

    def hessian(self, x: ArrayLike, duals: ArrayLike | None = None) -> Any:
        """Return the exact Hessian of ``f - duals . c``, as a full `scipy.sparse.csr_array`.

        f is the objective in the file's own sense, and `duals` have the signs of a result. Without
        them, this is the Hessian of the objective.
        """
        count = self.constraint_lower.size
        weights = np.zeros(count) if duals is None else real_array("duals", duals)
        if weights.shape != (count,):
            raise ValueError(f"duals must have shape ({count},), not {weights.shape}")
        with np.errstate(all="ignore"):
            return self._at(x).hessian(1.0, -weights).condensed()

    def _at(self, x: ArrayLike) -> Evaluation:
        point = np.asarray(x, dtype=float)
        if point.shape != (self._tape.n,):
            raise ValueError(f"x must have shape ({self._tape.n},), not {point.shape}")
        return Evaluation(self._tape, point)

    def _variable_name(self, index: int) -> str:
        return printable(self.variable_names[index]) if self.variable_names else f"variable {index}"

    def _row_name(self, index: int) -> str:
        return (
            printable(self.constraint_names[index])
            if self.constraint_names
            else f"constraint {index}"
        )

    def __repr__(self) -> str:
        sense = "maximise" if self.maximize else "minimise"
        return f"<NLModel: {sense}, {self._tape.n} variables, {self._tape.outputs - 1} constraints>"


def read_nl(path: str | os.PathLike[str], *, objective: int | None = 0) -> NLModel:
    """Read a text or binary NL file, and the names in the .col and .row files beside it.

    Parameters
    ----------
    path
        The file.
    objective
        Which objective to use, from 0, if the file has several. None seeks a feasible point.

    Raises
    ------
    NLError
        A ValueError that gives the place, if the file is damaged or holds what pbb cannot solve.
    """
    file = Path(path)
    try:
        model = NLModel(_contents(file), objective)
    except NLError as error:
        raise NLError(f"{file}, {error}") from None
    header = model._header
    model.variable_names = _names(file, ".col", header.variables, header.defined)
    model.constraint_names = _names(file, ".row", header.rows, header.objectives)
    return model


def _contents(file: Path) -> bytes:
    chunks, size = [], file.stat().st_size
    with file.open("rb") as stream:  # in parts, since a pipe does not tell its size
        while not FILE_SIZE.objection(size) and (chunk := stream.read(1 << 24)):
            chunks.append(chunk)
            size = max(size, sum(map(len, chunks)))
    if objection := FILE_SIZE.objection(size):
        raise NLError(f"its size: the file has {objection}")
    return b"".join(chunks)


def _names(file: Path, extension: str, count: int, optional: int) -> list[str] | None:
    for path in (file.with_suffix(extension), file.with_suffix(extension.upper())):
        if (
            path.is_file()
            and os.access(path, os.R_OK)
            and not FILE_SIZE.objection(path.stat().st_size)
        ):
            lines = without_encoding(_contents(path)).rstrip().splitlines()
            if count <= len(lines) <= count + optional:
                return [_decoded(line.strip()) for line in lines[:count]]
            warnings.warn(
                f"{path} is not used: it has {len(lines)} names, and the model needs {count}",
                stacklevel=3,
            )
            break
    return None


def _decoded(name: bytes) -> str:
    """Decode as UTF-8. Bytes of an unknown code page are shown as escapes, not guessed at."""
    return name.decode(errors="backslashreplace")
