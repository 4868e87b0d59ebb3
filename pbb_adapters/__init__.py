"""The parameterized Barzilai-Borwein method and its rivals, for the tools you already use."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from ._old_paths import MOVED, OldPaths

if TYPE_CHECKING:
    from .batch.api import minimize_batch
    from .foundation.core.outcome import Status
    from .ipopt.verify import verify
    from .methods.spectral.rules import StepRule
    from .nl.lines import NLError
    from .nl.model import read_nl
    from .nl.solve import solve_nl
    from .scipy.method import Method, abb, abbbon, abbmin, atc, bb1, bb2, bbq, pbb, tbb

__version__ = "0.2.0"

__all__ = [
    "Method",
    "NLError",
    "Status",
    "StepRule",
    "abb",
    "abbbon",
    "abbmin",
    "atc",
    "bb1",
    "bb2",
    "bbq",
    "minimize_batch",
    "pbb",
    "read_nl",
    "solve_nl",
    "tbb",
    "verify",
]

# The names are loaded on first use, so that the command starts before NumPy and SciPy do.
_HOMES = {
    "Status": "foundation.core.outcome",
    "verify": "ipopt.verify",
    "minimize_batch": "batch.api",
    "NLError": "nl.lines",
    "read_nl": "nl.model",
    "solve_nl": "nl.solve",
    "StepRule": "methods.spectral.rules",
}

sys.meta_path.insert(0, OldPaths())


def __getattr__(name: str) -> Any:
    if name in __all__:
        home = importlib.import_module(f".{_HOMES.get(name, 'scipy.method')}", __name__)
        globals()[name] = getattr(home, name)
    elif name in ("scipy", "nl", "ipopt", *MOVED):
        for module in ("ipopt.verify", "scipy.method", name):
            importlib.import_module(f".{module}", __name__)
    if name not in globals():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
