"""Whether the tolerances hold. docs/success.md says what success means."""

from __future__ import annotations

import copy

from ...foundation.core.evaluation import GradientError
from ...foundation.core.point import Point
from ...foundation.core.vectors import max_norm
from ...foundation.options.fields import Options
from ...foundation.problem.problem import Problem
from ...foundation.problem.scaled_tolerances import ScaledTolerances
from ...foundation.problem.tolerances import Tolerances

#: A thorough solve goes on to the accuracy that users of IPOPT expect, if it can.
_THOROUGH_GTOL, _THOROUGH_CTOL = 1e-8, 1e-9
#: It stops sooner where each gradient costs an evaluation for each variable.
_DIFFERENCED_GTOL = 1e-6
#: Beyond a tolerance that was set, it goes no further than this fraction of the first gradient.
_FINEST = 1e-11
#: With no ctol set, each constraint aims at these beside its own terms, as `Tolerances` describes.
_RELATIVE_CTOL, _NEGLIGIBLE_MOVE = 1e-6, 1e-15
#: Under IPOPT's test the aim is less strict, so that an absent species costs few steps.
_TRACE_MOVE = 1e-12
#: A differenced gradient aims at this fraction of the tolerance, to leave room for its error.
_MARGIN = 0.5
#: The error of a differenced gradient is harmless below this fraction of the objective's gradient.
_CANCELLED = 1e-4


def converged(problem: Problem, required: Tolerances, point: Point) -> str | None:
    """Name the test that holds at `point`, whatever the error of its differences, if one does."""
    error = None if problem.functions.exact else point.evaluation.error(point.multipliers)
    if error is not None:
        sizes, bound = problem.sizes.at(point.x), error.bound + point.map_noise
        # Where constraints hold x, it is their gradients that the objective's must cancel.
        slope = max_norm(point.evaluation.gradient() * sizes) if point.multipliers.any() else 0.0
        resolved = error.resolved | (bound * sizes <= _CANCELLED * slope)
        error = GradientError(bound, error.smooth, resolved)
    # An exact gradient that has passed can fail here only by noise that was measured.
    return required.criterion(point, error) or ("precision" if problem.functions.exact else None)


def aim_beyond(problem: Problem, required: Tolerances) -> Tolerances:
    """Return the accuracy to work towards, which may be tighter than what is `required`."""
    options, functions, aim = problem.options, problem.functions, copy.copy(required)
    if isinstance(aim, ScaledTolerances) and options.needs_active_set:
        aim = Tolerances(aim.gtol, ctol=aim.ctol)  # IPOPT's test may pass a little inside a limit
    elif isinstance(aim, ScaledTolerances):  # IPOPT's test alone would lose species in traces
        aim.sizes, aim.negligible_move = problem.sizes, _TRACE_MOVE
    else:
        aim.relative_ctol, aim.negligible_move = _RELATIVE_CTOL, _NEGLIGIBLE_MOVE
    if not functions.exact:
        aim.gtol, aim.rtol_target = _MARGIN * options.gtol, _MARGIN * aim.rtol_target
    if options.thorough and (options.default_gtol or options.check_curvature):
        further = _THOROUGH_GTOL if functions.has_gradient else _DIFFERENCED_GTOL
        if not (options.default_gtol or isinstance(aim, ScaledTolerances)):
            # In proportion to the user's tolerance, so that the units of f change nothing.
            further = max(further / Options.gtol * options.gtol, _FINEST * problem.origin.norm)
        aim.gtol = min(aim.gtol, further)
    if options.thorough and options.default_ctol and not functions.constant_objective:
        aim.ctol = _THOROUGH_CTOL
    if options.needs_active_set and isinstance(required, ScaledTolerances):
        aim.gtol, aim.ctol = min(aim.gtol, _THOROUGH_GTOL), min(aim.ctol, _THOROUGH_CTOL)
    return aim
