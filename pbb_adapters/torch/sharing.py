"""Finding the entries of tensors that lie in the same memory, as those of tied weights do."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import torch

from ..foundation.core.vectors import Index


def _span(tensor: torch.Tensor) -> tuple[int, int]:
    """Return the first address, and the one after the last."""
    last = sum((size - 1) * step for size, step in zip(tensor.shape, tensor.stride(), strict=True))
    return tensor.data_ptr(), tensor.data_ptr() + (last + 1) * tensor.element_size()


def _addresses(tensor: torch.Tensor) -> Index:
    offsets = np.zeros((), np.intp)
    for size, step in zip(tensor.shape, tensor.stride(), strict=True):
        offsets = np.add.outer(offsets, np.arange(size) * step)
    addresses: Index = tensor.data_ptr() + np.ravel(offsets) * tensor.element_size()
    return addresses


def shared_entries(tensors: Sequence[torch.Tensor]) -> tuple[Index, Index]:
    """Return the entries that repeat an earlier one, and those, by their places in one vector."""
    starts = np.cumsum([0, *(tensor.numel() for tensor in tensors)])
    copies, originals = [np.arange(0)], [np.arange(0)]
    for device in {tensor.device for tensor in tensors}:
        spans = sorted(
            (*_span(tensor), index)
            for index, tensor in enumerate(tensors)
            if tensor.device == device and tensor.numel()
        )
        reached = itertools.accumulate((end for _, end, _ in spans), max)
        if all(end <= span[0] for end, span in zip(reached, spans[1:], strict=False)):
            continue
        indices = sorted(index for *_, index in spans)
        places = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in indices])
        addresses = np.concatenate([_addresses(tensors[i]) for i in indices])
        _, firsts, which = np.unique(addresses, return_index=True, return_inverse=True)
        repeats = places[firsts[which]] != places
        copies.append(places[repeats])
        originals.append(places[firsts[which]][repeats])
    return np.concatenate(copies), np.concatenate(originals)
