"""The parameters of an optimiser as one vector of float64 on the host."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ..foundation.core.vectors import Vector
from .sharing import shared_entries

_SINGLE = float(np.finfo(np.float32).eps)


def _real(tensor: torch.Tensor) -> torch.Tensor:
    """Return a view in which a complex entry is a pair of real ones."""
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def _on_host(tensor: torch.Tensor) -> Any:
    return _real(tensor.detach()).reshape(-1).numpy(force=True)


def _bound(side: Any, parameter: torch.Tensor, missing: float) -> torch.Tensor:
    """Return one side of the bounds, rounded inwards so that the parameter can lie on it."""
    target = _real(parameter.detach())
    if side is None:
        return torch.full(target.shape, missing, dtype=target.dtype)
    try:
        given = (
            side.detach().cpu() if isinstance(side, torch.Tensor) else torch.tensor(np.array(side))
        )
        if given.is_complex():
            raise TypeError
        exact = given.double().broadcast_to(parameter.shape)
    except (TypeError, ValueError, RuntimeError):
        raise ValueError(
            f"each bound must be None, or real numbers that broadcast to the shape "
            f"{tuple(parameter.shape)} of the parameter, not {side!r:.60}"
        ) from None
    exact = exact.unsqueeze(-1).expand(target.shape) if parameter.is_complex() else exact
    rounded = exact.to(target.dtype)
    outside = rounded < exact if missing < 0.0 else rounded > exact
    return torch.where(
        outside, torch.nextafter(rounded, torch.full_like(rounded, -missing)), rounded
    )


def sides_of(bounds: Any) -> tuple[Any, Any]:
    if not (bounds is None or (isinstance(bounds, tuple | list) and len(bounds) == 2)):
        raise ValueError(f"bounds must be a pair (lower, upper), not {bounds!r:.60}")
    return (None, None) if bounds is None else (bounds[0], bounds[1])


def limits(bounds: Any, parameter: torch.Tensor) -> tuple[Any, Any]:
    """Return the lower and the upper bound of each entry of a parameter."""
    given = sides_of(bounds)
    lower, upper = _bound(given[0], parameter, -np.inf), _bound(given[1], parameter, np.inf)
    if not bool((lower <= upper).all()):
        raise ValueError(
            f"no value of type {parameter.dtype} lies within the bounds {bounds!r:.60}"
        )
    return _on_host(lower), _on_host(upper)


class FlatParameters:
    """Parameters, each with its bounds, as they are now.

    An entry that is not finite, such as a masked logit, keeps its value. In the vector, it and
    its gradient are 0. So they are for an entry that shares its memory with an earlier one, as
    tied weights do; that one gets the sum of their gradients, and the bounds of both.
    """

    def __init__(self, bounds: dict[torch.Tensor, Any]) -> None:
        self._parameters, self._bounds = list(bounds), list(bounds.values())
        for parameter in self._parameters:
            if _real(parameter.detach()).dtype not in (torch.float32, torch.float64):
                raise ValueError(f"PBB needs single or double precision, not {parameter.dtype}")
        ends = np.cumsum([0, *(_real(p.detach()).numel() for p in self._parameters)]).tolist()
        self._slices, self.size = list(map(slice, ends, ends[1:])), ends[-1]
        #: Whether any is in single precision, which then limits that of the loss.
        self.single = any(p.dtype in (torch.float32, torch.complex64) for p in self._parameters)
        self._first_gradients = [parameter.grad for parameter in self._parameters]
        self.start = self._entries()
        self.masked = np.flatnonzero(~np.isfinite(self.start))
        self._masks = self.start[self.masked]
        self._copies, self._originals = shared_entries(
            [_real(p.detach()) for p in self._parameters]
        )
        self._unused = np.union1d(self.masked, self._copies)
        self.start[self._unused] = 0.0

    @property
    def template(self) -> torch.Tensor:
        """A tensor with the real type, and the device, of the first parameter."""
        return _real(self._parameters[0].detach())

    def _each(self) -> Iterator[tuple[torch.Tensor, slice]]:
        return zip(self._parameters, self._slices, strict=True)

    def _entries(self) -> Vector:
        return np.concatenate([np.zeros(0), *map(_on_host, self._parameters)], dtype=float)

    def bounds(self) -> tuple[Vector, Vector] | None:
        if all(bounds is None for bounds in self._bounds):
            return None
        sides = zip(*map(limits, self._bounds, self._parameters), strict=True)
        lower, upper = (np.concatenate(side, dtype=float) for side in sides)
        np.maximum.at(lower, self._originals, lower[self._copies])
        np.minimum.at(upper, self._originals, upper[self._copies])
        lower[self._unused], upper[self._unused] = -np.inf, np.inf
        return lower, upper

    def move_within_bounds(self) -> None:
        if (sides := self.bounds()) and (self.start != (inside := self.start.clip(*sides))).any():
            self.write(inside)

    def read(self) -> Vector:
        x = self._entries()
        x[self._unused] = 0.0
        return x

    def holds(self, x: Vector) -> bool:
        """Return whether the parameters are `x`, to within the rounding of single precision."""
        entries = self.read()
        with np.errstate(over="ignore"):
            return np.array_equal(entries.astype(np.float32), x.astype(np.float32))

    def with_masks(self, x: Vector) -> Vector:
        if self._unused.size:
            x = x.copy()
            x[self.masked] = self._masks
            x[self._copies] = x[self._originals]
        return x

    def write(self, x: Vector) -> None:
        x = self.with_masks(x)
        for parameter, part in self._each():
            _assign(parameter, x[part])

    def has_gradient(self) -> bool:
        return any(parameter.grad is not None for parameter in self._parameters)

    def read_gradient(self) -> Vector:
        """Return the gradient, with zeros for a parameter that has none."""
        gradient = np.zeros(self.size)
        for parameter, part in self._each():
            if parameter.grad is not None:
                gradient[part] = _on_host(parameter.grad.to_dense())
        np.add.at(gradient, self._originals, gradient[self._copies])
        gradient[self._unused] = 0.0
        return gradient

    def write_gradient(self, gradient: Vector) -> None:
        """Set each ``grad`` that differs, without harm to what it may be a view of.

        A tensor that the closure fills at each call must stay in place. One that it has assigned
        may share its memory with the user's data, and is replaced.
        """
        differs = ~np.isclose(self.read_gradient(), gradient, rtol=_SINGLE, atol=0.0)
        differs[self._copies] = differs[self._originals] = differs.any()  # their sum is one slope
        for (parameter, part), first in zip(self._each(), self._first_gradients, strict=True):
            if parameter.grad is None or parameter.grad.is_sparse or not differs[part].any():
                continue
            if parameter.grad is not first:
                parameter.grad = torch.empty_like(parameter.grad)
            if 0 not in parameter.grad.squeeze().stride():  # or else its entries are one number
                _assign(parameter.grad, gradient[part])


def _assign(tensor: torch.Tensor, values: Vector) -> None:
    source = torch.from_numpy(values)
    if tensor.is_complex():
        source = torch.complex(source[0::2], source[1::2])
    with torch.no_grad():
        tensor.copy_(source.reshape(tensor.shape))
