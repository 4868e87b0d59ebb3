"""The final metric, as the result's ``hess_inv``."""

from __future__ import annotations

import pickle
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..core.state import Arrays
from ..core.vectors import Vector
from .learned import LearnedMetric
from .metrics import Metric


class InverseHessian(LinearOperator):  # type: ignore[misc]
    """The matrix by which the last step multiplied the gradient.

    It is symmetric and positive definite, and good for steering. It is far too rough for
    standard errors.
    """

    def __init__(self, n: int, metric: Metric | None, length: float) -> None:
        super().__init__(dtype=np.dtype(float), shape=(n, n))
        self._metric, self._length = metric, length

    def _matvec(self, vector: Any) -> Vector:
        if self._metric is None:
            raise ValueError(
                "this hess_inv is empty, because its preconditioner could not be pickled"
            )
        with np.errstate(all="ignore"):
            return self._metric.inverse_hessian(np.array(vector, float).ravel(), self._length)

    def _adjoint(self) -> InverseHessian:
        return self

    def todense(self) -> Vector:
        """Return the n by n array."""
        n = self.shape[0]
        columns = np.array([self._matvec(unit) for unit in np.eye(n)]).reshape(n, n)
        symmetric: Vector = 0.5 * (columns + columns.T)
        return symmetric

    def arrays(self) -> Arrays:
        """Return the section ``metric`` of a state, which is empty if nothing was learned."""
        if not isinstance(self._metric, LearnedMetric):
            return {}
        arrays = {**self._metric.arrays(), "length": self._length}
        return {f"metric/{name}": value for name, value in arrays.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        # A result must reach another process, even if the preconditioner is a lambda.
        try:
            metric = pickle.dumps(self._metric)
        except Exception:  # the user's objects fail in many ways
            metric = pickle.dumps(None)
        return _restore, (self.shape[0], metric, self._length)

    def __deepcopy__(self, memo: dict[int, Any]) -> InverseHessian:
        return self  # nothing changes it


def _restore(n: int, metric: bytes, length: float) -> InverseHessian:
    return InverseHessian(n, pickle.loads(metric), length)
