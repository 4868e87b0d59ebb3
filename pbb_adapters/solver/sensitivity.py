"""How an answer moves with its parameters, to first order (Pirnay, Lopez-Negrete and Biegler)."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.budget import Budget
from ..foundation.core.program import Program, Singletons
from ..foundation.core.vectors import Index, Mask, Vector, max_norm
from ..foundation.derivatives.estimates import HessianEstimates
from ..foundation.options.fields import Options
from ..foundation.problem.problem import Problem
from .judge.covariance import sparse_covariance
from .judge.face import face_at
from .judge.kkt_inverse import KKTInverse

#: A limit is touched, or crossed, within this fraction of the terms; a multiplier is none below it.
_SMALL = 1e-7
#: Variables that cross their bounds are held there, and the rest solved again, up to so often.
_MOST_SOLVES = 10
_NAMED = 3


class Moved(NamedTuple):
    x: Vector
    #: Those of the Lagrangian ``f + multipliers . c``, with f as it is minimised; and its gradient.
    multipliers: Vector
    reduced_costs: Vector


class Sensitivity:
    """The answer of a program, with its rows as they were stated.

    Attributes
    ----------
    notes
        Sentences on what makes the results doubtful.
    """

    def __init__(self, program: Program, options: Options, result: OptimizeResult) -> None:
        if (rows := program.rows) is not None:  # a parameter's row is not to become a bound
            none = Singletons(np.arange(0), np.arange(0), np.zeros(0), np.zeros(0))
            program = dataclasses.replace(program, rows=dataclasses.replace(rows, singletons=none))
        self._problem = problem = Problem(program, options, Budget())
        multipliers = result.duals * (1.0 if program.maximize else -1.0)
        self._point = point = problem.evaluate(result.x.copy(), multipliers)
        self._face, self._hessians = face_at(problem, point), HessianEstimates(problem)
        self._hessian, self.notes = self._hessians.at(point), list[str]()
        self._kkt = self._holding(~point.free & ~self._face.free)
        self.is_usable = self._kkt.is_convex
        if not self.is_usable:
            self.notes.append("There are no sensitivities: the KKT system has the wrong inertia.")
            return
        self._terms = self._kkt.jacobian.largest_terms(sizes := self._face.sizes())
        #: The size of the terms of the Lagrangian's gradient.
        self._force = max(
            max_norm(point.evaluation.gradient() * sizes), max_norm(point.multipliers * self._terms)
        )
        self._note_degeneracy()

    def _holding(self, held: Mask) -> KKTInverse:
        return KKTInverse(self._face, self._hessians, self._hessian, ~held)

    def _note(self, text: str, variables: Mask, rows: Mask) -> None:
        program, stated = self._problem.program, self._problem.rows
        names = [
            f"the bound of {program.variable_name(int(k))}"
            for k in np.flatnonzero(variables)[:_NAMED]
        ]
        names += [stated.name(int(k)) for k in np.flatnonzero(rows)[:_NAMED]] if stated else []
        if names:
            more = int(variables.sum() + rows.sum()) - len(names)
            self.notes.append(f"{text}: {', '.join(names)}{f' and {more} more' * bool(more)}.")

    def _slacks(self, x: Vector, values: Vector) -> tuple[Vector, Vector]:
        """Return how far inside their limits the variables and the inequalities are, relatively."""
        box, rows = self._problem.box, self._problem.rows
        of_bounds = np.minimum(x - box.lower, box.upper - x) / self._face.sizes()
        of_bounds[box.lower == box.upper] = np.inf
        if rows is None:
            return of_bounds, np.zeros(0)
        of_rows = np.minimum(values - rows.lower, rows.upper - values) / (self._terms + 1e-300)
        return of_bounds, np.where(rows.lower == rows.upper, np.inf, of_rows)

    def _values(self) -> Vector:
        return self._point.evaluation.rows() if self._problem.rows else np.zeros(0)

    def _note_degeneracy(self) -> None:
        point, least = self._point, _SMALL * self._force
        of_bounds, of_rows = self._slacks(point.x, self._values())
        self._note(
            "The active set is degenerate, so the sensitivities may hold on one side only. "
            "Active with a multiplier of 0",
            (of_bounds <= _SMALL) & (np.abs(point.g) * self._face.sizes() <= least),
            (of_rows <= _SMALL) & (np.abs(point.multipliers) * self._terms <= least),
        )
        uneven = np.cos(np.arange(self._terms.size) ** 2.0) * self._terms
        if not self._kkt.solve(0.0 * point.x, uneven)[2]:
            self.notes.append(
                "The active set is degenerate: its constraints are dependent, so the multipliers "
                "are not unique."
            )

    def moved(self, changes: Vector, hold_bounds: bool) -> Moved | None:
        """Return the answer for these `changes` in the limits of the rows, if there is one."""
        point, kkt, box = self._point, self._kkt, self._problem.box
        moves, changes = np.zeros(point.x.size), changes[: self._terms.size]
        for _ in range(_MOST_SOLVES):
            right = -kkt.curvature.times(moves), changes - kkt.jacobian.times(moves)
            dx, dy, is_met = kkt.solve(*right)
            dx += moves
            crosses = self._slacks(point.x + dx, self._values())[0] < -_SMALL
            if not (hold_bounds and is_met and crosses.any()):
                break
            moves[crosses] = (box.project(point.x + dx) - point.x)[crosses]
            if not (kkt := self._holding(~kkt.free | crosses)).is_convex:
                is_met = False
                break
        if not is_met:
            self.notes.append("There is no sensitivity: the active constraints cannot follow.")
            return None
        g = (point.g + kkt.curvature.times(dx) + kkt.jacobian.transposed_times(dy)) * ~kkt.free
        y, sizes = point.multipliers + dy, self._face.sizes()
        of_bounds, of_rows = self._slacks(point.x + dx, self._values() + kkt.jacobian.times(dx))
        # A multiplier that changes its sign lets go.
        turned = g * np.sign(point.g) * sizes < -_SMALL * self._force
        released = y * np.sign(point.multipliers) * self._terms < -_SMALL * self._force
        self._note(
            "The active set would change, so the sensitivity does not hold that far",
            (of_bounds < -_SMALL) | (turned & ~self._kkt.free & (of_bounds < np.inf)),
            ((of_rows < -_SMALL) & ~kkt.active) | (released & (of_rows < np.inf)),
        )
        return Moved(point.x + dx, y, g)

    def inverse_reduced_hessian(self, variables: Index) -> Vector:
        return sparse_covariance(self._face, self._kkt, variables)
