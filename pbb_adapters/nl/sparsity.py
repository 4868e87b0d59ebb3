"""The plan by which a tape's Jacobian and Hessian are assembled, worked out once.

Let E hold the derivatives of every slot by the variables, and W each node's adjoint times its
operator's second derivatives. The Jacobian is then some rows of E, and the Hessian is E^T W E.
An operand that depends on many variables is cut off and becomes a variable itself, so the rows
of E stay short and all of this is linear in the size of the tape.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..foundation.core.lifting import Lifting
from ..foundation.core.matrices import Jacobian
from ..foundation.core.vectors import Index, Mask, Vector
from .lines import ranges
from .operators import DEFINED, OPERATORS
from .patterns import Pattern, Product, Rows, Sum
from .tape import Tape

#: An operand is cut off if more paths than this lead from it to variables.
_LONGEST = 16


def _cut(tape: Tape) -> tuple[Index, Vector]:
    """Return the slots to cut, and the count of paths from each slot once they are."""
    paths, slot_paths, cuts = np.zeros(tape.sources), np.zeros(tape.slots), [np.zeros(0, np.intp)]
    paths[: tape.n] = 1.0
    for level in tape.levels:
        counts = level.operands.touches(paths)
        for group in level.groups:
            if group.operator.slopes is None:
                continue
            own = counts[group.level_slots]
            # With few variables no row can be long, but shared subexpressions still multiply paths.
            may_cut = tape.n > _LONGEST or group.operator is OPERATORS[DEFINED]
            if may_cut and (long := np.flatnonzero(own > _LONGEST)).size:
                cuts.append(group.slots.start + long)
                own[long] = 1.0
            slot_paths[group.slots] = own
            paths[group.values] = own.reshape(group.shape).sum(axis=0)
    return np.concatenate(cuts), slot_paths


def _operands(tape: Tape) -> tuple[Index, Index, Index]:
    """Return each source's first operand, the stride to the next one, and their count."""
    table = np.zeros((3, tape.sources), dtype=np.intp)
    for level in tape.levels:
        for group in level.groups:
            arity, size = group.shape
            table[0, group.values] = np.arange(group.slots.start, group.slots.start + size)
            table[1:, group.values] = [[size], [arity]]
    return table[0], table[1], table[2]


class Sparsity:
    """Turns the slopes and second derivatives of the nodes into those of the model."""

    def __init__(self, tape: Tape) -> None:
        self._tape, n, entries = tape, tape.n, tape.entries
        cuts, paths = _cut(tape)
        self._width = n + cuts.size
        # What a cut slot held moves to a new row, which defines its variable.
        row_of = np.arange(tape.slots)
        row_of[cuts] = tape.slots + np.arange(cuts.size)
        needed = paths > 0
        needed[1 : tape.outputs] = True
        rows, sources, data = (
            a[needed[entries.rows]] for a in (entries.rows, entries.columns, entries.data)
        )
        rows, direct = row_of[rows], sources < n
        leaves = Sum(
            np.append(rows[direct], cuts), np.append(sources[direct], np.arange(n, self._width))
        )
        self._leaves = leaves(np.append(data[direct], np.ones(cuts.size)))

        first, stride, arity = (column[sources] for column in _operands(tape))
        entry = np.repeat(np.arange(sources.size), arity)
        slots = first[entry] + stride[entry] * ranges(np.zeros_like(arity), arity)
        entry, self._slots = entry[paths[slots] > 0], slots[paths[slots] > 0]
        self._coefficients, self._links = data[entry], Sum(rows[entry], self._slots)

        # With N the derivatives of slots by each other, which is nilpotent,
        # E = (I + N + N^2 + ...) leaves = ... (I + N^4)(I + N^2)(I + N) leaves.
        self._stages: list[tuple[Product, Product]] = []
        links, self._pattern = self._links.pattern, leaves.pattern
        while links.rows.size:
            self._stages.append((Product(links, self._pattern, True), Product(links, links)))
            self._pattern, links = (stage.pattern for stage in self._stages[-1])
        self._rows = Rows(self._pattern, 1, (tape.outputs - 1, self._width))
        self._definitions = Rows(self._pattern, tape.slots, (cuts.size, self._width))
        self._no_lifting = Lifting(tape.n)

    def derivatives(self, slopes: Vector, taken: Mask | None) -> tuple[Vector, Jacobian]:
        """Return E and the Jacobian, given the slope of each slot's node by that slot.

        If some slopes are not finite, `taken` marks the slots that their nodes use.
        """
        values, links = self._leaves, self._links(self._coefficients * slopes[self._slots])
        if taken is None:
            for extend, square in self._stages:
                values, links = extend(links, values), square(links, links)
        else:
            reached, open_ = np.ones(values.size), self._links(taken[self._slots].astype(float))
            for extend, square in self._stages:
                values = extend(links, values, (open_ > 0, reached > 0))
                links = square(links, links, (open_ > 0, open_ > 0))
                reached, open_ = np.sign(extend(open_, reached)), np.sign(square(open_, open_))
        lifting = self._no_lifting
        if self._width > self._tape.n:
            lifting = Lifting(self._tape.n, self._definitions.array(values))
        return values, Jacobian(self._rows.array(values.copy()), lifting)

    @cached_property
    def _hessian_plan(self) -> tuple[Product, Product, Rows]:
        places = [np.zeros((2, 0), dtype=np.intp)]
        for group in (group for level in self._tape.levels for group in level.groups):
            slots = np.arange(group.slots.start, group.slots.stop).reshape(group.shape)
            for i, j in group.operator.curved:
                places += [slots[[i, j]]] if i == j else [slots[[i, j]], slots[[j, i]]]
        inner = Product(Pattern(*np.hstack(places)), self._pattern)
        outer = Product(Pattern(self._pattern.columns, self._pattern.rows), inner.pattern)
        return inner, outer, Rows(outer.pattern, 0, (self._width, self._width))

    def hessian(self, derivatives: Vector, seconds: Vector) -> Any:
        """Return E^T W E. `seconds` lists W group by group and pair by pair, mixed pairs twice."""
        inner, outer, rows = self._hessian_plan
        if math.isfinite(derivatives.sum() + seconds.sum()):
            return rows.array(outer(derivatives, inner(seconds, derivatives)))
        half = inner(seconds, derivatives, (seconds != 0.0, derivatives != 0.0))
        return rows.array(outer(derivatives, half, (derivatives != 0.0, half != 0.0)))


def sparsity_of(tape: Tape) -> Sparsity:
    """Return the plan of a tape, which is made when it is first needed."""
    if tape.sparsity is None:
        tape.sparsity = Sparsity(tape)
    plan: Sparsity = tape.sparsity
    return plan
