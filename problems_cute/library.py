"""Finding problems by name."""

import difflib
import re
from typing import Any

from problems_cute import (  # noqa: F401  (they fill ENTRIES)
    applications,
    constrained,
    cutest,
    families,
    paper,
    uneven,
)
from problems_cute.entry import COLLECTIONS, ENTRIES, Entry
from problems_cute.problem import Problem


def load(name: str, n: int | None = None, **parameters: Any) -> Problem:
    """Build a problem of the library.

    Parameters
    ----------
    name : str
        One of `names`, in any case.
    n : int, optional
        The number of variables; by default the entry's ``default_n``.
    **parameters
        The problem's own parameters, such as ``seed``.

    Returns
    -------
    Problem

    Raises
    ------
    ValueError
        If the name, the size or a parameter is not valid. The message says what would be.

    Examples
    --------
    >>> problem = load("dixmaanl", n=3000)
    >>> problem.name, problem.f_min
    ('DIXMAANL', 1.0)
    """
    entry = ENTRIES.get(name.lower()) if isinstance(name, str) else None
    if entry is None:
        raise ValueError(f"unknown problem {name!r}; {_suggest(str(name).lower())}")
    return Problem(entry, n, parameters)


def catalogue(collection: str | None = None) -> list[Entry]:
    """List the library's entries, by collection and then by name, without building any problem.

    Parameters
    ----------
    collection : {"cutest", "paper", "family", "application", "uneven", "constrained"}, optional
        List only this collection.
    """
    wanted = COLLECTIONS if collection is None else [str(collection).lower()]
    if wanted[0] not in COLLECTIONS:
        raise ValueError(f"unknown collection {collection!r}; choose from {', '.join(COLLECTIONS)}")
    return sorted({entry for entry in ENTRIES.values() if entry.collection in wanted}, key=_rank)


def names(collection: str | None = None) -> list[str]:
    """List the names of the entries that `catalogue` returns."""
    return [entry.name for entry in catalogue(collection)]


def _rank(entry: Entry) -> tuple[int, str]:
    # Padding the digits puts P2 before P10.
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(6), entry.name)
    return COLLECTIONS.index(entry.collection), padded


def _suggest(key: str) -> str:
    close = [known for known in ENTRIES if known.partition("/")[2] == key != ""]
    close += difflib.get_close_matches(key, ENTRIES)
    suggestions = list(dict.fromkeys(ENTRIES[known].name for known in close))
    if not suggestions:
        return "`pbb problems` and problems_cute.names() list them all"
    return f"did you mean {' or '.join(suggestions)}?"
