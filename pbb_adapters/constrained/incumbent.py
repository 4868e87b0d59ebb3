"""The convergence test with rows, and the point to return."""

from __future__ import annotations

import numpy as np

from ..core.box import Box
from ..core.options import Options
from ..core.outcome import Status, Stop
from ..core.program import Rows
from ..core.stopping import GradientTest
from .lagrangian import Iterate


class Incumbent:
    """Keeps the point that passed the test; or else the lowest feasible, or the least infeasible.

    A point passes if the gradient of the Lagrangian passes the gradient test, no row is violated
    by more than `ctol`, and every row with a multiplier is within `ctol` of the matching bound.
    """

    def __init__(self, start: Iterate, box: Box, rows: Rows, options: Options) -> None:
        self.point, self.passed = start, False
        self.test = GradientTest(box, start, options.gtol, options.rtol, options.default_gtol)
        self._aim = self.test.aiming_at(options.gtol_aim)
        self._rows, self._ctol = rows, options.ctol
        #: The tolerances to work towards, which may be tighter than those that must be met.
        self.gtol_aim = min(options.gtol, options.gtol_aim)
        self.ctol_aim = min(options.ctol, options.ctol_aim)

    def keep(self, point: Iterate) -> None:
        """Note a point, in case none will pass."""
        if not self.passed and self._rank(point) <= self._rank(self.point):
            self.point = point

    def _rank(self, point: Iterate) -> tuple[float, float]:
        return max(point.violation, self._ctol), point.fun

    def examine(self, point: Iterate) -> None:
        """Apply the test to a point whose gradient is that of the Lagrangian."""
        if point.finite and point.row_error <= self._ctol and self.test.passed(point):
            self.point, self.passed = point, True

    @property
    def perfect(self) -> bool:
        """Whether the aims are met too."""
        point = self.point
        return self.passed and point.row_error <= self.ctol_aim and self._aim.passed(point)

    def statement(self, criterion: str) -> str:
        return (
            f"for the Lagrangian, {self.test.statement(criterion)}; feasibility and "
            f"complementarity are within ctol = {self._ctol:g}"
        )

    def _worst_rows(self) -> str:
        violations = self.point.violations
        worst = [int(i) for i in np.argsort(-violations)[:3] if violations[i] > self._ctol]
        listed = ", ".join(f"{self._rows.name(i)} by {violations[i]:.3g}" for i in worst)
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
