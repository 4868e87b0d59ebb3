"""The verdicts in words. Each failure names its likely cause, and what to try."""

from __future__ import annotations

import math

import numpy as np

from ...foundation.core.outcome import Status, Verdict
from ...foundation.core.point import Point
from ...foundation.core.vectors import Mask, Vector, max_norm
from ...foundation.problem.iterates import Stall
from ...foundation.problem.problem import Problem
from ...foundation.regions.proximal import ProximalPoint
from .conflict import describe_conflict

#: The most variables or constraints that a message names.
_NAMED = 3
#: A violation below this fraction of the largest is not named.
_MINOR = 1e-4

UNBOUNDED = Verdict(
    Status.UNBOUNDED,
    "The objective seems unbounded: it keeps improving towards infinity. Check its sign, "
    "and add the bounds or constraints that are missing.",
)
UNRESOLVED = Verdict(
    Status.NO_PROGRESS,
    "Finite differences are too inexact here to go on, or to confirm the tolerance. Supply "
    "jac or raise gtol; and check that f has no kink, such as that of abs or max.",
)
NOT_FINITE_AHEAD = Verdict(
    Status.NOT_FINITE,
    "The objective or its gradient is not finite just beyond this point, where descent "
    "leads. Add bounds that keep x inside the domain.",
)
ROUNDED_BOUND = Verdict(
    Status.NO_PROGRESS,
    "Rounding alone violates a constraint on a single variable by more than ctol. "
    "Scale that constraint down, or raise ctol.",
)


def success(
    problem: Problem, point: Point, criterion: str, undetermined: Mask | None, is_settled: bool
) -> Verdict:
    options, stated = problem.options, problem.program.rows
    violation = 0.0 if stated is None else max_norm(stated.violations(point.evaluation.rows()))
    if violation > options.ctol and criterion != "acceptable":
        if not options.default_ctol:
            return ROUNDED_BOUND
        criterion = "precision"
    text = {
        "gtol": f"the projected gradient is within {options.name('gtol')} = {options.gtol:g}",
        "rtol": f"the projected gradient is below rtol = {options.rtol:g} of its first 2-norm",
        "precision": "the projected gradient is zero to within its measured noise",
        "kink": "the gradient jumps here, as those of abs and max do, and those nearby surround "
        "zero. If that is due to an L1 term, the option prox would give exact zeros",
        "tol": "IPOPT's test holds, with the given tolerances",
        "acceptable": "IPOPT's test holds with its acceptable tolerances only",
    }[criterion]
    if stated is not None and criterion == "precision":
        text = "the KKT conditions hold to within the noise or the rounding of their own terms"
    elif stated is not None and criterion in ("gtol", "rtol"):
        text = f"for the Lagrangian, {text}; feasibility and complementarity are within ctol = "
        text += f"{options.ctol:g}"
    message = f"Converged: {text}."
    if undetermined is not None and (indices := np.flatnonzero(undetermined)).size:
        names = ", ".join(map(problem.program.variable_name, indices[:_NAMED].tolist()))
        names += f" and {indices.size - _NAMED} more" if indices.size > _NAMED else ""
        message += f" The objective is flat along {names}: as far as its rounding shows, the "
        message += "optimum is not unique, or at infinity."
    if not is_settled:
        message += " The check of curvature found nothing, but was cut short to save evaluations."
    return Verdict(Status.CONVERGED, message, criterion)


def refuted(problem: Problem, gain: float) -> Verdict:
    remedy = "" if problem.options.may_step else ", or allow Newton steps"
    return Verdict(
        Status.NO_PROGRESS,
        f"The gradient is small, but curvature shows a point that is lower by {gain:.2g}, which "
        f"the steps cannot reach. Rescale the variables{remedy}.",
    )


def unusable_start(problem: Problem, start: Point) -> Verdict:
    if problem.rows is not None:
        culprit = "objective, a constraint or a gradient"
    else:
        culprit = "gradient" if math.isfinite(start.f) else "objective"
    message = f"The {culprit} is not finite at the start point. Start inside its domain."
    return Verdict(Status.NOT_FINITE, message)


def noisy(problem: Problem, point: Point, noise: float) -> Verdict:
    return Verdict(
        Status.NO_PROGRESS,
        f"The projected gradient, at {point.norm:.2g}, is lost in noise or rounding of about "
        f"{noise:.2g}. To go on, compute it more accurately; or else raise "
        f"{problem.options.name('gtol')}.",
    )


def kink(point: Point) -> Verdict:
    return Verdict(
        Status.NO_PROGRESS,
        "The objective has stopped falling at a kink, where its gradient jumps, as those of abs, "
        f"max and ReLU do. The projected gradient, at {point.norm:.2g}, cannot vanish there, "
        "although x may be a minimum. To make sure, smooth the kink, or give an L1 term as prox.",
    )


def jumps(height: float) -> Verdict:
    return Verdict(
        Status.NO_PROGRESS,
        f"The objective has stopped falling where its value jumps, by {height:.2g}. If it comes "
        "from an adaptive integrator or another inner solve, tighten the tolerances of that.",
    )


def wrong_gradient(ratio: float) -> Verdict:
    return Verdict(
        Status.NO_PROGRESS,
        f"The gradient looks wrong: along the step, f changes by {ratio:.3g} times what "
        "the gradient predicts. If you wrote it, check it with scipy.optimize.check_grad; "
        "otherwise f has a kink here, such as abs or sqrt at 0, which needs smoothing.",
    )


def wrong_at_the_answer(problem: Problem, row: int) -> Verdict:
    """Blame the Jacobian of a row, or with -1 the objective's gradient."""
    name = f"Jacobian of {problem.rows.name(row)}" if problem.rows and row >= 0 else "gradient"
    return Verdict(
        Status.NO_PROGRESS,
        f"The {name} looks wrong: it makes this point stationary, but the function's own values "
        "do not. Check it with scipy.optimize.check_grad, or leave out jac.",
    )


def fault_of_the_map(point: Point, verdict: Verdict) -> Verdict | None:
    """Blame the user's map, if it is wrong near the end, or inexact where a solve has failed."""
    if isinstance(point, ProximalPoint) and (
        point.box.is_wrong_near(point) or (point.box.error and verdict.status != Status.CONVERGED)
    ):
        return Verdict(Status.NO_PROGRESS, f"The {point.box.complaint()}.")
    return None


def _most_violated(point: Point, unmet: Mask) -> list[int]:
    violations = np.where(unmet, point.violations, 0.0)
    named = unmet & ~(violations < _MINOR * violations.max(initial=0.0))
    return [index for index in np.argsort(-violations)[:_NAMED].tolist() if named[index]]


def worst_constraints(problem: Problem, point: Point, unmet: Mask) -> str:
    """Return a sentence on the constraints that are `unmet`."""
    assert problem.rows is not None
    worst, violations = _most_violated(point, unmet), point.violations
    listed = ", ".join(f"{problem.rows.name(index)} by {violations[index]:.3g}" for index in worst)
    if worst and point.violation <= problem.options.ctol and problem.options.default_ctol:
        return f"Within ctol, but violated beside their own tiny terms: {listed}."
    return f"Most violated: {listed}." if worst else "The point is feasible."


def infeasible(problem: Problem, point: Point, unmet: Mask, weights: Vector | None) -> Verdict:
    conflict = describe_conflict(problem, point, weights, _most_violated(point, unmet))
    return Verdict(
        Status.INFEASIBLE,
        "Locally infeasible: the violation cannot be reduced further. "
        f"{worst_constraints(problem, point, unmet)}{conflict} Check them, or try another start.",
    )


def stalled_with_constraints(point: Point, worst: str | None) -> Verdict:
    holds = worst or (
        "The point is feasible, but no multipliers were found that prove it optimal: the "
        f"Lagrangian's projected gradient is {point.norm:.2g}."
    )
    return Verdict(
        Status.NO_PROGRESS,
        f"No further progress. {holds} The model may be badly scaled, degenerate "
        "or not smooth, as with abs or max: split such a kink into two smooth constraints, set "
        "x_scale, raise gtol and ctol, or check the derivatives.",
    )


def stalled(problem: Problem, point: Point, stall: Stall) -> Verdict:
    if stall is Stall.NOT_FINITE:
        return NOT_FINITE_AHEAD
    if stall is Stall.LINE_SEARCH:
        return Verdict(
            Status.NO_PROGRESS,
            f"The line search found no acceptable point in maxls = {problem.options.maxls} trials. "
            "Raise maxls, or check that f is smooth and free of noise.",
        )
    return Verdict(
        Status.NO_PROGRESS,
        f"No further progress, with the projected gradient at {point.norm:.2g}. Rounding or noise "
        f"probably puts the tolerance out of reach: raise {problem.options.name('gtol')}, rescale "
        "the variables, or check that f is smooth.",
    )
