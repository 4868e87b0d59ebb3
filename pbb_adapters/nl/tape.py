"""The graph, arranged for evaluation: by depth, and at each depth by operator.

A level gets its operands from one sparse product with the values so far. In reverse, it gets its
adjoints from one sparse product with the weights of the slots above. Both cost only the level's
own entries, so a sweep is linear in the size of the graph, however deep that is.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..foundation.core.vectors import Index, Vector
from ..foundation.options.limits import NESTING
from .graph import Graph
from .lines import NLError, ranges
from .operators import OPERATORS, Operator

_SMALL = 400  # entries, under which the overhead of scipy.sparse outweighs its speed


class Entries:
    """A sparse matrix whose entries keep their order in each row, repeats included."""

    def __init__(self, rows: Index, columns: Index, data: Vector, shape: tuple[int, int]) -> None:
        order = np.argsort(rows, kind="stable")
        self.rows, self.columns, self.data = rows[order], columns[order], data[order]
        self.starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=shape[0]))])
        self.width = shape[1]

    def in_rows(self, rows: Index) -> Index:
        """Return the columns of the entries in these rows."""
        return self.columns[ranges(self.starts[rows], self.starts[rows + 1] - self.starts[rows])]


class Block:
    """Consecutive rows of `Entries`, ready to multiply a vector."""

    __slots__ = ("_columns", "_data", "_height", "_matrix", "_rows")

    def __init__(self, entries: Entries, rows: slice) -> None:
        part = slice(entries.starts[rows.start], entries.starts[rows.stop])
        self._rows, self._height = entries.rows[part] - rows.start, rows.stop - rows.start
        self._columns, self._data = entries.columns[part], entries.data[part]
        self._matrix = None
        if not 0 < self._data.size < _SMALL:
            kind = np.int32 if max(entries.width, self._data.size) < 2**31 else np.int64
            starts = (entries.starts[rows.start : rows.stop + 1] - part.start).astype(kind)
            parts = self._data, self._columns.astype(kind), starts
            self._matrix = csr_array(parts, shape=(self._height, entries.width))

    def times(self, vector: Vector) -> Vector:
        if self._matrix is None:
            return np.bincount(self._rows, self._data * vector[self._columns], self._height)  # type: ignore[return-value]
        product: Vector = self._matrix @ vector
        return product

    def touches(self, marks: Vector) -> Vector:
        """Count, for each row, its entries in the columns that are marked with 1."""
        return np.bincount(self._rows, marks[self._columns], self._height)  # type: ignore[return-value]


class Group(NamedTuple):
    """Nodes of one level with the same operator and the same number of operands."""

    operator: Operator
    shape: tuple[int, int]
    #: Their values and their slots: among all, and within the level.
    values: slice
    slots: slice
    level_values: slice
    level_slots: slice


class Level(NamedTuple):
    operands: Block
    adjoints: Block
    groups: list[Group]


class Tape:
    """A compiled graph. It holds nothing of any point, so threads may share it.

    Sources and slots are numbered as in `Graph`, but with the nodes in the order of evaluation,
    and with the slots of a group arranged operand by operand.
    """

    def __init__(self, graph: Graph) -> None:
        self.n, self.outputs = graph.n, graph.outputs
        depths = graph.levels()
        if objection := NESTING.objection(depths.max(initial=0)):
            raise NLError(f"its expressions: they are nested to {objection}")
        order = np.lexsort((graph.arities, graph.codes, depths))
        depths, codes, arities = depths[order], graph.codes[order], graph.arities[order]
        changes = np.diff(np.stack([depths, codes, arities]), prepend=-1).any(axis=0)
        firsts = np.flatnonzero(changes)
        sizes = np.diff(firsts, append=order.size)
        slot_starts = self.outputs + np.concatenate([[0], np.cumsum(sizes * arities[firsts])])
        self.sources, self.slots = self.n + 1 + order.size, int(slot_starts[-1])

        rank = np.empty_like(order)
        rank[order] = np.arange(order.size)
        new_source = np.concatenate([np.arange(self.n + 1), self.n + 1 + rank])
        group = (np.cumsum(changes) - 1)[rank]
        position = ranges(np.zeros_like(order), graph.arities)
        new_slot = np.repeat(slot_starts[group] + rank - firsts[group], graph.arities)
        new_slot += position * np.repeat(sizes[group], graph.arities)
        new_slot = np.concatenate([np.arange(self.outputs), new_slot])

        slots, sources = new_slot[graph.slots], new_source[graph.sources]
        #: Slots by sources.
        self.entries = Entries(slots, sources, graph.coefficients, (self.slots, self.sources))
        #: For each slot, its expression: an output, or `outputs` + j for defined variable j.
        self.owners = np.empty_like(graph.owners)
        self.owners[new_slot] = graph.owners
        #: The plan for Jacobians and Hessians, once one has been asked for.
        self.sparsity: Any = None
        backward = Entries(sources, slots, graph.coefficients, (self.sources, self.slots))
        self.rows = Block(self.entries, slice(1, self.outputs))
        self.variables = Block(backward, slice(0, self.n))

        table = np.stack(
            [codes[firsts], arities[firsts], sizes, self.n + 1 + firsts, slot_starts[:-1]]
        )
        described = table.T.tolist()
        edges = np.flatnonzero(np.diff(depths[firsts], prepend=-1, append=-1)).tolist()
        self.levels = [self._level(described[a:b], backward) for a, b in pairwise(edges)]

    def _level(self, described: list[list[int]], backward: Entries) -> Level:
        *_, first_value, first_slot = described[0]
        groups = [
            Group(
                OPERATORS[code],
                (arity, size),
                slice(value, value + size),
                slice(slot, slot + arity * size),
                slice(value - first_value, value - first_value + size),
                slice(slot - first_slot, slot - first_slot + arity * size),
            )
            for code, arity, size, value, slot in described
        ]
        return Level(
            Block(self.entries, slice(first_slot, groups[-1].slots.stop)),
            Block(backward, slice(first_value, groups[-1].values.stop)),
            groups,
        )
