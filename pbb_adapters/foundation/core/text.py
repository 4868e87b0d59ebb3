"""Showing text that came from a user's files."""

from __future__ import annotations


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey or could not show."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
