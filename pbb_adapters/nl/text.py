"""Splitting the body of a text NL file into lines, with array operations."""

from __future__ import annotations

import codecs
import re
from typing import NoReturn

import numpy as np

from ..foundation.core.vectors import Vector
from .lines import Lines, NLError

_FIRST_LINE = 11
_CHUNK = 1 << 20
_SUFFIX = re.compile(rb"(\n[ \t]*S[ \t]*\d+[ \t]+\d+[ \t]+)([^\n]*)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def without_encoding(data: bytes) -> bytes:
    """Return `data` in a form whose ASCII characters are single bytes, with no byte-order mark."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 2:  # UTF-16 that does not say so
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding is not None:
        data = data.decode(encoding, errors="replace").encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    return data


def split_text(body: bytes) -> Lines:
    """Return the lines of everything after the header."""
    if b"\r" in body:
        body = re.sub(rb"\r+\n", b"\n", body).replace(b"\r", b"\n")
    if b"#" in body:
        body = re.sub(rb"#[^\n]*", b"", body)
    names = []

    def take_name(match: re.Match[bytes]) -> bytes:
        names.append(match[2].strip().decode(errors="replace"))
        return match[1]

    body = b"\n" + body.rstrip(b"\x1a\r\n\t ") + b"\n"
    if b"S" in body:
        body = _SUFFIX.sub(take_name, body)
    if b"\n " in body or b"\n\t" in body:
        body = re.sub(rb"\n[ \t]+", b"\n", body)

    characters = np.frombuffer(body, dtype=np.uint8).copy()
    begins = np.flatnonzero(characters[:-1] == ord("\n")) + 1
    first = characters[begins]
    filled = np.flatnonzero(first != ord("\n"))
    begins, first = begins[filled], first[filled]
    is_letter = (first | 32) - np.uint8(ord("a")) < 26
    letters = np.where(is_letter, first, np.uint8(0))
    characters[begins[is_letter]] = ord(" ")

    numbers = _numbers(characters.tobytes(), body)
    solid = characters > ord(" ")
    words = np.flatnonzero(solid[1:] & ~solid[:-1]) + 1
    if words.size != numbers.size:
        _complain(body)
    starts = np.append(np.searchsorted(words, begins), words.size)
    suffixes = np.flatnonzero(letters == ord("S")).tolist()
    places = filled + _FIRST_LINE
    return Lines(letters, starts, numbers, dict(zip(suffixes, names, strict=False)), places, "line")


def _numbers(text: bytes, body: bytes) -> Vector:
    """Convert every word, a chunk at a time, so that few Python objects exist at once."""
    if b"_" in text:  # which float() would take for a digit separator
        _complain(body)
    parts, begin = [], 0
    while begin < len(text):
        end = text.find(b"\n", begin + _CHUNK) + 1 or len(text)
        words = text[begin:end].split()
        try:
            parts.append(np.fromiter(map(float, words), float, len(words)))
        except ValueError:
            _complain(body)
        begin = end
    return np.concatenate(parts)


def _complain(body: bytes) -> NoReturn:
    """Find the first line that is not a letter and numbers."""
    for number, line in enumerate(body.split(b"\n"), start=_FIRST_LINE - 1):
        if re.match(rb"h\d+:", line):
            raise NLError(f"line {number}: the model has strings, which pbb does not support")
        for word in (line[1:] if line[:1].isalpha() else line).split():
            try:
                float(word.replace(b"_", b"?"))
            except ValueError:
                shown = line[:40].decode(errors="replace")
                raise NLError(f"line {number}: cannot read the numbers in {shown!r}") from None
    raise NLError("the file holds control characters")
