"""The step rules of `methods.spectral.rules`, for many members at once."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..methods.spectral.rules import RULES
from .members import Array, Columns


class Memory(Columns):
    """What a rule keeps of earlier steps. Only members with a usable pair change theirs."""

    def recall(self, name: str, at_first: Any) -> Array:
        return vars(self).get(name, at_first)

    def keep(self, name: str, at_first: Any, value: Array, is_usable: Array) -> Array:
        kept = vars(self)[name] = np.where(is_usable, value, self.recall(name, at_first))
        return kept


#: Takes the memory, the long and the short steps, and which are usable. Returns the lengths.
Rule = Callable[[Memory, Array, Array, Array], Array]


def _cos2(long: Array, short: Array) -> Array:
    return np.minimum(np.maximum(short / long, 1e-300), 1.0)


def pbb(
    memory: Memory, long: Array, short: Array, ok: Array, q: float, m: Any, is_narrow: bool
) -> Array:
    cos2 = _cos2(long, short)
    if m is None:
        longest = memory.keep("longest", 0.0, np.maximum(memory.recall("longest", 0.0), long), ok)
        m = 1.0 / (1.0 + 1e-4 * longest / long * (memory.recall("cos2", 0.5) / cos2 / cos2) ** q)
        m = 0.25 + 0.5 * m if is_narrow else m * (m >= 1e-8)
        memory.keep("cos2", 0.5, cos2, ok)
    cosine = np.sqrt(cos2)
    middle = (2.0 * m - 1.0) * cosine
    total = np.sqrt(middle * middle + 4.0 * m * (1.0 - m)) + np.abs(middle)
    return np.where(
        m < 0.5, short * total / (2.0 * (1.0 - m) * cosine), long * 2 * m * cosine / total
    )


def bb1(memory: Memory, long: Array, short: Array, ok: Array) -> Array:
    return long


def bb2(memory: Memory, long: Array, short: Array, ok: Array) -> Array:
    return short


def abb(memory: Memory, long: Array, short: Array, ok: Array, threshold: float) -> Array:
    return np.where(_cos2(long, short) < threshold, short, long)


def abbmin(
    memory: Memory,
    long: Array,
    short: Array,
    ok: Array,
    threshold: float,
    window: float,
    factors: tuple[float, float] = (1.0, 1.0),
) -> Array:
    none = np.full((int(window), long.size), np.inf)
    shorts = memory.keep("shorts", none, np.vstack([memory.recall("shorts", none)[1:], short]), ok)
    is_short = _cos2(long, short) < (now := memory.recall("threshold", threshold))
    memory.keep("threshold", threshold, now * np.where(is_short, *factors), ok)
    return np.where(is_short, shorts.min(axis=0), long)


def atc(memory: Memory, long: Array, short: Array, ok: Array, cycle: float) -> Array:
    taken = memory.keep("taken", 0, memory.recall("taken", 0) + 1, np.ones_like(ok))
    clipped = np.minimum(np.maximum(memory.recall("last", np.inf), short), long)
    return memory.keep("last", np.inf, np.where(taken % int(cycle) == 0, long, clipped), ok)


def tbb(memory: Memory, long: Array, short: Array, ok: Array) -> Array:
    unit = memory.keep("unit", np.inf, np.minimum(memory.recall("unit", np.inf), short), ok)
    cos2 = _cos2(long, short)
    sine, weight = np.sqrt(1.0 - cos2), np.sqrt(cos2) * np.minimum(long / unit, 1e300)
    return short * ((sine + weight) / (sine + weight * cos2))


def bbq(
    memory: Memory, long: Array, short: Array, ok: Array, threshold: float, factor: float
) -> Array:
    old_long, old_short = memory.recall("steps", np.full((2, 1), np.nan)) / short
    vars(memory)["steps"] = np.where(ok, [long, short], np.nan)
    is_long = _cos2(long, short) > (now := memory.recall("threshold", threshold))
    memory.keep("threshold", threshold, np.where(is_long, now * factor, now / factor), ok)
    # In units of the short step, the largest eigenvalue of the quadratic that fits two iterations.
    denominator = old_short * (old_long - long / short)
    product, total = (old_short - 1.0, old_long * old_short - long / short) / denominator
    eigenvalue = 0.5 * (total + np.sqrt(total * total - 4.0 * product))
    terminating = np.where((eigenvalue > 0.0) & (eigenvalue < np.inf), 1.0 / eigenvalue, np.inf)
    return np.where(is_long, long, short * np.fmin(np.fmin(old_short, 1.0), terminating))


_BY_CLASS: dict[Any, Callable[..., Array]] = {
    **{RULES[rule.__name__]: rule for rule in (pbb, bb1, bb2, abb, abbmin, atc, tbb, bbq)},
    RULES["abbbon"]: partial(abbmin, factors=(0.9, 1.1)),
}


def for_many(new_rule: Any, is_learned: bool) -> Rule:
    """Return the rule that `new_rule` makes, with its options and their defaults."""
    if (rule := _BY_CLASS.get(new_rule.func)) is None:
        raise ValueError(
            f"minimize_batch takes only the built-in rules, {', '.join(RULES)}; "
            "a rule of your own needs minimize"
        )
    parameters = inspect.signature(new_rule.func).parameters.values()
    given = {p.name: p.default for p in parameters if p.kind is not p.KEYWORD_ONLY}
    given.update({name: float(value) for name, value in new_rule.keywords.items()})
    return partial(rule, **given, **({"is_narrow": is_learned} if rule is pbb else {}))
