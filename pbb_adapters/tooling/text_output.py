"""Output as plain text: strict JSON, and tables that read well on a terminal and as Markdown."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..foundation.core.text import printable


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Return one line of JSON. Arrays become lists; NaN and infinities, which JSON lacks, null."""
    return json.dumps(_plain(value), allow_nan=False)


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
    return printable(" ".join(str(value).split())).replace("|", r"\|")


@dataclass(frozen=True)
class Table:
    """Rows of numbers and text. None is shown as a dash, and a column of them not at all."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    def __str__(self) -> str:
        columns = []
        for name, *values in zip(self.header, *self.rows, strict=True):
            if self.rows and all(value is None for value in values):
                continue
            cells = [_cell(value) for value in (name, *values)]
            width = max(3, *map(len, cells))
            if all(isinstance(value, str) and not value[:1].isdigit() for value in values):
                cells, rule = [cell.ljust(width) for cell in cells], "-" * width
            else:
                cells, rule = [cell.rjust(width) for cell in cells], "-" * (width - 1) + ":"
            columns.append([cells[0], rule, *cells[1:]])
        body = "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
        return "\n\n".join(filter(None, [printable(self.title), body, self.note]))
