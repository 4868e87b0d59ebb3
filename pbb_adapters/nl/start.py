"""Choosing where to start a model. Many give no start values, which means 0 for every variable."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..foundation.core.box import Box
from ..foundation.core.budget import Budget
from ..foundation.core.outcome import Status, Verdict
from ..foundation.core.program import Program
from ..foundation.core.vectors import Mask, Vector, max_norm
from ..foundation.regions.tightening import Tightening
from .evaluation import Evaluation
from .faults import Fault, find_fault
from .model import NLModel

#: A start is flat if no slope is above the first number. Since f may just be in small units, the
#: slopes must be as slight beside |f| too, or a point nearby be lower by the second times |f|.
_FLAT, _FAR_LOWER = 1e-7, 1e3


def choose_start(model: NLModel, program: Program) -> tuple[Vector, Verdict | None]:
    """Return the start, and the reason to give up if no usable one was found.

    The model's own start is kept unless it has no finite value or derivative, or is so flat that
    a gradient method would stay there although a point nearby is better.
    """
    box = program.box if program.rows is None else Tightening(program.box, program.rows, 0.0).box
    start = box.project(model.x0.copy())
    point = Evaluation(model._tape, start)
    if _usable(point, box):
        return _off_the_flat(model, program, box, start, point.gradient()), None
    first = fault = find_fault(point)
    x = start
    for candidate in _candidates(box, start):
        # Only the variables to blame are moved: the others may have good values.
        blamed = slice(None) if fault is None else fault.all_variables
        x = x.copy()
        x[blamed] = candidate[blamed]
        point = Evaluation(model._tape, x)
        if _usable(point, box):
            return x, None
        fault = find_fault(point)
    cause = "the model is not finite" if first is None else describe(model, first)
    return start, Verdict(
        Status.NOT_FINITE,
        f"At the start point, {cause}, and moving inside the bounds did not help. Give start "
        "values, or bounds, inside the domain.",
    )


def defined_box(model: NLModel, box: Box, start: Vector) -> Box:
    """Move bounds inwards by a rounding error where the model is 0 * inf exactly on them.

    Projection puts variables on their bounds, where ``x * log(x)`` and the slope of
    ``x * sqrt(x)`` are NaN although both have a limit.
    """
    sides = []
    for bounds, inwards in ((box.lower, 1.0), (box.upper, -1.0)):
        side = bounds.copy()
        sides.append(side)
        margins = 1e-14 * np.maximum(1.0, np.abs(side))
        movable = box.upper - box.lower > 4.0 * margins
        if not movable.any():
            continue
        corner = np.where(movable, side, start)
        point = Evaluation(model._tape, corner)
        if np.isnan(_totals(point, box)).any() and (fault := find_fault(point)):
            blamed = fault.all_variables[movable[fault.all_variables]]
            corner[blamed] += inwards * margins[blamed]
            if max_norm(_totals(Evaluation(model._tape, corner), box)) < 1e10:
                side[blamed] = corner[blamed]
    return Box(*sides)


def describe(model: NLModel, fault: Fault) -> str:
    """Name the operation, where it is, and its variables."""
    outputs = model._tape.outputs
    place = "the objective" if fault.owner == 0 else "a defined variable (a named expression)"
    if 0 < fault.owner < outputs:
        place = model._row_name(fault.owner - 1)
    names = [model._variable_name(index) for index in fault.variables[:4].tolist()]
    depends = ", ".join(names + ["..."] * (fault.variables.size > 4)) or "no variable"
    return f"{fault.operation} in {place} (it depends on {depends})"


def _totals(point: Evaluation, box: Box) -> Vector:
    """Return the objective, the rows, and the gradient of their sum."""
    rows = point.rows()
    gradient = point.gradient(1.0, np.ones_like(rows))[box.lower < box.upper]
    return np.concatenate([[point.objective()], rows, gradient])


def _usable(point: Evaluation, box: Box) -> bool:
    return bool(np.isfinite(_totals(point, box)).all())


def _inside(box: Box, start: Vector, distance: Vector | float) -> Vector:
    """Move up by `distance`, or down where there is more room, at most half of the way."""
    above, below = box.upper - start, start - box.lower
    upwards = (above >= 2 * np.abs(distance)) | (above >= below)
    move = np.where(upwards, distance, -distance)
    return box.project(start + np.clip(move, -0.5 * below, 0.5 * above))


def _candidates(box: Box, start: Vector) -> Iterator[Vector]:
    """Yield points inside the box: first at 1 and near, then further and more varied."""
    for distance in (1.0, 0.1, -1.0, 0.01):
        yield _inside(box, start, distance)
    random = np.random.default_rng(0)
    for spread in np.tile([1.0, 10.0, 0.1, 1e2, 1e4, -1.0, -10.0, -1e3], 6):
        yield _inside(box, start, spread * random.uniform(0.1, 1.0, start.size))
    for _ in range(8):
        yield box.project(random.uniform(-1.0, 1.0, start.size))


def _off_the_flat(
    model: NLModel, program: Program, box: Box, start: Vector, gradient: Vector
) -> Vector:
    """Try moving the variables that have no slope, and return the best point found."""
    if program.functions(Budget()).constant_objective:
        return start
    sign = -1.0 if program.maximize else 1.0
    first = sign * model.objective(start)

    def lowest_near(flat: Mask, shares: list[float]) -> tuple[float, Vector]:
        random, lowest, best = np.random.default_rng(0), first, start
        for share in shares if flat.any() else []:
            for low, high in [(0.5, 1.0), (-1.0, -0.5), *[(-1.0, 1.0)] * 6]:
                move = share * np.maximum(np.abs(start), 1.0) * random.uniform(low, high, flat.size)
                x = _inside(box, start, flat * move)
                point = Evaluation(model._tape, x)
                if sign * point.objective() < lowest - 1e-12 * abs(lowest) and _usable(point, box):
                    lowest, best = sign * point.objective(), x
        return lowest, best

    if (slope := max_norm(gradient)) <= _FLAT:
        lowest, best = lowest_near(np.ones(start.size, dtype=bool), [0.01, 0.1, 0.5])
        if slope <= _FLAT * abs(first) or first - lowest > _FAR_LOWER * abs(first):
            return best
    return lowest_near(gradient == 0, [0.01])[1]
