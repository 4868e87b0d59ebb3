"""What one step leaves in ``state`` for the next, and how that comes back from a state dict."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from ..foundation.core.state import Arrays
from . import faults
from .faults import Sample
from .settings import Group

#: The entry of the state with what the solver has learned. Earlier versions had it at the top of
#: the state dict.
LEARNED = "pbb"
#: The entries in which LBFGS has its own metric.
_OF_LBFGS = ("old_dirs", "old_stps", "ro", "al", "H_diag")


def learned_in(state: dict[str, Any]) -> Arrays:
    return {name: each.numpy(force=True) for name, each in state.get(LEARNED, {}).items()}


def keep_learned(state: dict[str, Any], arrays: Arrays) -> None:
    """Keep the arrays as tensors, which load with ``weights_only``, in the same memory."""
    state[LEARNED] = {
        name: torch.from_numpy(np.require(each, None, ["C", "W"])) for name, each in arrays.items()
    }


def keep_last_iteration(
    state: dict[str, Any], before: Sample, after: Sample, like: torch.Tensor
) -> None:
    """Describe it under the names of LBFGS."""
    move, gradient = (torch.from_numpy(each).to(like) for each in (after.x - before.x, before.g))
    state.update(d=move, t=1.0, prev_loss=before.f, prev_flat_grad=gradient)


def split(state_dict: dict[str, Any], own: list[Group]) -> tuple[dict[str, Any], Arrays]:
    """Return a state dict of PBB or LBFGS without what was learned, and a copy of that."""
    groups = list(state_dict["param_groups"])
    if not all("history_size" in group and "line_search_fn" in group for group in groups):
        raise ValueError("this state dict is of another optimiser than PBB or LBFGS")
    for i, (group, present) in enumerate(zip(groups, own, strict=False)):
        groups[i] = {"bounds": present["bounds"], "maximize": present["maximize"], **group}
    learned, states = learned_in(state_dict), {}
    for key, state in state_dict["state"].items():
        if isinstance(state, dict):
            learned.update(learned_in(state))
            if state.get("old_dirs"):
                faults.warn("PBB takes the settings and counters of LBFGS, but not its history")
            state = {k: v for k, v in state.items() if k not in (LEARNED, *_OF_LBFGS)}
        states[key] = state
    copies = {name: each.copy() for name, each in learned.items()}
    return {**state_dict, "state": states, "param_groups": groups}, copies
