"""What a solve has learned, as named arrays that another solve can take up."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

#: Arrays and numbers by name.
Arrays = dict[str, Any]
#: The sections with this prefix hold only for the same problem, from the same point.
RUN = "run."


class State:
    """The part of a result that `warm_start` reads, beside its ``hess_inv``. It is opaque."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays

    def arrays(self) -> Arrays:
        return dict(self._arrays)

    def __repr__(self) -> str:
        size = sum(np.asarray(each).nbytes for each in self._arrays.values())
        return f"<state for warm_start, {size:,} bytes>"


class Ledger:
    """Hands each part of a solve its section of an earlier state, and gathers the new one.

    An array is named ``section/name``. None is ever written to: a part copies what it changes.
    """

    def __init__(self, inherited: Mapping[str, Any] | None = None) -> None:
        self._sections: dict[str, Arrays] = {}
        self._providers: dict[str, Callable[[], Arrays]] = {}
        for key, value in (inherited or {}).items():
            section, _, name = key.rpartition("/")
            self._sections.setdefault(section, {})[name] = value

    def holds(self, section: str) -> bool:
        return section in self._sections

    def drop_run(self) -> None:
        """Keep only what may serve another problem, or another start."""
        self._sections = {k: v for k, v in self._sections.items() if not k.startswith(RUN)}

    def take(self, section: str, **shapes: tuple[int | None, ...]) -> Arrays | None:
        """Return a section, once, if it `has` arrays of these shapes."""
        found = self._sections.pop(section, None)
        return found if found is not None and has(found, **shapes) else None

    def provide(self, section: str, provider: Callable[[], Arrays]) -> None:
        self._providers[section] = provider

    def withdraw(self, section: str) -> None:
        self._providers.pop(section, None)

    def arrays(self) -> Arrays:
        """Return the present state, with the sections that no part has yet taken."""
        sections = {**self._sections, **{k: provide() for k, provide in self._providers.items()}}
        return {
            f"{section}/{name}": value
            for section, arrays in sections.items()
            for name, value in arrays.items()
        }

    def close(self) -> None:
        """Let go of the parts, so that their memory need not wait for the garbage collector."""
        self._providers.clear()


def has(arrays: Arrays, **shapes: tuple[int | None, ...]) -> bool:
    """Return whether there are finite arrays of these names and shapes. None fits any length."""
    return all(_fits(arrays.get(name), shape) for name, shape in shapes.items())


def _fits(value: Any, shape: tuple[int | None, ...]) -> bool:
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or array.ndim != len(shape):
        return False
    sized = all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True))
    return sized and bool(np.isfinite(array.sum()))
