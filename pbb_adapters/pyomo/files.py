"""The files that a script asks to keep. The solve needs none, so a failure is only a warning."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any

from pyomo.common.fileutils import to_legal_filename
from scipy.optimize import OptimizeResult

from ..nl.model import NLModel
from ..nl.solution import check_writable, write_solution
from .translation import logger


def write_model(stem: str, data: bytes, info: Any) -> None:
    """Write the .nl file, and the .row and .col files if the writer has made labels."""
    Path(f"{stem}.nl").write_bytes(data)
    for suffix, names in ((".row", info.row_labels), (".col", info.column_labels)):
        if any(info.column_labels):
            Path(stem + suffix).write_text("".join(f"{name}\n" for name in names), "utf-8")


def keep_solution(name: Any, model: NLModel, result: OptimizeResult) -> bool:
    """Write a .sol file, and return whether that was possible."""
    try:
        check_writable(path := Path(name).resolve())
        write_solution(path, model, result)
    except OSError as error:
        logger.warning("pbb keeps no solution file: %s", error)
        return False
    return True


def keep_in_folder(
    folder: str, model: Any, data: bytes, info: Any, translated: NLModel, result: OptimizeResult
) -> str | None:
    """Write the model and its solution under a new name. Return their path without a suffix."""
    prefix = to_legal_filename(model.name or "model", universal=True)[:100]
    try:
        os.makedirs(folder, exist_ok=True)
        handle, path = tempfile.mkstemp(".nl", prefix, folder)
        os.close(handle)
        write_model(stem := path.removesuffix(".nl"), data, info)
        write_solution(Path(f"{stem}.sol"), translated, result)
    except OSError as error:
        logger.warning("pbb keeps no files in %s: %s", folder, error)
        return None
    return stem
