"""The body of an NL file, text or binary, as a table of lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..foundation.core.vectors import Index, Mask, Vector


class NLError(ValueError):
    """An NL file is damaged, or holds something that this solver does not support."""


def ranges(starts: Index, counts: Index) -> Index:
    """Concatenate ``arange(start, start + count)`` for each pair."""
    shifts = starts - (np.cumsum(counts) - counts)
    return np.repeat(shifts, counts) + np.arange(counts.sum())


@dataclass(frozen=True)
class Lines:
    """Each line is an optional letter and some numbers. Blank lines and comments are gone."""

    #: The ASCII code of each line's letter, or 0.
    letters: NDArray[np.uint8]
    #: Line i has ``numbers[starts[i]:starts[i + 1]]``.
    starts: Index
    numbers: Vector
    #: The name on each line that begins a suffix.
    names: dict[int, str]
    #: Where each line is in the file, counted in `unit`.
    places: Index
    unit: str

    def having(self, letters: str) -> Mask:
        """Mark the lines that begin with one of `letters`."""
        table = np.zeros(256, dtype=bool)
        table[list(letters.encode())] = True
        marked: Mask = table[self.letters]
        return marked

    def error(self, line: int, message: str) -> NLError:
        return NLError(f"{self.unit} {self.places[line]}: {message}")

    def refuse(self, at: Index, wrong: Mask, message: str) -> None:
        """Raise for the first of the lines `at` that is `wrong`, if any is."""
        if wrong.any():
            raise self.error(int(at[wrong.argmax()]), message)

    def widths(self, at: Index) -> Index:
        return self.starts[at + 1] - self.starts[at]

    def expect(self, at: Index, width: int | Index) -> None:
        """Check that the lines `at` have `width` numbers."""
        self.refuse(at, self.widths(at) != width, "too few or too many numbers on this line")

    def reals(self, at: Index, column: int = 0) -> Vector:
        values = self.numbers[self.starts[at] + column]
        self.refuse(at, np.isnan(values), "a number is NaN")
        return values

    def indices(self, at: Index, column: int, what: str, limit: int, least: int = 0) -> Index:
        """Return a column of integers from `least` up to, and not including, `limit`."""
        values = self.numbers[self.starts[at] + column]
        wrong = ~((values >= least) & (values < limit) & (values == np.floor(values)))
        if wrong.any():
            allowed = f"{least} to {limit - 1}" if limit > least else "the header allows none"
            self.refuse(at, wrong, f"{what} {values[wrong.argmax()]:g} is out of range ({allowed})")
        return values.astype(np.intp)
