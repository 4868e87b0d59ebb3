"""A tape at one point: the forward sweep, and derivatives by reverse sweeps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..foundation.core.matrices import Curvature, Jacobian
from ..foundation.core.vectors import Mask, Vector
from .sparsity import sparsity_of
from .tape import Group, Tape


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
        weights = self._sweep(weight, multipliers)
        gradient = self.tape.variables.times(weights)
        if math.isfinite(gradient.dot(gradient)):
            return gradient
        return self.tape.variables.times(self.careful_sweep(weights[: self.tape.outputs])[0])

    def _sweep(self, weight: float, multipliers: Vector | None) -> Vector:
        """Return the derivative of the weighted outputs by each slot."""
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
        return weights

    def careful_sweep(self, seeds: Vector) -> tuple[Vector, Mask]:
        """Return the weight of each slot, and whether the seeded outputs use it.

        A slot that is not used, such as the other branch of an ``if``, has weight 0 even where
        its slope is NaN. A zero adjoint alone is no such excuse: ``cos(sqrt(x))`` has one at 0,
        where its slope is -1/2.
        """
        tape = self.tape
        weights, used = np.zeros(tape.slots), np.zeros(tape.slots)
        weights[: tape.outputs], used[: tape.outputs] = seeds, seeds != 0
        for level, operands in zip(reversed(tape.levels), reversed(self.operands), strict=True):
            adjoints, needed = level.adjoints.times(weights), level.adjoints.touches(used) > 0
            for group, a in zip(level.groups, operands, strict=True):
                operator = group.operator
                if operator.slopes is not None:
                    slopes = np.empty(group.shape)
                    for position, slope in enumerate(operator.slopes(a, self.values[group.values])):
                        slopes[position] = slope
                    live = needed[group.level_values] & ((slopes != 0) | (not operator.selects))
                    slopes *= adjoints[group.level_values]
                    weights[group.slots] = np.where(live, slopes, 0).ravel()
                    used[group.slots] = live.ravel()
        return weights, used > 0

    def _groups(self) -> Iterator[tuple[Group, Vector, Vector]]:
        """Yield each group with its operands and its values."""
        for level, operands in zip(self.tape.levels, self.operands, strict=True):
            for group, a in zip(level.groups, operands, strict=True):
                yield group, a, self.values[group.values]

    @cached_property
    def _derivatives(self) -> tuple[Vector, Jacobian]:
        slopes = np.zeros(self.tape.slots)
        for group, a, values in self._groups():
            if group.operator.slopes is not None:
                out = slopes[group.slots].reshape(group.shape)
                for position, slope in enumerate(group.operator.slopes(a, values)):
                    out[position] = slope
        taken = None
        if not math.isfinite(slopes.sum()):
            taken = self.careful_sweep(np.ones(self.tape.outputs))[1]
            slopes[~taken] = 0.0
        return sparsity_of(self.tape).derivatives(slopes, taken)

    def jacobian(self) -> Jacobian:
        return self._derivatives[1]

    def hessian(self, weight: float = 1.0, multipliers: Vector | None = None) -> Curvature:
        """Return the Hessian of ``weight * f + multipliers . c``."""
        weights, curvatures = self._sweep(weight, multipliers), [np.zeros(0)]
        if not math.isfinite(weights.sum()):
            weights = self.careful_sweep(weights[: self.tape.outputs])[0]
        adjoints = np.zeros(self.tape.sources)
        for level in self.tape.levels:
            nodes = slice(level.groups[0].values.start, level.groups[-1].values.stop)
            adjoints[nodes] = level.adjoints.times(weights)
        for group, a, values in self._groups():
            if group.operator.seconds is not None:
                adjoint, seconds = adjoints[group.values], group.operator.seconds(a, values)
                for (i, j), second in zip(group.operator.curved, seconds, strict=True):
                    curvatures += [np.where(adjoint != 0.0, adjoint * second, 0.0)] * (1 + (i != j))
        derivatives, jacobian = self._derivatives
        matrix = sparsity_of(self.tape).hessian(derivatives, np.concatenate(curvatures))
        return Curvature(matrix, jacobian.lifting)
