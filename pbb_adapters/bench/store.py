"""Saved results: JSON Lines, with a header that holds the format's version."""

from __future__ import annotations

import json
import os
from pathlib import Path

from ..text_output import to_json
from .job import Record

FORMAT, VERSION = "pbb-bench", 1


def load_results(path: str | os.PathLike[str]) -> list[Record]:
    """Return the records in a results file; of a run that was repeated, the last.

    A line that an interruption cut short is passed over. A file of another kind, of a newer
    version or with other damage raises a ValueError.
    """
    lines = Path(path).read_bytes().splitlines()
    if not lines:
        return []
    header = _parse(lines[0])
    if header is None or header.get("format") != FORMAT:
        raise ValueError(f"{path} is not a file of benchmark results")
    if header.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {header.get('version')}, and this release reads version "
            f"{VERSION}; upgrade pbb-adapters"
        )
    records = {}
    for number, line in enumerate(lines[1:], start=2):
        record = _parse(line)
        if record is not None and "key" in record:
            records[record["key"]] = record
        elif line.strip() and not (record is None and line.startswith(b"{")):
            raise ValueError(f"{path}, line {number}: not a benchmark record")
    return list(records.values())


def _parse(line: bytes) -> Record | None:
    try:
        value = json.loads(line)
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


def append_result(path: Path, record: Record) -> None:
    """Add a record to a file, which is made if need be. Nothing in it is ever rewritten."""
    with path.open("a+b") as file:
        if file.seek(0, os.SEEK_END) == 0:
            lead = to_json({"format": FORMAT, "version": VERSION}) + "\n"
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
