"""A tape at one point: the forward sweep, and derivatives by reverse sweeps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..core.vectors import Mask, Vector
from .operators import DEFINED, OPERATORS
from .tape import Tape


class Evaluation:
    """The value of every node at `x`. The caller silences NumPy's floating-point warnings."""

    def __init__(self, tape: Tape, x: Vector) -> None:
        self.tape = tape
        self.values = values = np.empty(tape.sources)
        values[: tape.n], values[tape.n] = x, 1.0
        #: For each level, the operands of each of its groups.
        self.operands: list[list[Vector]] = []
        for level in tape.levels:
            flat = level.operands.times(values)
            operands = [flat[group.level_slots].reshape(group.shape) for group in level.groups]
            for group, a in zip(level.groups, operands, strict=True):
                values[group.values] = group.operator.value(a)
            self.operands.append(operands)

    def objective(self) -> float:
        entries = self.tape.entries
        part = slice(entries.starts[1])
        # A dot product, which rounds a long sum far less than adding term by term does.
        return float(entries.data[part].dot(self.values.take(entries.columns[part])))

    def rows(self) -> Vector:
        return self.tape.rows.times(self.values)

    def gradient(self, weight: float = 1.0, multipliers: Vector | None = None) -> Vector:
        """Return ``weight * grad f + J^T multipliers``."""
        tape = self.tape
        weights = np.empty(tape.slots)
        weights[0], weights[1 : tape.outputs] = weight, 0.0 if multipliers is None else multipliers
        for level, operands in zip(reversed(tape.levels), reversed(self.operands), strict=True):
            adjoints = level.adjoints.times(weights)
            for group, a in zip(level.groups, operands, strict=True):
                out = weights[group.slots].reshape(group.shape)
                if group.operator.slopes is None:
                    out.fill(0.0)
                    continue
                adjoint = adjoints[group.level_values]
                slopes = group.operator.slopes(a, self.values[group.values])
                for position, slope in enumerate(slopes):
                    np.multiply(adjoint, slope, out=out[position])
        gradient = tape.variables.times(weights)
        if math.isfinite(gradient.dot(gradient)):
            return gradient
        return tape.variables.times(self.careful_sweep(weights[: tape.outputs])[0])

    def careful_sweep(self, seeds: Vector, cut: bool = False) -> tuple[Vector, Mask]:
        """Return the weight of each slot, and whether the seeded outputs use it.

        A slot that is not used, such as the other branch of an ``if``, has weight 0 even where
        its slope is NaN. A zero adjoint alone is no such excuse: ``cos(sqrt(x))`` has one at 0,
        where its slope is -1/2. With `cut`, each defined variable is an output seeded with 1.
        """
        tape = self.tape
        weights, used = np.zeros(tape.slots), np.zeros(tape.slots)
        weights[: tape.outputs], used[: tape.outputs] = seeds, seeds != 0
        for level, operands in zip(reversed(tape.levels), reversed(self.operands), strict=True):
            adjoints, needed = level.adjoints.times(weights), level.adjoints.touches(used) > 0
            for group, a in zip(level.groups, operands, strict=True):
                operator = group.operator
                if cut and operator is OPERATORS[DEFINED]:
                    weights[group.slots] = used[group.slots] = 1.0
                elif operator.slopes is not None:
                    slopes = np.empty(group.shape)
                    for position, slope in enumerate(operator.slopes(a, self.values[group.values])):
                        slopes[position] = slope
                    live = needed[group.level_values] & ((slopes != 0) | (not operator.selects))
                    slopes *= adjoints[group.level_values]
                    weights[group.slots] = np.where(live, slopes, 0).ravel()
                    used[group.slots] = live.ravel()
        return weights, used > 0

    def jacobian(self) -> Any:
        """Return the Jacobian of the rows as a CSR array, with no stored zeros."""
        seeds = np.ones(self.tape.outputs)
        weights, _ = self.careful_sweep(seeds, cut=True)
        return _chain(self.tape, weights[self.tape.entries.rows] * self.tape.entries.data)


def _chain(tape: Tape, slopes: Vector) -> Any:
    """Assemble the Jacobian from the derivative of its own expression by each entry.

    Between defined variables the expressions are trees, so one sweep gives all those derivatives.
    """
    n, count, entries = tape.n, tape.defined.size, tape.entries
    column_of = np.full(tape.sources, -1)
    column_of[:n], column_of[tape.defined] = np.arange(n), n + np.arange(count)
    rows, columns = tape.owners[entries.rows] - 1, column_of[entries.columns]
    kept = (rows >= 0) & (columns >= 0) & (slopes != 0)
    m = tape.outputs - 1
    local = csr_array((slopes[kept], (rows[kept], columns[kept])), shape=(m + count, n + count))
    if not count:
        return local
    # With N the derivatives of defined variables by each other, which is nilpotent,
    # I + N + N^2 + ... = (I + N)(I + N^2)(I + N^4)...
    through, nested = local[:m, n:], local[m:, n:]
    while nested.nnz and through.nnz:
        through, nested = through + through @ nested, nested @ nested
    return csr_array(local[:m, :n] + through @ local[m:, :n])
