"""The parameters of an optimiser as one vector of float64 on the host."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import torch

from ..core.vectors import Vector


def _real(tensor: torch.Tensor) -> torch.Tensor:
    """Return a view in which a complex entry is a pair of real ones."""
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def _on_host(tensor: torch.Tensor) -> Any:
    return _real(tensor.detach()).cpu().reshape(-1).numpy()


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


def limits(bounds: Any, parameter: torch.Tensor) -> tuple[Any, Any]:
    """Return the lower and the upper bound of each entry of a parameter."""
    if not (bounds is None or (isinstance(bounds, tuple | list) and len(bounds) == 2)):
        raise ValueError(f"bounds must be a pair (lower, upper), not {bounds!r:.60}")
    given = (None, None) if bounds is None else bounds
    lower, upper = _bound(given[0], parameter, -np.inf), _bound(given[1], parameter, np.inf)
    if not bool((lower <= upper).all()):
        raise ValueError(
            f"no value of type {parameter.dtype} lies within the bounds {bounds!r:.60}"
        )
    return _on_host(lower), _on_host(upper)


class FlatParameters:
    """Those that require a gradient. The others are frozen, and never written to."""

    def __init__(self, groups: Iterable[Mapping[str, Any]]) -> None:
        pairs = [
            (p, group["bounds"]) for group in groups for p in group["params"] if p.requires_grad
        ]
        self._parameters, self._bounds = [p for p, _ in pairs], [bounds for _, bounds in pairs]
        for parameter in self._parameters:
            if _real(parameter.detach()).dtype not in (torch.float32, torch.float64):
                raise ValueError(f"PBB needs single or double precision, not {parameter.dtype}")
        ends = np.cumsum([0, *(_real(p.detach()).numel() for p in self._parameters)]).tolist()
        self._slices, self.size = list(map(slice, ends, ends[1:])), ends[-1]
        #: Whether any is in single precision, which then limits that of the loss.
        self.single = any(p.dtype in (torch.float32, torch.complex64) for p in self._parameters)

    def _each(self) -> Iterator[tuple[torch.Tensor, slice]]:
        return zip(self._parameters, self._slices, strict=True)

    def bounds(self) -> tuple[Vector, Vector] | None:
        if all(bounds is None for bounds in self._bounds):
            return None
        sides = zip(*map(limits, self._bounds, self._parameters), strict=True)
        lower, upper = (np.concatenate(side, dtype=float) for side in sides)
        return lower, upper

    def read(self) -> Vector:
        return np.concatenate([np.zeros(0), *map(_on_host, self._parameters)], dtype=float)

    def write(self, x: Vector) -> None:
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
        return gradient

    def write_gradient(self, gradient: Vector) -> None:
        for parameter, part in self._each():
            if parameter.grad is not None and not parameter.grad.is_sparse:
                _assign(parameter.grad, gradient[part])


def _assign(tensor: torch.Tensor, values: Vector) -> None:
    source = torch.from_numpy(values)
    if tensor.is_complex():
        source = torch.complex(source[0::2], source[1::2])
    with torch.no_grad():
        tensor.copy_(source.reshape(tensor.shape))
