"""List the problems of the library."""

from __future__ import annotations

import argparse

import problems_cute

from ..tooling.text_output import Table, to_json

_COLUMNS = ("name", "collection", "kind", "default_n", "sizes", "description")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "word", nargs="?", default="", help="list only those with this in their row, such as bounds"
    )


def run(arguments: argparse.Namespace) -> int:
    found = []
    for entry in problems_cute.catalogue():
        row = {column: getattr(entry, column) for column in _COLUMNS}
        if any(arguments.word.lower() in str(value).lower() for value in row.values()):
            parameters = {name: item.default for name, item in entry.parameters.items()}
            found.append({**row, "parameters": parameters, "source": entry.source})
    if not found:
        raise ValueError(f"no problem matches {arguments.word!r}")
    if arguments.json:
        print(to_json(found))
    else:
        for row in found:
            listed = " ".join(f"{name}={value:g}" for name, value in row["parameters"].items())
            row["description"] += f" (-p {listed})" if listed else ""
        shown = [column for column in _COLUMNS if column != "collection"]
        print(Table("", shown, [[row[column] for column in shown] for row in found]))
    return 0
