"""A model as a program."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.box import Box
from ..core.budget import Budget
from ..core.derivatives import Curvature, Jacobian
from ..core.outcome import Status, Stop
from ..core.program import Functions, Program, Rows, Singletons
from ..core.vectors import Vector
from .evaluation import Evaluation
from .model import NLModel
from .start import choose_start, defined_box
from .tape import Tape


class TapeFunctions(Functions):
    """The functions of a tape, with the objective multiplied by `sign`."""

    has_hessian = True

    def __init__(self, tape: Tape, sign: float, budget: Budget) -> None:
        self._tape, self._sign, self._budget = tape, sign, budget

    def value(self, x: Vector) -> float:
        self._budget.charge_evaluation()
        self._x, self._point = x, Evaluation(self._tape, x)
        return self._sign * self._point.objective()

    def gradient(self) -> Vector:
        self._budget.njev += 1
        return self._point.gradient(self._sign)

    def rows(self) -> Vector:
        return self._point.rows()

    def combined(self, weight: float, multipliers: Vector) -> tuple[Vector, Callable[[], Vector]]:
        self._budget.njev += 1
        gradient = self._point.gradient(self._sign * weight, multipliers)
        return gradient, partial(self._gradient_at, self._x)

    def _gradient_at(self, x: Vector) -> Vector:
        return Evaluation(self._tape, x).gradient(self._sign)

    def jacobian(self) -> Jacobian:
        return self._point.jacobian()

    def hessian(self, weight: float = 1.0, multipliers: Vector | None = None) -> Curvature:
        self._budget.nhev += 1
        return self._point.hessian(self._sign * weight, multipliers)


def _singletons(tape: Tape) -> Singletons:
    entries, m = tape.entries, tape.outputs - 1
    part = slice(entries.starts[1], entries.starts[tape.outputs])
    rows, sources, data = entries.rows[part] - 1, entries.columns[part], entries.data[part]
    constant = sources == tape.n
    alone = np.bincount(rows[~constant], minlength=m) == 1
    chosen = alone[rows] & (sources < tape.n) & np.isfinite(data)
    constants = np.bincount(rows[constant], data[constant], m)[rows[chosen]].astype(float)
    return Singletons(rows[chosen], sources[chosen], data[chosen], constants)


def _empty_range(lower: Vector, upper: Vector, name: Callable[[int], str]) -> Stop | None:
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if not empty.any():
        return None
    index = int(empty.argmax())
    return Stop(
        Status.INFEASIBLE,
        f"Infeasible: {name(index)} has the lower bound {lower[index]:g} and the upper bound "
        f"{upper[index]:g}. Check them.",
    )


def model_program(model: NLModel) -> Program:
    """Return the program, from a start at which the model can be evaluated if there is one."""
    tape, lower, upper = model._tape, model.constraint_lower, model.constraint_upper
    rows = (
        Rows(lower, upper, model._duals, _singletons(tape), model._row_name) if lower.size else None
    )
    functions = partial(TapeFunctions, tape, -1.0 if model.maximize else 1.0)
    program = Program(functions, model.x0, Box(model.lower, model.upper), rows, model.maximize)
    defect = _empty_range(model.lower, model.upper, model._variable_name)
    defect = defect or _empty_range(lower, upper, model._row_name)
    if defect is not None:
        return dataclasses.replace(program, defect=defect)
    with np.errstate(all="ignore"):
        start, defect = choose_start(model, program)
        box = program.box if defect else defined_box(model, program.box, start)
    return dataclasses.replace(program, x0=start, box=box, defect=defect)
