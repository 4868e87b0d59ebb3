"""Multipliers for a start point that comes without them."""

from __future__ import annotations

import numpy as np

from ..core.box import Box
from ..core.derivatives import Jacobian
from ..core.program import Rows
from ..core.vectors import Vector
from ..newton.kkt import KKTSystem
from .lagrangian import Iterate

#: A bound or a constraint is active if a change in x by this share of its size would reach it.
_ACTIVE = 1e-6


def fitted_multipliers(
    system: KKTSystem, box: Box, rows: Rows, point: Iterate, jacobian: Jacobian, sizes: Vector
) -> Vector:
    """Cancel the gradient, in least squares, by the active constraints. `system` holds those."""
    reach, x = _ACTIVE * jacobian.largest_terms(sizes), point.x
    at_lower, at_upper = point.rows - rows.lower <= reach, rows.upper - point.rows <= reach
    held = np.minimum(x - box.lower, box.upper - x) <= _ACTIVE * np.abs(x)
    variables, multipliers = system.variables, np.zeros(point.rows.size)
    primal, dual = np.where(held, np.inf, sizes**-2.0), np.where(at_lower | at_upper, 0.0, np.inf)
    solver = system.factorise(primal[variables], dual[system.rows], sizes[variables])
    if solver is not None:
        multipliers[system.rows] = solver(-point.g[variables], np.zeros(system.rows.size))[1]
    return np.where(np.where(multipliers > 0.0, at_upper, at_lower), multipliers, 0.0)
