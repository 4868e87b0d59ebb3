"""Least squares in nonnegative variables, for matrices that may be nearly singular."""

from __future__ import annotations

import numpy as np
import scipy
from scipy.optimize import lsq_linear, nnls

from ..core.vectors import Vector

#: In these releases `nnls` solves the normal equations, and loses half of the digits.
_SQUARES_THE_MATRIX = np.lib.NumpyVersion(scipy.__version__) < "1.15.0"


def nonnegative_least_squares(matrix: Vector, target: Vector) -> Vector:
    """Return the x >= 0 that brings `matrix @ x` closest to `target`, or NaNs on failure."""
    columns = matrix.shape[1]
    x: Vector = np.full(columns, np.nan)
    if not np.isfinite(matrix).all():
        return x
    try:
        if _SQUARES_THE_MATRIX:
            x = lsq_linear(matrix, target, (0.0, np.inf), "bvls", tol=1e-16).x.clip(0.0)
        else:
            x = nnls(matrix, target, maxiter=30 * columns)[0]
    except (RuntimeError, np.linalg.LinAlgError):
        pass
    return x
