"""Why the methods have stalled at a point that does not meet the tolerances."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...foundation.core.evaluation import GradientError
from ...foundation.core.outcome import Verdict
from ...foundation.core.point import Point
from ...foundation.core.vectors import max_norm
from ...foundation.derivatives.slope_check import slope_mismatch
from ...foundation.problem.iterates import Stall
from ...foundation.problem.problem import Problem
from ...foundation.problem.tolerances import Tolerances
from . import verdicts
from .converged import converged
from .kink import is_among_kinks, is_at_kink, minimise_at_kink
from .linear_rows import LinearAnswer, meet_linear_rows
from .roughness import GradientProbe

#: A smaller violation that is within ctol is put down to rounding, and not to infeasibility.
_INFEASIBLE = 1e-6
#: With noise up to this multiple of gtol, luck may yet meet that.
_WITHIN_REACH = 3.0
#: Towards a point that meets the tangents, one of these steps may leave this share of a violation.
_TOWARDS, _LESS = (1.0, 0.3, 0.1), 0.95


class Diagnosis(NamedTuple):
    """With no part set, the next method should go on."""

    #: The test that holds after all, given the noise or the error of the differences.
    criterion: str | None = None
    #: Whether differences of a higher order are now taken.
    has_raised_order: bool = False
    is_kink: bool = False
    failure: Verdict | None = None
    #: The lowest point at a kink; or else one that is worth a last try before that failure.
    point: Point | None = None
    #: Whether the failure is only that noise keeps the gradient above a tolerance that was set.
    is_stationary: bool = False


def diagnose(
    problem: Problem, required: Tolerances, point: Point, stall: Stall, is_last: bool
) -> Diagnosis:
    """Find the cause. If this stall `is_last`, some part of the answer is set."""
    found = Diagnosis()
    if not required.unmet(point, point.violations).any():
        if point.evaluation.is_forward:
            found = _at_kink(problem, point, is_unlikely=True)
            return found if found.criterion else Diagnosis(has_raised_order=True, point=found.point)
        if stall is not Stall.NOT_FINITE and point.proven and not required.unmet(point).any():
            found = _roughness(problem, required, point, stall, is_last)
        if is_last and not any(found):
            found = Diagnosis(has_raised_order=problem.functions.raise_order())
    if any(found) or not is_last:
        return found
    return (
        _with_rows(problem, required, point, stall)
        if problem.rows
        else Diagnosis(failure=_failure(problem, point, stall))
    )


def _roughness(
    problem: Problem, required: Tolerances, point: Point, stall: Stall, is_last: bool
) -> Diagnosis:
    """Find out whether noise or a kink keeps the gradient from the tolerance."""
    functions = problem.functions
    error = None if functions.exact else point.evaluation.error(point.multipliers)
    criterion = None if error is None else converged(problem, required, point)
    if not (functions.exact or functions.has_gradient):
        return _without_gradient(problem, point, error, criterion)
    if criterion:
        return Diagnosis(criterion)
    probe = GradientProbe(problem, point)
    if probe.is_smooth():  # a run that is only slow can go on without the longer test
        return Diagnosis() if stall is Stall.SLOW and not is_last else _at_kink(problem, point)
    if (noise := probe.explaining_noise(required.gtol)) is None:
        return _at_kink(problem, point)
    if is_among_kinks(problem, point):
        return _along_kink(problem, point)
    if required.allow_noise and probe.resolves(noise):
        point.noise = noise
        return Diagnosis("precision")
    level = max_norm(noise[np.abs(point.projected_gradient()) > required.gtol])
    if not (is_last or level > _WITHIN_REACH * required.gtol):
        return Diagnosis()
    point.noise = noise
    return Diagnosis(failure=verdicts.noisy(problem, point, level), is_stationary=True)


def _without_gradient(
    problem: Problem, point: Point, error: GradientError | None, criterion: str | None
) -> Diagnosis:
    """To differences a kink may look like noise, so it is ruled out before "precision" is said."""
    if criterion not in (None, "precision"):
        return Diagnosis(criterion)
    if (found := _at_kink(problem, point, is_unlikely=bool(criterion))).is_kink:
        return found
    if criterion or error is None or error.smooth.all():
        return Diagnosis(criterion)
    # A higher order also measures the noise again.
    return Diagnosis(has_raised_order=problem.functions.raise_order())


def _at_kink(problem: Problem, point: Point, is_unlikely: bool = False) -> Diagnosis:
    is_kink = is_at_kink(problem, point, is_unlikely)
    return _along_kink(problem, point, is_unlikely) if is_kink else Diagnosis()


def _along_kink(problem: Problem, point: Point, is_unlikely: bool = False) -> Diagnosis:
    lowest, is_minimum, jump = minimise_at_kink(problem, point)
    failure = verdicts.jumps(jump) if jump and not is_unlikely else None
    return Diagnosis("kink" if is_minimum else None, False, True, failure, lowest)


def _with_rows(problem: Problem, required: Tolerances, point: Point, stall: Stall) -> Diagnosis:
    unmet, linear = required.unmet(point, point.violations), problem.functions.linear_rows()
    worst = verdicts.worst_constraints(problem, point, unmet) if unmet.any() else None
    stalled = verdicts.stalled_with_constraints(point, worst)
    if not (worst and point.violation > min(problem.options.ctol, _INFEASIBLE)):
        return Diagnosis(failure=stalled)
    is_infeasible, restart = stall is Stall.INFEASIBLE, None
    # At a local minimum of the violation, not even the tangents of the constraints can be met.
    tangents = LinearAnswer()
    if is_infeasible and not linear.all():
        tangents = meet_linear_rows(problem, point, np.ones_like(linear))
    if linear[point.violations.argmax()] and not tangents.is_infeasible:
        answer = meet_linear_rows(problem, point, linear)
        is_infeasible, tangents = is_infeasible or answer.is_infeasible, answer
        restart = None if answer.x is None else problem.evaluate(answer.x)
    elif tangents.x is not None:
        trials = (problem.evaluate(point.beside(t * (tangents.x - point.x))) for t in _TOWARDS)
        restart = next((each for each in trials if each.violation < _LESS * point.violation), None)
    failure = (
        verdicts.infeasible(problem, point, unmet, tangents.weights) if is_infeasible else stalled
    )
    return Diagnosis(failure=failure, point=restart if restart and restart.finite else None)


def _failure(problem: Problem, point: Point, stall: Stall) -> Verdict:
    if not problem.functions.exact:
        return verdicts.NOT_FINITE_AHEAD if stall is Stall.NOT_FINITE else verdicts.UNRESOLVED
    objective = problem.objective()
    if (ratio := slope_mismatch(objective, point, objective.noise(point.f))) is not None:
        return verdicts.wrong_gradient(ratio)
    return verdicts.stalled(problem, point, stall)
