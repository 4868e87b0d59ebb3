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
#: The steps stand clear of the rounding of x, if the root of that is below this share of a length.
_RESOLVED = 3e-2


def _hessian(objective: Objective, z: Members, free: Array, factor: float) -> Array:
    hessian = measure(objective, z, free, factor).hessian
    if not objective.is_differenced:  # with the opposite steps, the differences are central
        hessian = 0.5 * (hessian + measure(objective, z, free, -factor).hessian)
    return hessian


def _inverse(hessian: Array, used: Array, precision: float) -> Array:
    units = np.where(used, diagonal_of(hessian), np.inf) ** -0.5
    hessian *= units * units[:, None]
    diagonal_of(hessian)[:] += ~used
    inverse, is_definite = invert(hessian)
    # A singular matrix may round alike both times.
    is_definite &= diagonal_of(inverse).max(axis=0) * precision**0.5 < 1.0
    return np.where(is_definite, inverse * units * units[:, None], np.nan)


def covariances(objective: Objective, z: Members) -> tuple[Array, Array]:
    """Return the matrices, and which of them are sure.

    The variance is 0 for a variable on a bound, and infinite for one that f does not depend on.
    """
    free, factors = (z.lower < z.x) & (z.x < z.upper), _FACTORS[objective.is_differenced]
    hessians = [_hessian(objective, z, free, factor) for factor in factors]
    is_open = free & ~(hessians[0].any(axis=1) | hessians[1].any(axis=1))
    first, second = (_inverse(each, free & ~is_open, objective.precision) for each in hessians)
    errors, lengths = np.sqrt(diagonal_of(first)), z.lengths()
    is_sure = (np.abs(first - second) <= _AGREEMENT * errors * errors[:, None]).all(axis=(0, 1))
    # Off the floor of a bent valley, there is curvature of about the slope over the length.
    is_sure &= (errors**2 * np.abs(z.g) / lengths).sum(axis=0) < _AGREEMENT
    is_sure &= (~free | (objective.precision**0.5 * np.abs(z.x) < _RESOLVED * lengths)).all(axis=0)
    first[is_open | is_open[:, None]] = np.nan
    diagonal_of(first)[is_open] = np.inf
    return first, is_sure
