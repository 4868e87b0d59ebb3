"""The KKT conditions, to given tolerances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.evaluation import GradientError
from ..core.point import Point
from ..core.sizes import Sizes
from ..core.vectors import ROUNDING, Mask, Vector, max_norm, two_norm
from .problem import Problem

#: A component of the gradient is lost in noise if it is within this many times the noise.
NOISE_MARGIN = 2.0
#: Multipliers cancel the objective's gradient, to its rounding, if they leave this fraction of it.
_CANCELLED = 1e-12


def _cancels(point: Point, sizes: Sizes) -> bool:
    if not (point.finite and point.multipliers.any()) or point.noise is not None:
        return False
    weights = sizes.at(point.x) * point.free
    slopes = np.abs(point.evaluation.gradient() * weights, where=point.free, out=0.0 * weights)
    return not point.evaluation.is_forward and max_norm(point.g * weights) <= _CANCELLED * max_norm(
        slopes
    )


@dataclass
class Tolerances:
    """Stationarity within `gtol` or `rtol_target`; feasibility and complementarity within `ctol`.

    Where the user has set no tolerance, noise and rounding are allowed for too.
    """

    gtol: float
    #: The 2-norm that the option `rtol` asks for.
    rtol_target: float = 0.0
    allow_noise: bool = False
    ctol: float = np.inf
    #: If given, each constraint is also measured beside its own terms.
    sizes: Sizes | None = None
    #: Its error passes below this fraction of its largest term.
    relative_ctol: float = 1e-3
    #: It also does if changing a variable by this fraction of its size would mend it.
    negligible_move: float = 1e-7
    #: Whether `gtol` has been lowered since, because a point that met it was refuted.
    is_tightened: bool = False
    _witness: int = 0

    @classmethod
    def required(cls, problem: Problem) -> Tolerances:
        """Return what must hold for a success."""
        options = problem.options
        target = options.rtol * problem.origin.two_norm if options.rtol else 0.0
        sizes = problem.sizes if options.default_ctol else None
        return cls(options.gtol, target, options.default_gtol, options.ctol, sizes)

    def tighten(self, gtol: float) -> None:
        self.gtol, self.rtol_target, self.is_tightened = min(self.gtol, gtol), 0.0, True

    def hold(self, point: Point) -> bool:
        return self.stationary(point) and not (point.multipliers.size and self.unmet(point).any())

    def stationary(self, point: Point) -> bool:
        if not point.proven:
            return False
        if not point.x.size:
            return True
        if self.rtol_target and two_norm(point.projected_gradient()) < self.rtol_target:
            return True
        if (
            point.multipliers.size
            and self.allow_noise
            and self.sizes
            and _cancels(point, self.sizes)
        ):
            return True
        if self.allow_noise and point.noise is not None:
            limits = np.maximum(self.gtol, NOISE_MARGIN * point.noise)
            return bool((np.abs(point.projected_gradient()) <= limits).all())
        if not point.separable:
            return point.norm <= self.gtol
        # One large component refutes the test, and it is usually the same as last time.
        # That saves several passes over memory in most iterations.
        if self._refutes(point, self._witness):
            return False
        self._witness = int(np.abs(point.projected_gradient()).argmax())
        return point.finite and not self._refutes(point, self._witness)

    def _refutes(self, point: Point, index: int) -> bool:
        slope = point.g.item(index)
        if slope > self.gtol:
            return point.x.item(index) > point.box.lower.item(index)
        return slope < -self.gtol and point.x.item(index) < point.box.upper.item(index)

    def unmet(self, point: Point, errors: Vector | None = None) -> Mask:
        """Mark the constraints whose `errors`, by default those of the KKT conditions, fail."""
        errors = point.row_errors if errors is None else errors
        if self.sizes is None or not errors.any():
            return ~(errors <= self.ctol)
        jacobian = point.evaluation.jacobian()
        terms = np.maximum(jacobian.largest_terms(np.abs(point.x)), np.abs(point.evaluation.rows()))
        sensitivities = jacobian.largest_terms(self.sizes.at(point.x))
        own = np.maximum(self.relative_ctol * terms, self.negligible_move * sensitivities)
        return ~(errors <= np.maximum(np.minimum(self.ctol, own), ROUNDING * terms))

    def criterion(self, point: Point, error: GradientError | None) -> str | None:
        """Name the test that holds at `point` for every gradient within `error`, if one does."""
        if error is None:
            worst = point.projected_gradient()
        else:
            sides = (point.g + sign * error.bound for sign in (-1.0, 1.0))
            worst = np.maximum(*(np.abs(point.reduced(g)) for g in sides))
        if max_norm(worst) <= self.gtol:
            return "gtol"
        if two_norm(worst) < self.rtol_target:
            return "rtol"
        if error is None or not self.allow_noise:
            return None
        lost = worst <= self.gtol + 2.0 * NOISE_MARGIN * error.bound
        proven = (worst <= self.gtol) | (lost & error.smooth & error.resolved)
        return "precision" if proven.all() else None
