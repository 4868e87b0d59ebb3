"""Where a solve begins, and how much of an earlier state holds there."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from ..foundation.core.evaluation import Evaluation
from ..foundation.core.point import Point
from ..foundation.core.sizes import TINY
from ..foundation.core.state import RUN, Arrays, State
from ..foundation.core.vectors import Vector, two_norm
from ..foundation.derivatives.leftovers import find_leftovers, has_a_tiny_scale
from ..foundation.problem.problem import Origin, Problem
from ..foundation.regions.proximal import ProximalRegion
from ..methods.spectral.inverse_hessian import InverseHessian
from ..methods.spectral.projection import OnTangent, can_project
from .checkpoint import Checkpoint
from .instalments import CUT_OFF

#: Values at the saved point are those of the same problem if they agree to this fraction.
_SAME = 1e-7
#: A constraint may be near 0, so it need only agree to this much.
_SAME_ROW = 1e-9
#: Where f tends to 0, its rounding is still this fraction of its first value.
_CANCELLED = 1e-14
#: A user's map may move its own result by this fraction.
_MAPPED = 1e-4
#: A start is near the earlier solve's end if half of its variables are within this fraction.
_NEAR = 0.1


def state_of(result: Any, n: int) -> Arrays:
    """Return what the option `warm_start` hands on."""
    metric = result.get("hess_inv") if isinstance(result, dict) else None
    if not isinstance(metric, InverseHessian):
        raise ValueError(f"option warm_start must be a whole result of pbb, not {result!r:.60}")
    if metric.shape[0] != n:
        raise ValueError(f"option warm_start has {metric.shape[0]} variables, not {n}")
    state = result.get("state")  # which the results of earlier versions lack
    return {**metric.arrays(), **(state.arrays() if isinstance(state, State) else {})}


def _limits(problem: Problem) -> int:
    """Return a checksum of all bounds."""
    box, rows, checksum = problem.program.box, problem.program.rows, 0
    sides = [s if np.count_nonzero(s != s[:1]) else s[:1] for s in (box.lower, box.upper)]
    for distinct in sides if rows is None else (*sides, rows.lower, rows.upper):
        checksum = zlib.crc32(np.ascontiguousarray(distinct + 0.0, "<f8").data, checksum)
    return checksum


def describe_best(problem: Problem, best: Point) -> Arrays:
    """Return the section by which a later solve knows this point and this problem."""
    values = {"x": best.x, "f": best.fun, "rows": best.evaluation.rows()}
    cancelled = min(_CANCELLED * abs(problem.origin.value), _SAME_ROW)
    noise = problem.functions.noise(best.fun) + cancelled
    return {**values, "multipliers": best.multipliers, "noise": noise, "limits": _limits(problem)}


def _value(problem: Problem, evaluation: Evaluation) -> float:
    return evaluation.f + problem.box.term(evaluation.x)


def _has_same_values(problem: Problem, saved: Arrays, evaluation: Evaluation) -> bool:
    rows = evaluation.rows()
    return (
        abs(_value(problem, evaluation) - saved["f"]) <= _SAME * abs(saved["f"]) + saved["noise"]
        and rows.shape == saved["rows"].shape
        and np.allclose(rows, saved["rows"], rtol=_SAME, atol=_SAME_ROW)
    )


def _saved_point(problem: Problem, saved: Arrays | None, checkpoint: Checkpoint) -> Vector:
    """Return the point of a checkpoint, unless the file is plainly not of this problem."""
    if saved is None:
        raise checkpoint.refusal("is damaged")
    x: Vector = saved["x"].astype(float)
    if x.size != (n := problem.program.x0.size):
        raise checkpoint.refusal(f"is of a problem with {x.size} variables, not {n}")
    if saved["limits"] != _limits(problem):
        raise checkpoint.refusal("is of a problem with other bounds or constraints")
    return x


def _goes_on(problem: Problem, saved: Arrays, start: Evaluation) -> bool:
    """Return whether a warm start is at the earlier solve's point, in the same problem."""
    # Many functions are 0 at one point, so there only an unfinished solve is taken up.
    telling = start.f or start.rows().any() or problem.ledger.holds(CUT_OFF)
    same = (
        telling and np.array_equal(start.x, saved["x"]) and _has_same_values(problem, saved, start)
    )
    return bool(same and saved["limits"] == _limits(problem))


def _admitted(problem: Problem, x: Vector, is_iterate: bool) -> Vector:
    """Move `x` into the region. An inexact map is not to move what was its own result."""
    if not isinstance(box := problem.box, ProximalRegion):
        return box.project(x + 0.0)
    inside = box.admit(x)
    return x if is_iterate and two_norm(inside - x) <= _MAPPED * two_norm(x) else inside


def first_point(problem: Problem, resumed: Checkpoint | None) -> Point:
    """Evaluate the start, which no budget forbids: x0, or the point of a `resumed` checkpoint."""
    ledger, sizes, shape = problem.ledger, problem.sizes, problem.program.x0.shape
    vectors = dict.fromkeys(("x", "rows", "multipliers"), (None,))
    saved = ledger.take("best", f=(), noise=(), limits=(), **vectors)
    x = problem.program.x0 if resumed is None else _saved_point(problem, saved, resumed)
    evaluation = problem.functions.at(_admitted(problem, x, is_iterate=resumed is not None))
    if resumed is None and not (saved and _goes_on(problem, saved, evaluation)):
        ledger.drop_run()
    elif resumed is not None and saved and not _has_same_values(problem, saved, evaluation):
        raise resumed.refusal(
            "is of another problem: the functions have other values at its point, where f was "
            f"{saved['f']:.10g} and is now {_value(problem, evaluation):.10g}"
        )
    origin = ledger.take(RUN + "origin", x=shape, sizes=shape, value=(), norm=(), two_norm=())
    problem.goes_on = origin is not None
    if origin is not None:
        sizes.start = origin["sizes"]
    elif not (problem.functions.exact and ledger.holds("metric")):
        sizes.disregard(find_leftovers(problem, evaluation))
    problem.functions.inherit(ledger)
    start = _completed(problem, evaluation, saved)
    if origin is None and start.finite:
        sizes.note_slopes(evaluation.gradient())
        _infer_sizes(problem, evaluation)
    if origin is not None and origin["two_norm"]:
        length = float(origin["two_norm"])
    else:
        length = two_norm(start.least_gradient()) if problem.options.rtol else 0.0
    if origin is None:
        problem.origin = Origin(problem.program.x0, start.fun, start.norm, length)
    else:
        problem.origin = Origin(origin["x"], float(origin["value"]), float(origin["norm"]), length)
    ledger.provide(RUN + "origin", lambda: {**problem.origin._asdict(), "sizes": sizes.start})
    return start


def _infer_sizes(problem: Problem, start: Evaluation) -> None:
    """Let the equations show the sizes that are not known, if some variables start tiny."""
    rows, x, sizes = problem.rows, start.x, problem.sizes
    if rows is None or problem.options.x_scale is not None or sizes.start.all():
        return
    if ((x != 0.0) & (np.abs(x) < TINY)).any() and (is_equality := rows.lower == rows.upper).any():
        residuals = rows.excess(start.rows())[is_equality]
        jacobian = start.jacobian().condensed()[is_equality]
        inferred = sizes.inferred(x, start.gradient(), jacobian, residuals)
        if inferred is not sizes.start and has_a_tiny_scale(problem, start):
            sizes.start = inferred


def _completed(problem: Problem, evaluation: Evaluation, saved: Arrays | None) -> Point:
    """Add the gradient, and the multipliers: those of a solve that goes on, or the user's."""
    program, rows = problem.program, problem.rows
    if rows is None:
        return problem.point(evaluation)
    multipliers = rows.duals * (1.0 if program.maximize else -1.0)
    if saved is not None and saved["multipliers"].shape == multipliers.shape:
        distances = np.abs(evaluation.x - saved["x"]) / np.maximum(np.abs(saved["x"]), 1.0)
        problem.is_warm = bool(np.median(distances) <= _NEAR)
        if problem.goes_on or not multipliers.any():
            multipliers = saved["multipliers"].astype(float)
    # A dual whose sign matches no bound is of no use.
    multipliers[np.isinf(rows.matching_bounds(multipliers))] = 0.0
    start = problem.point(evaluation, multipliers)
    if not start.finite and can_project(problem) and np.isfinite(start.violation):
        tangent = OnTangent(problem, start.evaluation)  # as for logarithms on a simplex, from 0
        if tangent.valid:
            return problem.evaluate(tangent.box.project(evaluation.x.copy()))
    return start
