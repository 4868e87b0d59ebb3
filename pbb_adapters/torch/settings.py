"""The settings in ``param_groups``, which a program may read and change between steps."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.parameter import is_lazy

from ..foundation.options import parsing
from .flat import limits, sides_of

Group = dict[str, Any]

#: The default memory is this many entries over the count of variables, within the range below.
_ENTRIES = 2_500_000
_FEWEST_PAIRS, _MOST_PAIRS = 100, 300
#: The settings that hold for the whole solve, and so cannot differ between groups.
_SHARED = ("max_iter", "max_eval", "tolerance_grad", "history_size", "maximize")
#: What LBFGS calls the options that messages name.
NAMES = {"gtol": "tolerance_grad", "maxiter": "max_iter"}


class Settings(NamedTuple):
    max_iter: int
    max_eval: int
    gtol: float
    memory: int
    #: The factor by which the loss becomes an objective to minimise.
    sign: float


def admit(group: Group) -> None:
    """Check the settings that are a new group's own."""
    parsing.number("lr", group["lr"], least=0)
    if group["line_search_fn"] is not None:
        parsing.choice("line_search_fn", group["line_search_fn"], ["strong_wolfe"])
    if group.get("weight_decay"):
        raise ValueError("PBB has no weight_decay: add the penalty to the loss")
    if group["bounds"] is not None:
        for parameter in group["params"]:
            if not is_lazy(parameter):
                limits(group["bounds"], parameter)
        group["bounds"] = tuple(  # NumPy's types would not load with weights_only
            torch.tensor(np.array(side)) if isinstance(side, np.ndarray | np.generic) else side
            for side in sides_of(group["bounds"])
        )


def _default_max_eval(group: Group) -> int:
    return parsing.count("max_iter", group["max_iter"]) * 5 // 4


def implied_max_eval(group: Group) -> int | None:
    """Return a group's `max_eval`, if that is the default for its `max_iter`."""
    return group["max_eval"] if group["max_eval"] == _default_max_eval(group) else None


def restore_max_eval(groups: list[Group], defaults: Group, loaded: int | None) -> None:
    """Put the constructor's `max_eval` in place of a `loaded` default that `max_iter` outgrows."""
    for group in groups:
        if group["max_eval"] == loaded and _default_max_eval(group) > group["max_eval"]:
            group["max_eval"] = max(group["max_eval"], defaults["max_eval"])


def outgrow_max_eval(given: Settings, defaults: Group, loaded: int | None) -> bool:
    """Return whether `max_iter` was raised beyond the `max_eval` that it had once implied."""
    is_implied = given.max_eval in (_default_max_eval(defaults), loaded)
    return is_implied and given.max_iter > given.max_eval


def fill_in(groups: list[Group], n: int, default_history: int | None) -> int | None:
    """Put the numbers for `n` variables where a setting is None, or is the `default_history`.

    Return the new default, if any group has it.
    """
    pairs, is_used = min(max(_ENTRIES // max(n, 1), _FEWEST_PAIRS), _MOST_PAIRS), False
    for group in groups:
        if group["max_eval"] is None:
            group["max_eval"] = _default_max_eval(group)
        if group["history_size"] in (None, default_history):
            group["history_size"], is_used = pairs, True
    return pairs if is_used else None


def read(groups: list[Group]) -> Settings:
    """Check and return the settings that all groups share."""
    first = groups[0]
    for name in _SHARED:
        if any(group[name] != first[name] for group in groups):
            raise ValueError(f"{name} must be the same in all parameter groups")
    return Settings(
        max_iter=parsing.count("max_iter", first["max_iter"]),
        max_eval=parsing.count("max_eval", first["max_eval"]),
        gtol=max(parsing.number("tolerance_grad", first["tolerance_grad"]), 0.0),
        memory=parsing.count("history_size", first["history_size"]),
        sign=-1.0 if first["maximize"] else 1.0,
    )
