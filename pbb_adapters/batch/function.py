"""The user's function, and the mistakes that are easily made in writing one for a batch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .members import Array

#: So many members are evaluated twice, to see that no row depends on its place.
_SAMPLE = 8
_ROWS = (
    "fun gets any rows of the batch, in any order. So data that belong to each member must come "
    "through args, and not through a closure or a global."
)


@dataclass(frozen=True)
class Function:
    """Takes points as rows, as the user's function does."""

    fun: Callable[..., Any]
    #: True if `fun` returns the gradients too; or a function for them; or None.
    jac: Any
    #: The relative rounding error of what they return.
    precision: float = float(np.finfo(float).eps)

    def __call__(self, x: Array, args: Sequence[Any]) -> tuple[Array, Array | None]:
        """Return the values, and the gradients if they come along."""
        result = self.fun(x, *args)
        if self.jac is not True:
            if isinstance(result, tuple):
                raise ValueError("fun has returned a tuple: if it holds gradients, set jac=True")
            return _shaped("fun's values", result, x.shape[:1]), None
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise ValueError("with jac=True, fun must return the values and the gradients")
        values = _shaped("fun's values", result[0], x.shape[:1])
        return values, _shaped("fun's gradients", result[1], x.shape)

    def gradients(self, x: Array, args: Sequence[Any]) -> Array:
        return _shaped("jac's gradients", self.jac(x, *args), x.shape)

    def _all(self, x: Array, args: Sequence[Any], rows: Array) -> list[Array]:
        f, g = self(x.copy(), [each[rows] for each in args])
        if callable(self.jac):
            g = self.gradients(x.copy(), [each[rows] for each in args])
        return [f[:, None].copy()] + ([] if g is None else [g.copy()])

    def tried(self, points: Callable[[Array], Array], args: Sequence[Any], count: int) -> Function:
        """Call it on the `points` of a few rows, in two orders. Return it with its precision."""
        rows = np.unique(np.linspace(0, count - 1, min(_SAMPLE, count)).astype(int))
        if not (rows := rows[np.isfinite(points(rows)).all(axis=1)]).size:
            return self
        x, others = points(rows), slice(None, 0 if rows.size > 1 else None, -1)
        try:
            first, second = self._all(x, args, rows), self._all(x[others], args, rows[others])
        except (OverflowError, FloatingPointError):
            return self
        except (ValueError, IndexError) as error:
            if not self._takes_all(points, args, count):
                raise
            raise ValueError(f"fun works on the whole batch, but not on a part. {_ROWS}") from error
        kinds = [np.finfo(each.dtype).eps for each in first if each.dtype.kind == "f"]
        precision = float(max([self.precision, *kinds]))
        differ = _differ([each[others] for each in first], second, precision)
        if differ and not _differ(first, self._all(x, args, rows), precision):  # as noise does
            raise ValueError(f"fun's result for a member depends on the other rows. {_ROWS}")
        return replace(self, precision=precision)

    def _takes_all(self, points: Callable[[Array], Array], args: Sequence[Any], count: int) -> bool:
        try:
            self._all(points(rows := np.arange(count)), args, rows)
        except (ValueError, IndexError, MemoryError):
            return False
        return True


def _shaped(name: str, result: Any, shape: tuple[int, ...]) -> Array:
    array = result.filled(np.nan) if np.ma.isMaskedArray(result) else np.asarray(result)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be real numbers, not {result!r:.60}")
    if array.shape != shape:
        hint = (
            " Sum over the data of each row, as with axis=1, and keep an axis of length 1."
            if not array.ndim
            else ""
        )
        raise ValueError(
            f"{name} must have shape {shape} for {shape[0]} rows of x, not {array.shape}.{hint}"
        )
    return array


def _differ(first: list[Array], second: list[Array], precision: float) -> bool:
    """Return whether results differ by more than the order of a sum could explain."""
    return any(
        (np.abs(a - b) > precision ** (1 / 3) * np.abs(a).max(axis=1, keepdims=True)).any()
        for a, b in zip(first, second, strict=True)
    )
