"""A program in the course of one solve: what every method and the judge work with."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.budget import Budget
from ..core.evaluation import Evaluation
from ..core.objective import Lagrangian, Objective
from ..core.point import Point
from ..core.program import Program
from ..core.state import Ledger
from ..core.vectors import Vector, max_norm
from ..options.fields import Options
from ..regions.proximal import Composite, ProximalRegion
from ..regions.tightening import Tightening

#: x has run away if it is this many times as far out as the start.
_HORIZON = 1e30


class Origin(NamedTuple):
    """Where the solve began; or the first of those that it continues."""

    x: Vector
    value: float
    #: The max-norm of the projected gradient there, and the 2-norm if `rtol` needs it.
    norm: float
    two_norm: float


class Problem:
    """The functions, their limits and the budget.

    Attributes
    ----------
    box
        The bounds, with the linear constraints on one variable; or the user's own region.
    rows
        The other constraints, or None if there are none.
    ledger
        What an earlier solve has learned, and what this one has.
    is_warm
        Whether the start is near the end of an earlier solve, and has multipliers to match.
    goes_on
        Whether this is the same problem as that solve's, and starts at its end.
    """

    origin: Origin
    is_warm = goes_on = False

    def __init__(
        self, program: Program, options: Options, budget: Budget, ledger: Ledger | None = None
    ) -> None:
        self.ledger = ledger or Ledger()
        self.program, self.options, self.budget = program, options, budget
        self.functions, self.sizes = program.functions(budget), program.sizes
        self.box = program.box if program.region is None else program.region(budget)
        self.rows, self.tightening, self.defect = None, None, program.defect
        if program.rows is not None:
            self.tightening = Tightening(self.box, program.rows, options.ctol, options.default_ctol)
            self.box, self.defect = self.tightening.box, self.defect or self.tightening.conflict
            self.rows = self.tightening.rows if self.tightening.rows.limited.size else None
        self._horizon = _HORIZON * max(1.0, max_norm(program.x0))
        self._horizon = (options.ipopt and options.ipopt.horizon) or self._horizon
        self._objective = Objective(self.functions, self.box)
        if isinstance(self.box, ProximalRegion):
            self._objective = Composite(self.functions, self.box)

    def diverged(self, x: Vector) -> bool:
        """Return whether a variable that no bound limits has run away."""
        return max_norm(x) > self._horizon and self.box.escape(x) > self._horizon

    def objective(self, multipliers: Vector | None = None) -> Objective:
        """Return the objective; with constraints, the Lagrangian."""
        if self.rows is None:
            return self._objective
        multipliers = np.zeros(self.rows.lower.size) if multipliers is None else multipliers
        return Lagrangian(self.functions, self.box, self.rows, multipliers)

    def point(self, evaluation: Evaluation, multipliers: Vector | None = None) -> Point:
        """Return the point at which the KKT conditions can be tested."""
        return self.objective(multipliers).complete(evaluation)

    def redifferenced(self, point: Point) -> Point:
        """Give up forward differences. Return `point` with those that are now taken."""
        if self.functions.is_forward:
            self.functions.raise_order()
        return self.point(point.evaluation.redifferenced(), point.multipliers)

    def with_central_differences(self, point: Point) -> Point:
        return self.redifferenced(point) if point.evaluation.is_forward else point

    def evaluate(self, x: Vector, multipliers: Vector | None = None) -> Point:
        return self.objective(multipliers).evaluate(x)
