"""Other versions of this package. Its imports are relative, so they load beside it."""

from __future__ import annotations

import hashlib
import importlib.util
import io
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]


def digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:12]


def _git(*words: str) -> bytes:
    done = subprocess.run(["git", "-C", PACKAGE.parent, *words], capture_output=True)
    if done.returncode:
        raise ValueError(f"git: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout


def copy_of(commit: str | None, folder: Path) -> Path:
    """Copy the package as it is at `commit`, or in the working tree, which may then be edited.

    The copy is named after its source, so saved runs are reused for as long as that is the same.
    """
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, PACKAGE.name)
        if commit is None:
            shutil.copytree(PACKAGE, draft, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            archive = _git("archive", "--format=zip", "--end-of-options", commit, PACKAGE.name)
            zipfile.ZipFile(io.BytesIO(archive)).extractall(scratch)
        sources = set(draft.rglob("*.py")) - set((draft / "bench").rglob("*.py"))
        copy = folder.absolute() / f"pbb_{digest(sources)}"
        return copy if copy.exists() else draft.rename(copy)


def imported(copy: Path) -> Any:
    """Import a copy under the name of its folder."""
    if copy.name not in sys.modules:
        spec = importlib.util.spec_from_file_location(copy.name, copy / "__init__.py")
        assert spec is not None and spec.loader is not None
        sys.modules[copy.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[copy.name])
    return sys.modules[copy.name]
