"""The log of a solve, for those who call pbb as they would call IPOPT."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from types import TracebackType
from typing import TextIO

from scipy.optimize import OptimizeResult


class Transcript:
    """Keeps each line, and copies it to some streams and perhaps to an `output_file`."""

    def __init__(
        self, streams: Iterable[TextIO], output_file: str | None = None, append: bool = False
    ) -> None:
        self._lines: list[str] = []
        self._streams, self._path, self._append = list(streams), output_file, append
        self._file: TextIO | None = None

    def __enter__(self) -> Transcript:
        if self._path:
            self._file = open(self._path, "a" if self._append else "w", encoding="utf-8")
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()

    def __call__(self, line: str) -> None:
        self._lines.append(f"{line}\n")
        for stream in filter(None, [*self._streams, self._file]):
            with contextlib.suppress(OSError):  # a closed pipe or a full disk must not end a solve
                encoding = getattr(stream, "encoding", None) or "utf-8"
                stream.write(self._lines[-1].encode(encoding, "backslashreplace").decode(encoding))

    def close_with(self, result: OptimizeResult) -> None:
        """End with the line from which scripts, such as parmest's, read IPOPT's count."""
        self("")
        self(f"Number of Iterations....: {result.nit}")

    def __str__(self) -> str:
        return "".join(self._lines)
