"""Saved results: JSON Lines, with a header that holds the format's version."""

from __future__ import annotations

import contextlib
import json
import os
import re
from pathlib import Path

from ..tooling.text_output import to_json
from .job import Record

FORMAT, VERSION = "pbb-bench", 1


_HEADER = to_json({"format": FORMAT, "version": VERSION})
_START = re.compile(r'\{"(?:key|format)": ')
#: What a power loss leaves at the end of a file, and what Windows adds when it joins two.
_PADDING = str.maketrans("", "", "\0\x1a")

#: The fields of every record, and those of the outcome under each test.
_COMMON = {
    "group",
    "problem",
    "n",
    "parameters",
    "solver",
    "options",
    "test",
    "tolerance",
    "maxfun",
}
_COMMON |= {"solved", "message", "environment"}
_COSTS = {"claimed", "nfev", "seconds"}
_OUTCOMES = {
    "model": {*_COSTS, "m", "nit", "fun", "reached", "violation"},
    "verify": {"verdict", "fun", "reached", "ipopt_fun", "ipopt_reached", "distance"},
    "convex": {"nfev", "seconds", "fun", "reached"},
    "real": _COSTS,
    "version": {*_COSTS, "false", "status", "fun", "x_checksum"},
    "fit": {*_COSTS, "reached"},
    "script": {*_COSTS, "ncon", "fun", "reached"},
}


def load_results(path: str | os.PathLike[str]) -> list[Record]:
    """Return the records in a results file; of a run that was repeated, the last.

    Files may have been joined, or cut at any byte: what is left of a cut record is passed over.
    A file of another kind, of a newer version or with other damage raises a ValueError.
    """
    lines = Path(path).read_text("utf-8-sig", errors="replace").translate(_PADDING).split("\n")
    found = [_objects(line) for line in lines]
    ours = any(
        item.get("format") == FORMAT or {"key", "solver"} <= item.keys()
        for items in found
        for item in items
    )
    if not ours and not all(map(_is_cut, lines)):
        raise ValueError(f"{path} is not a file of benchmark results")
    records = {}
    for number, (line, items) in enumerate(zip(lines, found, strict=True), start=1):
        for item in items:
            if item.get("format") == FORMAT and item.get("version", VERSION) != VERSION:
                raise ValueError(
                    f"{path} has format version {item['version']}, and this release reads version "
                    f"{VERSION}; upgrade pbb-adapters"
                )
            if isinstance(item.get("key"), str) and item.keys() & _COMMON:
                records[item["key"]] = item
        if not items and line.strip() and "{" not in line and "}" not in line:
            raise ValueError(f"{path}, line {number}: not a benchmark record")
    return list(records.values())


def _is_cut(line: str) -> bool:
    return any(start.startswith(line.strip()[: len(start)]) for start in (_HEADER, '{"key": "'))


def _objects(line: str) -> list[Record]:
    """Return the whole JSON objects on a line, where a cut one may have run into the next."""
    found = []
    for start in sorted(
        {line.find("{"), *(match.start() for match in _START.finditer(line))} - {-1}
    ):
        with contextlib.suppress(ValueError, RecursionError):
            found.append(json.JSONDecoder().raw_decode(line, start)[0])
    return found


def is_complete(record: Record) -> bool:
    """Return whether a saved run has an outcome, with all the fields that the tables need."""
    if "error" in record or not record.keys() >= _COMMON:
        return False
    if any(record.get(name, 0) is None for name in ("solved", *_COSTS)):
        return False
    usual = {*_COSTS, "own_seconds"} | ({"nit", "fun", "reached"} if record["solved"] else set())
    return bool(record.get("refused")) or record.keys() >= _OUTCOMES.get(str(record["test"]), usual)


def append_result(path: Path, record: Record) -> None:
    """Add a record to a file, which is made if need be. Nothing in it is ever rewritten."""
    with path.open("a+b", buffering=0) as file:
        if file.seek(0, os.SEEK_END) == 0:
            lead = _HEADER + "\n"  # two sweeps may both write it, which does no harm
        else:
            file.seek(-1, os.SEEK_END)
            lead = "" if file.read(1) == b"\n" else "\n"
        file.write(f"{lead}{to_json(record)}\n".encode())


def set_aside(path: Path) -> None:
    """Rename a results file, if there is one, to the first free numbered name."""
    number = 1
    while (backup := path.with_suffix(f".{number}{path.suffix}")).exists():
        number += 1
    if path.exists():
        path.rename(backup)
