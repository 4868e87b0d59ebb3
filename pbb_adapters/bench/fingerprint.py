"""Telling apart the objects that a solver's options may hold, alike in every process."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Mapping
from types import CodeType
from typing import Any

import numpy as np

_DEEPEST = 8


def fingerprint(value: Any, depth: int = 0) -> Any:
    """Return plain JSON data that stands for `value`.

    A class or function that a module defines is known by its name. Any other is known by its code
    and by the values that it holds, since many share one name.
    """
    inner = functools.partial(fingerprint, depth=depth + 1)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.generic):
        return inner(value.item())
    if isinstance(value, np.ndarray | bytes):
        return hashlib.sha256(np.asarray(value).tobytes()).hexdigest()[:12]
    if depth > _DEEPEST:
        return type(value).__qualname__
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(inner, value))
    if isinstance(value, set | frozenset):
        return sorted(map(str, map(inner, value)))
    if isinstance(value, functools.partial):
        return ["partial", *inner([value.func, value.args, value.keywords])]
    if isinstance(value, CodeType):
        return inner([value.co_code, value.co_consts, value.co_names])
    if hasattr(value, "__qualname__"):
        return _named(value, inner)
    slots = (name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ()))
    held = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return [_named(type(value), inner), inner({**getattr(value, "__dict__", {}), **held})]


def _named(value: Any, inner: Any) -> Any:
    name, owner = value.__qualname__, getattr(value, "__self__", None)
    if owner is not None and not inspect.ismodule(owner):
        return [name, inner(owner)]
    if "<" not in name:
        return name
    if inspect.isclass(value):
        members = {
            key: item
            for key, item in vars(value).items()
            if inspect.isfunction(item) or not key.startswith("__")
        }
        return [name, inner(members), inner(value.__bases__)]
    cells = []
    for cell in getattr(value, "__closure__", None) or ():
        with contextlib.suppress(ValueError):  # not yet filled
            cells.append(cell.cell_contents)
    parts = [getattr(value, part, None) for part in ("__code__", "__defaults__", "__kwdefaults__")]
    return [name, inner([*parts, cells])]
