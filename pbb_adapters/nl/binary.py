"""Splitting the body of a binary NL file into the lines that its text form would have."""

from __future__ import annotations

import struct
from array import array

import numpy as np

from .header import Header
from .lines import Lines, NLError
from .operators import COUNTED

# What follows each letter: i is an integer, h a short one, and d a real.
_FIELDS = {"n": "d", "s": "h", "l": "i", "v": "i", "o": "i", "r": "", "b": ""}
_FIELDS |= dict.fromkeys("CxdkK", "i") | dict.fromkeys("OJGS", "ii") | {"V": "iii"}
_BOUND_FIELDS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d", "5": "ii"}


class _Splitter:
    def __init__(self, data: bytes, header: Header) -> None:
        self._data, self._header, self.position = data, header, header.end
        order = ">" if header.big_endian else "<"
        self._layouts = {
            fields: struct.Struct(order + fields)
            for fields in (*_FIELDS.values(), *_BOUND_FIELDS.values(), "id")
        }
        self._letters, self._numbers = array("B"), array("d")
        self._starts, self._places = array("q"), array("q")
        self._names: dict[int, str] = {}

    def _take(self, fields: str) -> tuple[int, ...]:
        layout = self._layouts[fields]
        values = layout.unpack_from(self._data, self.position)
        self.position += layout.size
        return values

    def _line(self, fields: str, letter: int = 0) -> tuple[int, ...]:
        self._letters.append(letter)
        self._starts.append(len(self._numbers))
        self._places.append(self.position - (letter > 0))
        values = self._take(fields)
        self._numbers.extend(values)
        return values

    def _repeat(self, count: int, fields: str) -> None:
        for _ in range(count):
            self._line(fields)

    def _character(self, known: dict[str, str]) -> str:
        character = chr(self._data[self.position])
        if character not in known:
            raise NLError(f"byte {self.position}: unexpected {character!r}")
        self.position += 1
        return character

    def _bounds(self, count: int) -> None:
        for _ in range(count):
            kind = self._character(_BOUND_FIELDS)
            self._line("")
            self._numbers.append(int(kind))
            self._numbers.extend(self._take(_BOUND_FIELDS[kind]))

    def _suffix(self, kind: int, count: int) -> None:
        (size,) = self._take("i")
        if not 0 <= size <= len(self._data) - self.position:
            raise NLError(f"byte {self.position - 4}: a suffix name cannot have {size} letters")
        name = self._data[self.position : self.position + size]
        self._names[len(self._letters) - 1] = name.decode(errors="replace")
        self.position += size
        self._repeat(count, "id" if kind & 4 else "ii")

    def split(self) -> Lines:
        end = len(self._data.rstrip(b"\r\n"))
        while self.position < end:
            letter = self._character(_FIELDS)
            values = self._line(_FIELDS[letter], ord(letter))
            if letter == "o":
                if values[0] in COUNTED:
                    self._line("i")
            elif letter in "JGVxd":
                self._repeat(values[letter.isupper()], "id")
            elif letter in "kK":
                self._repeat(values[0], "i")
            elif letter in "rb":
                self._bounds(self._header.rows if letter == "r" else self._header.variables)
            elif letter == "S":
                self._suffix(*values)
        self._starts.append(len(self._numbers))
        return Lines(
            np.array(self._letters, dtype=np.uint8),
            np.array(self._starts, dtype=np.intp),
            np.array(self._numbers, dtype=float),
            self._names,
            np.array(self._places, dtype=np.intp),
            "byte",
        )


def split_binary(data: bytes, header: Header) -> Lines:
    """Return the lines of everything after the header."""
    splitter = _Splitter(data, header)
    try:
        return splitter.split()
    except (struct.error, IndexError):
        raise NLError(f"byte {splitter.position}: the file ends inside a segment") from None
