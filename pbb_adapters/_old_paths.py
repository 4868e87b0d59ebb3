"""The module paths of earlier releases, which pickles and users' scripts name."""

from __future__ import annotations

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Each old module or package, and its place now. The longest match counts.
MOVED = {
    "core": "foundation.core",
    "options": "foundation.options",
    "regions": "foundation.regions",
    "linalg": "foundation.linalg",
    "problem": "foundation.problem",
    "derivatives": "foundation.derivatives",
    "spectral": "methods.spectral",
    "newton": "methods.newton",
    "sqp": "methods.sqp",
    "interior": "methods.interior",
    "lagrangian": "methods.lagrangian",
    "judge": "solver.judge",
    "any_problem": "tooling.target",
    "text_output": "tooling.text_output",
}


class OldPaths:
    """An import hook that gives the very module of the new place, so no class exists twice."""

    def _new_name(self, name: str) -> str | None:
        package, _, path = name.partition(".")
        if package != __package__:
            return None
        old = max((old for old in MOVED if f"{path}.".startswith(f"{old}.")), key=len, default=None)
        return None if old is None else f"{package}.{MOVED[old]}{path.removeprefix(old)}"

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        new_name = self._new_name(name)
        spec = new_name and importlib.util.find_spec(new_name)
        return ModuleSpec(name, self, origin=spec.origin) if spec else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(self._new_name(module.__name__)))
