"""Finding the operations that make a model's value or derivative not finite."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..foundation.core.vectors import Index
from .evaluation import Evaluation


@dataclass(frozen=True)
class Fault:
    """The first faulty operation, and the variables that feed it and that feed any such."""

    operation: str
    #: An output, or a defined variable, as in `Tape.owners`.
    owner: int
    variables: Index
    all_variables: Index


def find_fault(point: Evaluation) -> Fault | None:
    """Return the fault at an evaluated point, or None if no single operation is to blame."""
    tape = point.tape
    weights, used = point.careful_sweep(np.ones(tape.outputs))
    found: dict[str, list[tuple[str, Index]]] = {"value": [], "derivative": []}
    for level, operands in zip(tape.levels, point.operands, strict=True):
        adjoints = level.adjoints.times(weights)
        for group, a in zip(level.groups, operands, strict=True):
            slots = np.arange(group.slots.start, group.slots.stop).reshape(group.shape)
            sound = np.isfinite(a).all(axis=0)
            no_value = ~np.isfinite(point.values[group.values])
            no_slope = ~np.isfinite(weights[slots]).all(axis=0)
            no_slope &= np.isfinite(adjoints[group.level_values])
            for kind, wrong in (("value", no_value), ("derivative", no_slope)):
                nodes = np.flatnonzero(sound & wrong & used[slots].any(axis=0))
                if nodes.size:
                    shown = ", ".join(f"{value:g}" for value in a[:4, nodes[0]])
                    name = {"/": "division", "*": "product"}.get(group.operator.name)
                    text = f"{name or group.operator.name}({shown}) has no finite {kind}"
                    found[kind].append((text, slots[:, nodes]))
    faults = found["value"] or found["derivative"]
    if not faults:
        return None
    text, slots = faults[0]
    every = np.concatenate([slots.ravel() for _, slots in faults])
    owner = int(tape.owners[slots[0, 0]])
    return Fault(text, owner, _feeders(point, slots[:, 0]), _feeders(point, every))


def _feeders(point: Evaluation, slots: Index) -> Index:
    """Return the variables on which these slots depend."""
    tape = point.tape
    marked, reached = np.zeros(tape.slots, dtype=bool), np.zeros(tape.sources, dtype=bool)
    marked[slots] = True
    for level in reversed(tape.levels):
        for group in level.groups:
            inside = marked[group.slots].reshape(group.shape) | reached[group.values]
            reached[tape.entries.in_rows(group.slots.start + np.flatnonzero(inside))] = True
    return np.flatnonzero(reached[: tape.n])
