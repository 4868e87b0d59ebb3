"""IPOPT's option file: names and values in turn, as words, whatever the lines."""

from __future__ import annotations

import locale
import re
from collections.abc import Callable, Iterator

from .text import without_encoding

_GAP = re.compile(r"(?:\s|#[^\r\n]*)*")
_NAME = re.compile(r""""[^"\r\n]*"|[^\s=#]+|=""")
_SIGN = re.compile(r"[ \t]*=?")
_ENCLOSED = r""""[^"\r\n]*"|'[^'\r\n]*'|\[[^]\r\n]*]|\([^)\r\n]*\)"""
_VALUE = re.compile(rf"(?:{_ENCLOSED})(?![^\s#])|[^\s#]*")
#: To IPOPT, a # inside a word begins no comment. Only a path can have one there.
_PATH = re.compile(rf"(?:{_ENCLOSED})(?![^\s#])|\S*")
_PATHS = ("output_file", "option_file_name", "hsllib", "pardisolib")


def _decoded(data: bytes) -> str:
    """Return text in which a path that is in no known encoding keeps its bytes."""
    data = without_encoding(data).replace(b"\0", b"")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode(locale.getpreferredencoding(False), "surrogateescape")
    return re.sub("[\ufeff\x1a]", " ", text)  # the marks at which two files were joined


def read_options(data: bytes, is_name: Callable[[str], bool]) -> Iterator[tuple[str, str]]:
    """Yield each name with its value, which is empty if there is none.

    Beyond IPOPT's syntax, a sign may stand between them, as on a command line. A stray word or a
    missing value does not shift the pairs that follow, since these begin at a known name.
    """
    text, position = _decoded(data), 0

    def take(pattern: re.Pattern[str]) -> str:
        nonlocal position
        match = pattern.match(text, position)
        position = match.end() if match else position
        return match[0] if match else ""

    take(_GAP)
    while word := take(_NAME):
        name = word.strip('"').lower()
        take(_SIGN)
        on_later_line, start = bool({*take(_GAP)} & {*"\r\n"}), position
        lacks_value = (on_later_line or not is_name(name)) and is_name(take(_NAME).lower())
        position = start
        yield name, "" if lacks_value else take(_PATH if name in _PATHS else _VALUE).strip("\"'")
        take(_GAP)
