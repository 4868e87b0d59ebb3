"""The checkpoint file. docs/repeated.md describes its format."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from time import perf_counter, sleep

import numpy as np

from ..foundation.core.state import Arrays

_FORMAT, _VERSION = "pbb-checkpoint", 1
#: After a write, the solve goes on for this many times as long. That keeps the cost below 5%.
_PAUSE = 30.0
#: Until one has been timed, a write is taken to need these seconds, and these for each variable.
_FIRST_WRITE, _PER_VARIABLE = 3e-3, 4e-7
#: A solve that opens the same path removes all drafts, so a write is tried this many times.
_ATTEMPTS = 5
#: Windows refuses to replace a file that another process is reading. These seconds are waited.
_WAITS = (0.01, 0.05, 0.2, 0.5)


class Checkpoint:
    """One file, which is only ever replaced whole, by a draft that belongs to one solve."""

    def __init__(self, path: Path, n: int) -> None:
        self._shown, self._path = path, Path(os.path.realpath(path))
        self._prefix = f".pbb-{zlib.crc32(os.fsencode(self._path.name)):08x}-"
        self._draft = self._path.with_name(f"{self._prefix}{uuid.uuid4().hex}.partial")
        self._due = perf_counter() + _PAUSE * (_FIRST_WRITE + _PER_VARIABLE * n)
        self._has_failed = False

    def refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"checkpoint {self._shown} {cause}. It is unchanged: remove it, or name another file"
        )

    def open(self) -> Arrays | None:
        """Return what the file holds, if it exists. Raise an OSError if it cannot be written."""
        try:
            if self._path.exists() and not self._path.is_file():
                raise OSError(0, "it is not a regular file")
            self._draft.touch()
            self._draft.unlink(missing_ok=True)
        except OSError as error:
            raise type(error)(f"cannot write checkpoint {self._shown}: {error.strerror}") from None
        with contextlib.suppress(OSError):  # what killed solves have left, under either name
            for draft in self._path.parent.glob(f"{self._prefix}*.partial"):
                draft.unlink(missing_ok=True)
            self._path.with_name(f".{self._path.name}.partial").unlink()
        return self._read() if self._path.exists() else None

    def _read(self) -> Arrays:
        with self._path.open("rb") as file:
            try:
                with np.load(file, allow_pickle=False) as archive:
                    arrays = {name: archive[name] for name in archive.files}
                known, version = str(arrays.pop("format")) == _FORMAT, int(arrays.pop("version"))
            except Exception:  # zipfile, zlib and NumPy each have their own
                known = False
        if not known:
            raise self.refusal("is damaged, or is not a checkpoint")
        if version != _VERSION:
            raise self.refusal(f"has version {version}, which needs a later pbb-adapters")
        return arrays

    def is_due(self) -> bool:
        return perf_counter() >= self._due

    def write(self, state: Callable[[], Arrays]) -> None:
        """Replace the file. A failure, as of a full disk, draws a warning and ends no solve."""
        started = perf_counter()
        try:
            self._replace(state())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._draft.unlink()
            if not self._has_failed:
                warnings.warn(f"cannot write checkpoint {self._shown}: {error}", stacklevel=2)
            self._has_failed = True
        self._due = (now := perf_counter()) + _PAUSE * (now - started)

    def _replace(self, arrays: Arrays) -> None:
        for left in reversed(range(_ATTEMPTS)):
            try:
                with self._draft.open("wb") as file:
                    np.savez(file, format=_FORMAT, version=_VERSION, **arrays)
                    file.flush()
                    os.fsync(file.fileno())
                if self._path.exists():
                    shutil.copymode(self._path, self._draft)
                self._rename()
                return
            except FileNotFoundError:
                if not left:
                    raise

    def _rename(self) -> None:
        for seconds in _WAITS:
            try:
                return os.replace(self._draft, self._path)
            except PermissionError:
                sleep(seconds)
        os.replace(self._draft, self._path)
