"""The convergence test with rows, and the point to return."""

from __future__ import annotations

import numpy as np

from ..core.box import Box
from ..core.options import Options
from ..core.outcome import Status, Stop
from ..core.program import Functions, Rows
from ..core.sizes import Sizes
from ..core.stopping import GradientTest
from ..core.vectors import Mask, Vector, max_norm
from .lagrangian import Iterate

#: With no ctol set, a constraint's error should be below the first share of its largest term. It
#: is plainly violated above the second, unless its terms all vanish at the solution.
_SMALL, _PLAIN = 1e-6, 1e-3
#: An error is rounding if a change in x by the first share of its size would mend it. The second
#: is enough if the terms vanish, as those of variables below the third share may.
_ROUNDING, _VANISHED, _TINY = 1e-15, 1e-12, 1e-3
#: Where x has grown by this factor, a gradient is not small if it is large beside 1 / x.
_GROWN = 1e6
#: With no gtol set, the gradient of the Lagrangian should be below this share of the objective's.
_FLAT = 1e-6


class Incumbent:
    """Keeps the point that passed the test; or else the lowest feasible, or the least infeasible.

    A point passes if the gradient of the Lagrangian passes the gradient test, no row is violated
    by more than `ctol`, and every row with a multiplier is within `ctol` of the matching bound.

    Attributes
    ----------
    perfect
        Whether it also meets the tighter values that the solver goes on to, if they can be had.
    """

    def __init__(
        self,
        functions: Functions,
        start: Iterate,
        box: Box,
        rows: Rows,
        sizes: Sizes,
        options: Options,
    ) -> None:
        self.point, self.passed, self.perfect = start, False, False
        self.test = GradientTest(box, start, options.gtol, options.rtol, options.default_gtol)
        self._functions, self._rows, self._sizes, self._options = functions, rows, sizes, options
        self._box, self._first_size, self._faint = box, max(1.0, max_norm(start.x)), np.arange(0)
        self._ctol, self._movable = options.ctol, box.lower < box.upper
        self._first_slope = max_norm(start.g * sizes.at(start.x) * self._movable)
        margin = 1.0 if functions.exact else 0.5  # room for the error of differences
        #: The tolerances to work towards, which may be tighter than those that must be met.
        self.gtol_aim = min(margin * options.gtol, options.gtol_aim)
        self.ctol_aim = min(options.ctol, options.ctol_aim)

    def reopen(self, point: Iterate) -> None:
        """Go on from `point`, as if none had passed."""
        self.point, self.passed, self.perfect = point, False, False

    def keep(self, point: Iterate) -> None:
        """Note a point, in case none will pass."""
        if not self.passed and self._rank(point) <= self._rank(self.point):
            self.point = point

    def _rank(self, point: Iterate) -> tuple[float, float]:
        return max(point.violation, self._ctol), point.fun

    def examine(self, point: Iterate) -> None:
        """Apply the test to a point whose gradient is that of the Lagrangian."""
        if not (point.finite and point.row_error <= self._ctol and self.test.passed(point)):
            return
        met, plainly_violated = self._on_own_terms(point)
        if plainly_violated:
            return
        if self._options.default_gtol:
            sizes = self._sizes.at(point.x)
            slope = max(
                self._first_slope, max_norm(point.objective_gradient() * sizes * self._movable)
            )
            grown = self._box.escape(point.x) > _GROWN * self._first_size
            if grown and max_norm(point.projected_gradient() * sizes) > 0.1 * slope:
                if self.passed and point.fun < self.point.fun:  # so the slope had only faded there
                    self.reopen(point)
                return
            if slope > 0.0:
                self.gtol_aim = min(self.gtol_aim, _FLAT * slope / max_norm(sizes))
        self.point, self.passed = point, True
        flat = self.test.aiming_at(self.gtol_aim).passed(point)
        self.perfect = met and flat and point.row_error <= self.ctol_aim

    def _on_own_terms(self, point: Iterate) -> tuple[bool, bool]:
        """Return whether the constraints are met on their own scale, and whether plainly not."""
        errors = point.row_errors
        if not (self._options.default_ctol and errors.any()):
            return True, False
        self._functions.revisit(point.x)
        jacobian = self._functions.jacobian()
        terms = np.maximum(jacobian.largest_terms(np.abs(point.x)), np.abs(point.rows))
        reach = jacobian.largest_terms(self._sizes.at(point.x))
        rounding = errors <= _ROUNDING * reach
        doubtful = (errors > _PLAIN * terms) & ~rounding
        if doubtful.any() and not self._terms_vanish(point, doubtful, terms):
            self._faint = np.flatnonzero(doubtful)
            return False, True
        met = rounding | (errors <= np.where(doubtful, _VANISHED * reach, _SMALL * terms))
        return bool(met.all()), False

    def _terms_vanish(self, point: Iterate, doubtful: Mask, terms: Vector) -> bool:
        """Return whether the tiny variables, set to 0, meet those constraints and spoil none."""
        x = self._box.project(
            np.where(np.abs(point.x) < _TINY * self._sizes.typical(), 0.0, point.x)
        )
        self._functions.value(x)
        rows, errors = self._functions.rows(), point.row_errors
        ends = np.where(point.multipliers > 0.0, self._rows.upper, self._rows.lower)
        left = np.where(point.multipliers != 0.0, np.abs(rows - ends), self._rows.violations(rows))
        return bool((left <= np.where(doubtful, 0.0, errors + _PLAIN * terms)).all())

    def statement(self, criterion: str) -> str:
        return (
            f"for the Lagrangian, {self.test.statement(criterion)}; feasibility and "
            f"complementarity are within ctol = {self._ctol:g}"
        )

    def _worst_rows(self) -> str:
        violations = self.point.violations
        worst = [int(i) for i in np.argsort(-violations)[:3] if violations[i] > self._ctol]
        listed = ", ".join(f"{self._rows.name(i)} by {violations[i]:.3g}" for i in worst)
        if not worst and self._faint.size:
            listed = ", ".join(self._rows.name(int(index)) for index in self._faint[:3])
            return f"Within ctol, but violated beside their own tiny terms: {listed}."
        return f"Most violated: {listed}." if worst else "The point is feasible."

    def stalled(self) -> Stop:
        return Stop(
            Status.NO_PROGRESS,
            f"No further progress. {self._worst_rows()} The model may be badly scaled, degenerate "
            "or not smooth: set x_scale, raise gtol and ctol, or check the derivatives.",
        )

    def infeasible(self) -> Stop:
        """Return the reason to stop when the violation cannot be reduced."""
        if self.point.violation <= self._ctol:
            return self.stalled()
        return Stop(
            Status.INFEASIBLE,
            f"Locally infeasible: the violation cannot be reduced further. {self._worst_rows()} "
            "Check them, or try another start.",
        )
