"""The inverse of a Hessian on a subspace, which is factorised only when it is first used."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.vectors import Vector
from .factors import square_solver

#: Active constraints may be dependent, so their unit normals get this dual regularisation.
_REGULARISATION = 1e-13


class FaceInverse:
    """The `hessian` is given on the rows of `frame`, and inverted where the `normals` vanish."""

    def __init__(self, frame: Any, hessian: Any, normals: Any = None) -> None:
        self._frame, self._hessian, self._normals = frame, hessian, normals

    def arrays(self) -> dict[str, Any]:
        return {"frame": self._frame, "hessian": self._hessian, "normals": self._normals}

    @cached_property
    def times(self) -> Callable[[Vector], Vector] | None:
        """The product with a vector, or None if the Hessian is singular there."""
        hessian = sparse.csr_array(self._hessian)
        scale = np.sqrt(np.abs(hessian.diagonal()))
        units = sparse.dia_array(([1.0 / np.where(scale > 0.0, scale, 1.0)], [0]), hessian.shape)
        frame, matrix = units @ self._frame, units @ hessian @ units
        if self._normals is not None:
            normals = sparse.csr_array(self._normals @ frame.T)
            lengths = (normals * normals).sum(axis=1) + 1e-300
            dual = sparse.dia_array(([-_REGULARISATION * lengths], [0]), (lengths.size,) * 2)
            matrix = sparse.bmat([[matrix, normals.T], [normals, dual]])
        solve, count = square_solver(matrix) if scale.size else np.copy, scale.size
        if solve is None:
            return None
        rest = np.zeros(matrix.shape[0] - count)
        return lambda vector: frame.T @ solve(np.append(frame @ vector, rest))[:count]
