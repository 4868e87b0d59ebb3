"""The result's ``hess_inv``."""

from __future__ import annotations

import numbers
import pickle
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...foundation.core.state import Arrays
from ...foundation.core.vectors import Vector
from ...foundation.linalg.face_inverse import FaceInverse
from .learned import LearnedMetric
from .metrics import Metric


class InverseHessian(LinearOperator):  # type: ignore[misc]
    """The inverse Hessian on the active face if that is at hand, and else the last metric.

    It is an operator, and also serves as an array.
    """

    _exact: FaceInverse | None = None
    _factor = 1.0

    def __init__(self, n: int, metric: Metric | None, length: float) -> None:
        super().__init__(dtype=np.dtype(float), shape=(n, n))
        self._metric, self._length = metric, length

    def with_parts(self, exact: FaceInverse | None, factor: float = 1.0) -> InverseHessian:
        other = InverseHessian(self.shape[0], self._metric, self._length)
        other._exact, other._factor = exact, factor
        return other

    @property
    def is_exact(self) -> bool:
        """Whether this is the inverse of a measured or supplied Hessian, and not an estimate."""
        return self._exact is not None and self._exact.times is not None

    def _matvec(self, vector: Any) -> Vector:
        vector = np.array(vector, float).ravel()
        if self._exact is not None and self._exact.times is not None:
            return self._factor * self._exact.times(vector)
        if self._metric is None:
            raise ValueError(
                "this hess_inv is empty, because its preconditioner could not be pickled"
            )
        with np.errstate(all="ignore"):
            return self._factor * self._metric.inverse_hessian(vector, self._length)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self.todense().astype(dtype or float)

    def __getitem__(self, index: Any) -> Any:
        return self.todense()[index]

    def diagonal(self) -> Vector:
        return self.todense().diagonal().copy()

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, numbers.Real):
            return self.with_parts(self._exact, self._factor * float(other))
        return super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return self * other if isinstance(other, numbers.Real) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        return self * (1.0 / other) if isinstance(other, numbers.Real) else self.todense() / other

    def __neg__(self) -> Any:
        return self * -1.0

    def __add__(self, other: Any) -> Any:
        return (
            super().__add__(other) if isinstance(other, LinearOperator) else self.todense() + other
        )

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def copy(self) -> Vector:
        return self.todense()

    def _adjoint(self) -> InverseHessian:
        return self

    _transpose = _adjoint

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
        return _restore, (self.shape[0], metric, self._length, self._exact, self._factor)

    def __deepcopy__(self, memo: dict[int, Any]) -> InverseHessian:
        return self  # nothing changes it


def _restore(n: int, metric: bytes, length: float, *parts: Any) -> InverseHessian:
    inverse = InverseHessian(n, pickle.loads(metric), length)
    return inverse.with_parts(*parts) if parts else inverse
