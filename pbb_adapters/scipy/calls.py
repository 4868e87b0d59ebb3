"""Calling the user's functions."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

Function = Callable[..., Any]

#: How the math module, or NumPy when told to raise, says that a value is not finite.
OUT_OF_RANGE = (OverflowError, FloatingPointError)


def with_args(function: Function, args: Any) -> Function:
    """Bind `args`, which come after the other arguments. As in SciPy, one may stand alone."""
    args = args if isinstance(args, tuple) else (args,)
    return partial(_call_with, function, args) if args else function


def _call_with(function: Function, args: tuple[Any, ...], *first: Any) -> Any:
    return function(*first, *args)


def unwrap_pair(fun: Function, jac: Any) -> tuple[Function, Any]:
    """Undo the cache that `minimize` wraps around ``jac=True``, if it is recognised.

    The cache compares and copies all of x on each call, which costs as much as the rest of an
    iteration. It is private to SciPy; should it change, it is simply used as it comes.
    """
    if getattr(jac, "__self__", None) is fun and type(fun).__name__ == "MemoizeJac":
        inner = getattr(fun, "fun", None)
        if callable(inner):
            return inner, True
    return fun, jac


def outside_level() -> int:
    """Return the `stacklevel` with which a warning points at the caller of `minimize`."""
    modules = (
        frame.f_globals.get("__name__", "")
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    return next(
        (i for i, name in enumerate(modules) if not name.startswith(("pbb_adapters.", "scipy."))), 1
    )
