"""The inverse Hessians of many members, as far as two measurements agree on them."""

from __future__ import annotations

import numpy as np

from .derivatives import measure
from .local_model import diagonal_of, invert
from .members import Array, Members
from .objective import Objective

#: The steps of the two measurements, over the usual ones: without a gradient, and with.
_FACTORS = {True: (1.0, 3.0), False: (3.0, 10.0)}
#: They must agree to this fraction of the standard errors' products.
_AGREEMENT = 1e-2


def _inverse(objective: Objective, z: Members, free: Array, factor: float) -> Array:
    hessian = measure(objective, z, free, factor).hessian
    if not objective.is_differenced:  # with the opposite steps, the differences are central
        hessian = 0.5 * (hessian + measure(objective, z, free, -factor).hessian)
    units = np.where(free, diagonal_of(hessian), np.inf) ** -0.5
    hessian *= units * units[:, None]
    diagonal_of(hessian)[:] += ~free
    inverse, is_definite = invert(hessian)
    # A singular matrix may round alike both times.
    is_definite &= diagonal_of(inverse).max(axis=0) * objective.precision**0.5 < 1.0
    return np.where(is_definite, inverse * units * units[:, None], np.nan)


def covariances(objective: Objective, z: Members) -> tuple[Array, Array]:
    """Return the matrices, with zeros for variables on a bound; and which of them are sure."""
    free = (z.lower < z.x) & (z.x < z.upper)
    first, second = (_inverse(objective, z, free, k) for k in _FACTORS[objective.is_differenced])
    errors = np.sqrt(diagonal_of(first))
    return first, (np.abs(first - second) <= _AGREEMENT * errors * errors[:, None]).all(axis=(0, 1))
