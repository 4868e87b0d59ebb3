"""The result's ``hess_inv``."""

from __future__ import annotations

import contextlib
import numbers
import pickle
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._old_pickles import arrays_of
from ...foundation.core.budget import Budget
from ...foundation.core.preconditioner import Preconditioner
from ...foundation.core.state import Arrays, Ledger
from ...foundation.core.vectors import Vector
from ...foundation.linalg.face_inverse import FaceInverse
from .learned import LearnedMetric
from .metrics import Metric, Preconditioned, Scaling


class InverseHessian(LinearOperator):  # type: ignore[misc]
    """The inverse Hessian on the active face if that is at hand, and else the last metric.

    It is an operator, and also serves as an array.
    """

    exact: FaceInverse | None = None
    _factor = 1.0

    def __init__(self, n: int, metric: Metric | None, length: float) -> None:
        super().__init__(dtype=np.dtype(float), shape=(n, n))
        self._metric, self._length = metric, length

    def with_parts(self, exact: FaceInverse | None, factor: float = 1.0) -> InverseHessian:
        other = InverseHessian(self.shape[0], self._metric, self._length)
        other.exact, other._factor = exact, factor
        return other

    @property
    def is_exact(self) -> bool:
        """Whether this is the inverse of a measured or supplied Hessian, and not an estimate."""
        return self.exact is not None and self.exact.times is not None

    def _matvec(self, vector: Any) -> Vector:
        vector = np.array(vector, float).ravel()
        if self.exact is not None and self.exact.times is not None:
            return self._factor * self.exact.times(vector)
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
            return self.with_parts(self.exact, self._factor * float(other))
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
        """Pickle named arrays, so that no later version depends on the classes of this one."""
        metric, saved = self._metric, {"n": self.shape[0], "factor": self._factor}
        saved.update({"metric/length": self._length, **self.arrays()})
        if (inverse := saved.pop("metric/inverse", None)) is not None:  # half of it is zeros
            saved.update(places=np.packbits(inverse != 0.0), entries=inverse[inverse != 0.0])
        fixed = metric.fixed if isinstance(metric, LearnedMetric) else metric
        if isinstance(fixed, Scaling):
            saved["scale"] = fixed.scale
        elif fixed is None or isinstance(fixed, Preconditioned):
            saved["preconditioner"] = None
            # A result must reach another process, even if the preconditioner is a lambda.
            with contextlib.suppress(Exception):  # the user's objects fail in many ways
                saved["preconditioner"] = fixed and pickle.dumps(fixed.given)
        if self.exact is not None:
            saved["exact"] = self.exact.arrays()
        return from_arrays, (saved,)

    def __deepcopy__(self, memo: dict[int, Any]) -> InverseHessian:
        return self  # nothing changes it


def from_arrays(saved: Arrays) -> InverseHessian:
    """Make an `InverseHessian` of what was pickled. Pickles name this function."""
    n, metric = saved["n"], None
    if "places" in saved:
        count = len(saved["metric/s"])
        inverse = np.zeros(count * count, saved["entries"].dtype)
        inverse[np.unpackbits(saved["places"], count=inverse.size) > 0] = saved["entries"]
        saved = {**saved, "metric/inverse": inverse.reshape(count, count)}
    if "preconditioner" not in saved:
        metric = Scaling(saved["scale"]) if "scale" in saved else Metric()
    elif (given := saved["preconditioner"]) is not None:
        metric = Preconditioned(Preconditioner("preconditioner", pickle.loads(given)), n, Budget())
    learned = Ledger(saved).take("metric", unit=())
    if metric is not None and learned is not None:
        metric = LearnedMetric.restored(metric, learned, n)
    exact = FaceInverse(**saved["exact"]) if "exact" in saved else None
    return InverseHessian(n, metric, saved["metric/length"]).with_parts(exact, saved["factor"])


def _restore(
    n: int, metric: bytes, length: float, exact: FaceInverse | None = None, factor: float = 1.0
) -> InverseHessian:
    """Open a pickle of an earlier release, which names this function."""
    saved = {**arrays_of(metric), "n": n, "metric/length": length, "factor": factor}
    return from_arrays(saved).with_parts(exact, factor)
