"""The ten lines of text with which every NL file begins."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .lines import NLError

_LEAST_NUMBERS = (0, 3, 2, 2, 2, 2, 2, 2, 2, 5)
_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r|\Z)")


@dataclass(frozen=True)
class Header:
    binary: bool
    big_endian: bool
    #: What the .sol file must repeat: the options, and a tolerance if the second one is 3.
    options: tuple[int, ...]
    tolerance: float | None
    #: Whether the writer says that it reads the .sol file past the values.
    asks_for_suffixes: bool
    variables: int
    rows: int
    objectives: int
    defined: int
    jacobian_entries: int
    gradient_entries: int
    #: The offset of the body.
    end: int


def read_header(data: bytes) -> Header:
    """Read the header, and refuse what cannot be solved or cannot fit in the file."""
    if data[:1] not in (b"g", b"b"):
        found = f"begins with {data[:8]!r}" if data else "is empty"
        raise NLError(f'line 1: not an NL file, which begins with "g" or "b"; this one {found}')
    words, position = [], 1
    for number in range(1, 11):
        match = _LINE.match(data, position)
        if match is None or position == len(data):
            raise NLError(f"line {number}: the file ends inside its header")
        words.append(match[1].partition(b"#")[0].split())
        position = match.end()
    options, tolerance = _options(words[0])
    table: list[list[int]] = [[]] + [_counts(words[index], index) for index in range(1, 10)]
    _refuse_unsupported(table, data)
    header = Header(
        data[:1] == b"b",
        table[5][2] == 2,
        options,
        tolerance,
        table[5][3] % 2 == 1,
        *(table[1][0], table[1][1], table[1][2]),
        defined=sum(table[9]),
        jacobian_entries=table[7][0],
        gradient_entries=table[7][1],
        end=position,
    )
    # Each of these takes at least one byte, which bounds every allocation by the file's size.
    promised = sum(table[1][:3]) + header.defined + sum(table[7][:2])
    if promised > len(data) - position:
        raise NLError(
            f"lines 2 to 10: the header promises {promised} items, more than the remaining "
            f"{len(data) - position} bytes can hold; the file is truncated or damaged"
        )
    return header


def _options(words: list[bytes]) -> tuple[tuple[int, ...], float | None]:
    try:
        count = int(words[0]) if words else 0
        options = tuple(int(word) for word in words[1 : 1 + count])
        if 0 <= count <= 9 and len(options) == count:
            has_tolerance = options[1:2] == (3,) and len(words) > count + 1
            return options, float(words[count + 1]) if has_tolerance else None
    except ValueError:
        pass
    raise NLError('line 1: not an NL file, which begins with a list of options such as "g3 1 1 0"')


def _counts(words: list[bytes], index: int) -> list[int]:
    """Return the numbers of one line, followed by zeros for those that may be absent."""
    least = _LEAST_NUMBERS[index]
    if len(words) < least or not all(word.isdigit() and len(word) < 19 for word in words):
        raise NLError(f"line {index + 1}: this header line needs at least {least} whole numbers")
    return [int(word) for word in words] + [0] * 6


def _refuse_unsupported(table: list[list[int]], data: bytes) -> None:
    found = [
        (line, f"{what} ({count})")
        for line, count, what in (
            (2, table[1][5], "logical constraints"),
            (3, sum(table[2][2:4]), "complementarity constraints"),
            (6, table[5][1], "imported functions"),
            (7, sum(table[6]), "integer or binary variables"),
        )
        if count
    ]
    if found:
        names = re.findall(rb"^F\d+ \d+ -?\d+ (\w+)", data, re.MULTILINE) if table[5][1] else []
        listed = f"; it imports {b', '.join(names[:5]).decode()}" if names else ""
        raise NLError(
            f"line {found[0][0]}: the model has {' and '.join(what for _, what in found)}, which "
            f"pbb does not support{listed}"
        )
