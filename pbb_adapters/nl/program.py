"""A model as a program."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from ..foundation.core.box import Box
from ..foundation.core.budget import Budget
from ..foundation.core.evaluation import Evaluation, Functions
from ..foundation.core.matrices import Curvature, Jacobian
from ..foundation.core.outcome import Status, Verdict
from ..foundation.core.program import Program, Rows, Singletons
from ..foundation.core.sizes import Sizes
from ..foundation.core.vectors import Mask, Vector
from ..foundation.options.fields import IpoptSettings, Options
from .evaluation import Evaluation as Sweeps
from .model import NLModel
from .start import choose_start, defined_box
from .tape import Tape

#: The multiply-adds that take as long as both sweeps: over one operand, and for one NumPy call.
_SLOT_WORK, _GROUP_WORK = 30.0, 5e4


class _TapeEvaluation(Evaluation):
    def __init__(self, tape: Tape, x: Vector, sign: float, budget: Budget) -> None:
        self._sweeps, self._sign, self._budget = Sweeps(tape, x), sign, budget
        self.x, self.f = x, sign * self._sweeps.objective()
        self._rows: Vector | None = None
        self._gradient: Vector | None = None

    def gradient(self) -> Vector:
        if self._gradient is None:
            self._budget.njev += 1
            self._gradient = self._sweeps.gradient(self._sign)
        return self._gradient

    def rows(self) -> Vector:
        if self._rows is None:
            self._rows = self._sweeps.rows()
        return self._rows

    def jacobian(self) -> Jacobian:
        return self._sweeps.jacobian()

    def lagrangian_gradient(self, multipliers: Vector, weight: float = 1.0) -> Vector:
        if not multipliers.any():
            return weight * self.gradient()
        self._budget.njev += 1
        return self._sweeps.gradient(self._sign * weight, multipliers)

    def hessian(self, multipliers: Vector, weight: float = 1.0) -> Curvature:
        self._budget.nhev += 1
        return self._sweeps.hessian(self._sign * weight, multipliers if multipliers.size else None)


class TapeFunctions(Functions):
    """The functions of a tape, with the objective multiplied by `sign`."""

    has_hessian = True

    def __init__(self, tape: Tape, sign: float, budget: Budget) -> None:
        self._tape, self._sign, self._budget = tape, sign, budget
        self.constant_objective = bool(
            (tape.entries.columns[: tape.entries.starts[1]] == tape.n).all()
        )
        groups = sum(len(level.groups) for level in tape.levels)
        self.work = _SLOT_WORK * tape.slots + _GROUP_WORK * (groups + 4)

    def linear_rows(self) -> Mask:
        entries, outputs = self._tape.entries, self._tape.outputs
        part = slice(entries.starts[1], entries.starts[outputs])
        curved = entries.rows[part][entries.columns[part] > self._tape.n]
        linear: Mask = np.bincount(curved - 1, minlength=outputs - 1) == 0
        return linear

    def at(self, x: Vector) -> Evaluation:
        self._budget.charge_evaluation()
        return _TapeEvaluation(self._tape, x, self._sign, self._budget)


def _singletons(tape: Tape) -> Singletons:
    entries, m = tape.entries, tape.outputs - 1
    part = slice(entries.starts[1], entries.starts[tape.outputs])
    rows, sources, data = entries.rows[part] - 1, entries.columns[part], entries.data[part]
    constant = sources == tape.n
    alone = np.bincount(rows[~constant], minlength=m) == 1
    chosen = alone[rows] & (sources < tape.n) & np.isfinite(data)
    constants = np.bincount(rows[constant], data[constant], m)[rows[chosen]].astype(float)
    return Singletons(rows[chosen], sources[chosen], data[chosen], constants)


def empty_range(lower: Vector, upper: Vector, name: Callable[[int], str]) -> Verdict | None:
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if not empty.any():
        return None
    index = int(empty.argmax())
    return Verdict(
        Status.INFEASIBLE,
        f"Infeasible: {name(index)} has the lower bound {lower[index]:g} and the upper bound "
        f"{upper[index]:g}. Check them.",
    )


def limits_to_ipopt(
    lower: Vector, upper: Vector, ipopt: IpoptSettings | None
) -> tuple[Vector, Vector]:
    """Return bounds in which those that are infinite to IPOPT are so."""
    if ipopt is None:
        return lower, upper
    return np.where(lower <= ipopt.no_lower, -np.inf, lower), np.where(
        upper >= ipopt.no_upper, np.inf, upper
    )


def model_program(model: NLModel, options: Options | None = None) -> Program:
    """Return the program, from a start at which the model can be evaluated if there is one."""
    tape, n, ipopt = model._tape, model.x0.size, options.ipopt if options else None
    lower, upper = limits_to_ipopt(model.constraint_lower, model.constraint_upper, ipopt)
    rows = (
        Rows(lower, upper, model._duals, _singletons(tape), model._row_name) if lower.size else None
    )
    maximize = model.maximize != (ipopt is not None and ipopt.objective_factor < 0.0)
    functions = partial(TapeFunctions, tape, -1.0 if maximize else 1.0)
    box = Box(*limits_to_ipopt(model.lower, model.upper, ipopt))
    # Models often start a variable a hair above 0, which says nothing of its size.
    sizes = Sizes(np.zeros(n), box, options.scale_for(n) if options else None)
    factors = np.abs(model._scaling[n:])
    factors = np.where((factors > 0.0) & (factors < np.inf), factors, 1.0)
    program = Program(
        functions, model.x0, box, sizes, rows, None, model._variable_name, maximize, factors
    )
    defect = empty_range(model.lower, model.upper, model._variable_name)
    defect = defect or empty_range(lower, upper, model._row_name)
    if defect is not None:
        return dataclasses.replace(program, defect=defect)
    with np.errstate(all="ignore"):
        start, defect = choose_start(model, program)
        box = program.box if defect else defined_box(model, program.box, start)
    return dataclasses.replace(program, x0=start, box=box, defect=defect)
