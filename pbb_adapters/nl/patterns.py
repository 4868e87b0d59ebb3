"""Sparse matrices whose pattern is fixed, so that sums and products are planned only once."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..foundation.core.vectors import Index, Vector, sum_at
from .lines import ranges


def _compact(indices: Any) -> Index:
    small: Index = indices.astype(np.int32) if indices.max(initial=0) < 2**31 else indices
    return small


class Pattern(NamedTuple):
    """The places of a matrix's entries. Its values are a vector in the same order."""

    rows: Index
    columns: Index

    def starts(self, height: int) -> Index:
        """Return where each row begins, if the entries are in the order of their rows."""
        return _compact(np.concatenate([[0], np.cumsum(np.bincount(self.rows, minlength=height))]))


class Rows:
    """A range of rows of a sorted pattern, ready to become a CSR array."""

    def __init__(self, pattern: Pattern, top: int, shape: tuple[int, int]) -> None:
        self._part = slice(*np.searchsorted(pattern.rows, [top, top + shape[0]]))
        own = Pattern(pattern.rows[self._part] - top, pattern.columns[self._part])
        self._shape, self._columns, self._starts = shape, own.columns, own.starts(shape[0])

    def array(self, values: Vector) -> Any:
        parts = values[self._part], self._columns.copy(), self._starts.copy()
        return csr_array(parts, shape=self._shape)


class Sum:
    """Adds up the entries that share a place. The resulting `pattern` is sorted."""

    def __init__(self, rows: Index, columns: Index) -> None:
        width = int(columns.max(initial=0)) + 1
        keys, places = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
        self._places = _compact(places)
        self.pattern = Pattern(*map(_compact, np.divmod(keys, width)))

    def __call__(self, values: Vector) -> Vector:
        return sum_at(self._places, values, self.pattern.rows.size)


class Product:
    """``left @ right``, and with `accumulate` also ``+ right``. `right` must be sorted."""

    def __init__(self, left: Pattern, right: Pattern, accumulate: bool = False) -> None:
        starts = right.starts(int(left.columns.max(initial=0)) + 1).astype(np.intp)
        counts = starts[left.columns + 1] - starts[left.columns]
        self._left = _compact(np.repeat(np.arange(counts.size), counts))
        self._right = _compact(ranges(starts[left.columns], counts))
        rows, columns = left.rows[self._left], right.columns[self._right]
        if accumulate:
            rows, columns = np.append(rows, right.rows), np.append(columns, right.columns)
        self._sum, self._accumulate = Sum(rows, columns), accumulate
        self.pattern = self._sum.pattern

    def __call__(self, left: Vector, right: Vector, live: tuple[Any, Any] | None = None) -> Vector:
        """Multiply. A term with a factor that is not `live` is 0, even if the other is NaN."""
        terms = left.take(self._left) * right.take(self._right)
        if live is not None:
            terms[~(live[0].take(self._left) & live[1].take(self._right))] = 0.0
        return self._sum(np.concatenate([terms, right]) if self._accumulate else terms)
