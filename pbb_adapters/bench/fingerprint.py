"""Telling apart the objects that a solver's options may hold, alike in every process."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from types import CodeType
from typing import Any

import numpy as np

#: Stands for what cannot be looked into. A run whose options hold it is never reused.
OPAQUE = "<opaque>"
_DEEPEST = 40


def fingerprint(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Return plain JSON data that stands for `value`.

    A class that a module defines, or a function of an imported one, is known by its name. Any other
    is known by its code and the values that it reads, and an object by what pickle would keep.
    """
    inner = functools.partial(fingerprint, within=(*within, id(value)))
    if value is None or isinstance(value, str | int | float):
        return value
    if id(value) in within:
        return ["outer", within.index(id(value))]
    if len(within) > _DEEPEST:
        return OPAQUE
    if isinstance(value, np.generic) or getattr(value, "dtype", None) == np.dtype(object):
        return inner(value.tolist())
    if isinstance(value, np.ndarray | bytes):
        return hashlib.sha256(np.asarray(value).tobytes()).hexdigest()[:12]
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(inner, value))
    if isinstance(value, set | frozenset):
        return sorted(map(str, map(inner, value)))
    if isinstance(value, CodeType):
        return inner([value.co_code, value.co_consts, value.co_names])
    if inspect.ismodule(value):
        return value.__name__
    # From Python 3.14, a partial passes for a routine.
    if inspect.isclass(value) or (
        inspect.isroutine(value) and not isinstance(value, functools.partial)
    ):
        return _named(value, inner)
    try:
        parts = value.__reduce_ex__(4)
    except Exception:  # as for a factorisation, whose state is out of reach
        return OPAQUE
    return inner([list(part) if isinstance(part, Iterator) else part for part in parts])


def _named(value: Any, inner: Callable[[Any], Any]) -> Any:
    name, owner = getattr(value, "__qualname__", OPAQUE), getattr(value, "__self__", None)
    if owner is not None and not inspect.ismodule(owner):
        return [name, inner(owner)]
    home = getattr(value, "__module__", None) or ""
    found = functools.reduce(
        lambda place, part: getattr(place, part, None), name.split("."), sys.modules.get(home)
    )
    if inspect.isclass(value):
        if found is value or home == "builtins":
            return name
        members = {
            key: item
            for key, item in vars(value).items()
            if inspect.isfunction(item) or not key.startswith(("__", "_abc_"))
        }
        return [name, inner(members), inner(value.__bases__)]
    if not inspect.isfunction(value) or (found is value and home != "__main__"):
        return name
    cells = []
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet filled
            cells.append(cell.cell_contents)
    read = {
        key: value.__globals__[key] for key in _names(value.__code__) if key in value.__globals__
    }
    return [name, inner([value.__code__, value.__defaults__, value.__kwdefaults__, cells, read])]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
