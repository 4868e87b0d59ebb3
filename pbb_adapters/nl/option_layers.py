"""Which setting holds, where a script, a command line and a file give the same option."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..foundation.options import parsing
from .ipopt_options import is_foreign, own_name, unquoted

#: Other names for one option.
_ALIASES = {"maxit": "max_iter", "outlev": "print_level", "time_limit": "max_cpu_time"}
_TIME_LIMITS = ("max_cpu_time", "max_wall_time")


class Rank(IntEnum):
    """Of two values for one of IPOPT's options, that of the higher rank holds, as in IPOPT."""

    PLAIN = 0
    #: Pyomo's keyword ``time_limit``.
    TIME_LIMIT = 1
    #: With Pyomo's mark ``OF_``, for an option that it puts in a file.
    FOR_FILE = 2
    FILE = 3


class Setting(NamedTuple):
    name: str
    value: Any
    #: Where the user has put it, in their words; and the position of that among the layers.
    source: str
    layer: int
    rank: Rank = Rank.PLAIN

    @property
    def option(self) -> str:
        """The name, or the one for which it is an alias."""
        is_alias = self.name != "time_limit" or self.rank is Rank.TIME_LIMIT
        return _ALIASES.get(self.name, self.name) if is_alias else self.name

    def __str__(self) -> str:
        name = f"OF_{self.name}" if self.rank is Rank.FOR_FILE else self.name
        is_short = self.value is None or np.isscalar(self.value)
        return (f"{name}={self.value!s:.60}" if is_short else name) + f" in {self.source}"


def _number(setting: Setting) -> float:
    with contextlib.suppress(ValueError):
        return parsing.number(setting.name, unquoted(setting.value))
    return math.nan


def _is_same(one: Setting, other: Setting) -> bool:
    values = [unquoted(each.value) for each in (one, other)]
    if values[0] is values[1] or _number(one) == _number(other):
        return True
    if all(isinstance(value, str) for value in values) and "file" not in one.name:
        values = [value.lower() for value in values]
    with contextlib.suppress(ValueError):
        if any(isinstance(value, str) for value in values):  # as "yes" is beside True
            return parsing.flag("", values[0]) == parsing.flag("", values[1]) and not all(
                _number(each) > 0.0 for each in (one, other)
            )
    is_plain = all(isinstance(value, str | list | tuple | np.ndarray) for value in values)
    return is_plain and np.array_equal(values[0], values[1])


def _strongest(settings: list[Setting]) -> Setting:
    """Choose among the values of one option. Of two limits in one place, the lower holds."""
    if not is_foreign(settings[0].option):
        return max(settings[::-1], key=lambda each: (each.layer, each.rank))
    best = max(settings[::-1], key=lambda each: (each.rank, each.layer, -_number(each)))
    # A file's value takes the place of the last one, also beside our own name for the option.
    last = max(each.layer for each in settings)
    return best._replace(layer=last) if best.rank >= Rank.FOR_FILE else best


def resolve(settings: Iterable[Setting]) -> tuple[dict[str, Setting], list[str]]:
    """Return the setting that holds for each option, and a phrase for each that is overruled.

    Between IPOPT's name and ours the later layer decides, and within a layer ours comes first.
    """
    given: dict[str, list[Setting]] = {}
    for setting in settings:
        given.setdefault(setting.option, []).append(setting)
    holding = {option: _strongest(values) for option, values in given.items()}
    winners = dict(holding)
    for option, theirs in list(holding.items()):
        if (name := own_name(option)) and (ours := winners.get(name)):
            if ours.name == name and ours.layer >= theirs.layer:
                winners[option] = ours
            else:
                winners[name] = theirs
    overruled = [
        f"{setting} by {winners[option]}"
        for option, values in given.items()
        for setting in values
        if setting.value is not None and not _is_same(setting, winners[option])
    ]
    if limits := [winners[name] for name in _TIME_LIMITS if name in winners]:
        # Both hold, so a later one cannot raise the other.
        earlier, *later = sorted(
            limits, key=lambda each: (each.rank is Rank.TIME_LIMIT, each.layer)
        )
        overruled += [
            f"{each} by {earlier}"
            for each in later
            if each.source != earlier.source and _number(each) > _number(earlier)
        ]
    return {k: each for k, each in winners.items() if each.option == k}, overruled
