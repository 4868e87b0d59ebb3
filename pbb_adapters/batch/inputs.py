"""The starts, data, bounds and scales of a batch, with members as rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..foundation.options.limits import BATCH_VARIABLES
from ..scipy.inputs import parse_bounds
from .members import Array

#: A start below this fraction of an ordinary size is a sign of small units.
_ORDINARY = 1e-2
_SHARED = "Data that all members share go in a closure, or in functools.partial."


@dataclass(frozen=True)
class Batch:
    """Its arrays may be the user's own, or views that repeat one row."""

    x0: Array
    lower: Array
    upper: Array
    scale: Array | None
    args: tuple[Array, ...]

    def __len__(self) -> int:
        return len(self.x0)

    def __getitem__(self, rows: Any) -> Batch:
        scale = None if self.scale is None else self.scale[rows]
        args = tuple(each[rows] for each in self.args)
        return Batch(self.x0[rows], self.lower[rows], self.upper[rows], scale, args)

    def start(self) -> Array:
        return np.clip(self.x0, self.lower, self.upper, dtype=float)

    def typical(self) -> Array:
        """Return the typical sizes. None is taken from another member."""
        if self.scale is not None:
            return self.scale
        start, width = np.abs(self.start()), self.upper - self.lower
        ordinary = np.where(width > 0.0, np.minimum(0.1 * width, 1.0), 1.0)
        is_tiny = (start < _ORDINARY * ordinary) & (self.x0 != 0.0) & (start > 0.0)
        return np.where(is_tiny, start, np.maximum(start, ordinary))

    def beside_start(self, rows: Array) -> Array:
        """Return points off the start, at which the members' values may all be the same."""
        part = Batch(self.x0, self.lower, self.upper, self.scale, ())[rows]
        x, move = part.start(), 1e-3 * part.typical() * (2.0 + np.cos(np.arange(part.x0.shape[1])))
        return np.clip(np.where(x + move <= part.upper, x + move, x - move), part.lower, part.upper)


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError
        return array if array.dtype.kind == "f" else array.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of real numbers") from None


def _for_each(name: str, value: Any, shape: tuple[int, int]) -> Array:
    try:
        return np.broadcast_to(_numbers(name, value).astype(float, copy=False), shape)
    except ValueError as error:
        raise ValueError(
            f"{name} must be numbers of shape {shape[1:]} for all members, or {shape} for each"
        ) from error


def _refuse(wrong: Array, cause: str) -> None:
    if wrong.any():
        member, variable = np.unravel_index(wrong.argmax(), wrong.shape)
        raise ValueError(f"{cause}, at variable {variable} of member {member}")


def _read_args(args: Any, x0: Array) -> tuple[tuple[Array, ...], int]:
    try:  # a masked array keeps its mask
        arrays = tuple(map(np.asanyarray, args if isinstance(args, tuple) else (args,)))
    except ValueError as error:
        raise ValueError(
            "args must be a tuple, and not a list, of arrays with rows of one length. Pad ragged "
            "data, and pass weights of 0 for the padding."
        ) from error
    if x0.ndim == 1 and not arrays:
        raise ValueError("x0 must have shape (B, n), with a row for each member, unless args do")
    first = x0 if x0.ndim == 2 else arrays[0]
    for k, each in enumerate(arrays):
        if not each.ndim or len(each) != len(first):
            count = f", {len(first)} as {'x0' if first is x0 else 'args[0]'} has" * bool(first.ndim)
            raise ValueError(
                f"args[{k}] must have a row for each member{count}, but its shape is "
                f"{each.shape}. {_SHARED}"
            )
    return arrays, len(first)


def _read_bounds(bounds: Any, shape: tuple[int, int]) -> tuple[Array, Array]:
    if isinstance(bounds, np.ndarray) and bounds.ndim == 3 and bounds.shape[2] == 2:
        sides = bounds[:, :, 0], bounds[:, :, 1]
    elif isinstance(bounds, Bounds) and max(np.ndim(bounds.lb), np.ndim(bounds.ub)) > 1:
        sides = bounds.lb, bounds.ub
    else:
        try:
            box = parse_bounds(bounds, shape[1])
        except ValueError as error:
            hint = f"For bounds that differ between members, give a Bounds of shape {shape}."
            raise ValueError(f"{str(error).rstrip('.')}. {hint}") from error
        return np.broadcast_to(box.lower, shape), np.broadcast_to(box.upper, shape)
    lower, upper = (_for_each("bounds", side, shape) for side in sides)
    _refuse(np.isnan(lower) | np.isnan(upper), "a bound is NaN, where inf would mean no limit")
    _refuse(lower > upper, "an upper bound is less than the lower bound")
    _refuse((lower == np.inf) | (upper == -np.inf), "the bounds leave no finite value")
    return lower, upper


def read_batch(x0: Any, args: Any, bounds: Any, scale: Any) -> Batch:
    start = _numbers("x0", x0)
    if start.ndim not in (1, 2) or not start.shape[-1]:
        raise ValueError(f"x0 must have shape (B, n) or (n,), not {start.shape}")
    if objection := BATCH_VARIABLES.objection(n := start.shape[-1]):
        raise ValueError(
            f"x0 has {n:,} variables, {objection}. With so many, a loop of "
            "scipy.optimize.minimize(method=pbb) is faster."
        )
    arrays, count = _read_args(args, start)
    if scale is not None:
        scale = _for_each("option x_scale", scale, (count, n))
        _refuse(~((scale > 0.0) & (scale < np.inf)), "option x_scale is not positive and finite")
    return Batch(
        np.broadcast_to(start, (count, n)), *_read_bounds(bounds, (count, n)), scale, arrays
    )
