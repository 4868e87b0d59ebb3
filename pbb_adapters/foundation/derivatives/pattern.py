"""Which outputs of a function depend on which variables, and so how its differences are stored."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..core.vectors import Index, Mask, Vector, sum_at

#: Returns the outputs of a function at each of some points.
Batch = Callable[[Iterable[Vector]], Iterable[Any]]
Entries = TypeVar("Entries", Vector, Mask)
#: A row is suspect if it misses its predicted change by this fraction, and so many times its noise.
_MISMATCH, _ABOVE_NOISE = 1e-4, 100.0
#: The most rows that are then looked into.
_SUSPECTS = 2


class Pattern:
    """Every output depends on every variable. Entries have a row for each variable.

    Attributes
    ----------
    groups
        The calls that one difference of every variable takes.
    """

    def __init__(self, n: int) -> None:
        self.groups = n

    def of_variables(self, values: Entries) -> Entries:
        """Give each entry the value of its variable."""
        return values[:, None]

    def of_outputs(self, values: Entries) -> Entries:
        """Give each entry the value of its output."""
        return values

    def largest(self, entries: Any) -> Any:
        """Return the largest of each variable's entries, none of which is negative."""
        return entries[:, 0] if entries.shape[1] == 1 else entries.max(axis=1, initial=0)

    def total(self, entries: Vector) -> Vector:
        """Return the sum of each variable's entries."""
        sums: Vector = np.add.reduce(entries, 1)
        return sums

    def every(self, entries: Mask) -> Mask:
        """Mark the variables all of whose entries are true."""
        marked: Mask = ~self.largest(~entries)
        return marked

    def jacobian(self, entries: Vector) -> Any:
        return entries.T

    def check(
        self, batch: Batch, x: Vector, values: Vector, end: Vector, slopes: Vector, noise: Vector
    ) -> None:
        """Raise a ValueError if a short move to `end` shows that the pattern lacks an entry."""

    def changes(self, batch: Batch, x: Vector, values: Vector, ends: Vector, moved: Mask) -> Vector:
        """Return the change in each output if a `moved` variable alone goes to its end."""
        indices = moved.nonzero()[0]
        outputs = np.array(list(batch(map(partial(_moved, x, ends), indices.tolist()))))
        changes: Vector = outputs.reshape(indices.size, values.size) - values
        if indices.size < x.size:
            changes, taken = np.zeros((x.size, values.size)), changes
            changes[indices] = taken
        return changes


class SparsePattern(Pattern):
    """The user's pattern. Entries are a flat array, in the order of its CSR form.

    Variables that share no output are moved together (Curtis, Powell and Reid, 1974).
    """

    def __init__(self, structure: Any, name: str) -> None:
        self._structure, self._name = structure, name
        self._variables = structure.indices
        self._outputs = np.repeat(np.arange(structure.shape[0]), np.diff(structure.indptr))
        colours = _colours(structure.tocsc())
        self.groups = int(colours.max(initial=-1)) + 1
        self._members = _by_colour(colours, self.groups)
        self._entries = _by_colour(colours[self._variables], self.groups)

    def of_variables(self, values: Entries) -> Entries:
        entries: Entries = values[self._variables]
        return entries

    def of_outputs(self, values: Entries) -> Entries:
        entries: Entries = values[self._outputs]
        return entries

    def largest(self, entries: Any) -> Any:
        largest = np.zeros(self._structure.shape[1], entries.dtype)
        np.maximum.at(largest, self._variables, entries)
        return largest

    def total(self, entries: Vector) -> Vector:
        return sum_at(self._variables, entries, self._structure.shape[1])

    def jacobian(self, entries: Vector) -> Any:
        parts = entries, self._variables, self._structure.indptr
        return sparse.csr_array(parts, shape=self._structure.shape, copy=True)

    def changes(self, batch: Batch, x: Vector, values: Vector, ends: Vector, moved: Mask) -> Vector:
        changes = np.zeros(self._variables.size)
        for members, entries in zip(self._members, self._entries, strict=True):
            if (members := members[moved[members]]).size:
                (outputs,) = batch([_moved(x, ends, members)])
                entries = entries[moved[self._variables[entries]]]
                changes[entries] = (outputs - values)[self._outputs[entries]]
        return changes

    def check(
        self, batch: Batch, x: Vector, values: Vector, end: Vector, slopes: Vector, noise: Vector
    ) -> None:
        jacobian, (there,) = self.jacobian(slopes), batch([end])
        limits = _MISMATCH * (abs(jacobian) @ np.abs(end - x)) + _ABOVE_NOISE * noise + 1e-300
        ratios = np.nan_to_num(np.abs(there - values - jacobian @ (end - x)) / limits, posinf=0.0)
        # Curvature or a kink may be to blame, but not if a row moves without its variables.
        for row in np.argsort(-ratios)[: min(_SUSPECTS, (ratios > 1.0).sum())]:
            own = self._variables[self._outputs == row]
            moved, again = batch([_moved(end, x, own), x])
            if again[row] == values[row] and abs(moved[row] - values[row]) > limits[row] / 2:
                raise ValueError(
                    f"finite_diff_jac_sparsity of {self._name} is wrong: row {row} depends on a "
                    "variable for which it has no entry"
                )


def _moved(x: Vector, ends: Vector, which: int | Index) -> Vector:
    point = x.copy()
    point[which] = ends[which]
    return point


def _colours(columns: Any) -> Index:
    """Give each column of a CSC pattern the lowest colour that none of its rows has yet."""
    starts, rows = columns.indptr.tolist(), columns.indices.tolist()
    taken, colours = [0] * columns.shape[0], []  # a bit for each colour
    for start, end in itertools.pairwise(starts):
        used = 0
        for row in rows[start:end]:
            used |= taken[row]
        lowest_free = ~used & (used + 1)
        for row in rows[start:end]:
            taken[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours, dtype=np.intp)


def _by_colour(colours: Index, count: int) -> list[Index]:
    ends = np.cumsum(np.bincount(colours, minlength=count))
    return np.split(np.argsort(colours, kind="stable"), ends[:-1])
