"""Checks for single option values. Text is accepted, since command lines have nothing else."""

from __future__ import annotations

import difflib
import math
import re
import sys
from collections.abc import Collection
from typing import Any

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SETTING = re.compile(
    r"""([^\s=]+)\s*(?:=(?=\s+[\w.]+=)|=?\s*("[^"]*"|'[^']*'|\[[^]]*]|\([^)]*\)|\S*))"""
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")


def settings(text: str) -> dict[str, str]:
    """Split ``key=value ...``. As in AMPL, a value may be quoted and the sign left out."""
    return {key: value.strip("\"'") for key, value in _SETTING.findall(text)}


def number(
    name: str,
    value: Any,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    most: float = math.inf,
) -> float:
    """Return `value` as a float within the limits, or raise a ValueError that names it."""
    try:
        result = float(_FORTRAN_EXPONENT.sub("e", value) if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if least <= result <= most and result > above:
        return result
    limits = (("at least", least), ("above", above), ("at most", most))
    wanted = " and ".join(f"{word} {limit:g}" for word, limit in limits if math.isfinite(limit))
    raise ValueError(f"option {name} must be a number {wanted}".rstrip() + f", not {value!r:.60}")


def count(name: str, value: Any, *, least: int = 0) -> int:
    """Return `value` rounded down. As in SciPy, 1e5 and inf are good counts."""
    return int(min(number(name, value, least=least), sys.maxsize))


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Numbers are true when positive, as SciPy's `disp` is."""
    if isinstance(value, str) and value.lower() in _FLAGS:
        return _FLAGS[value.lower()]
    try:
        return float(value) > 0
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"option {name} must be true or false, not {value!r}") from None


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """Return the member of `known` that `value` spells, in any case."""
    if isinstance(value, str) and value.lower() in known:
        return value.lower()
    raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(known)}")


def with_suggestion(word: str, known: Collection[str]) -> str:
    """Return `word`, followed by the nearest of `known` if there is a near one."""
    near = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f"{word} (did you mean {near[0]}?)" if near else word
