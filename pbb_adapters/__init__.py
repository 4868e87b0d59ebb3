"""The parameterized Barzilai-Borwein method and its rivals, for the tools you already use."""

from .core.outcome import Status
from .ipopt.verify import verify
from .nl.lines import NLError
from .nl.model import read_nl
from .nl.solve import solve_nl
from .scipy.method import Method, abb, abbbon, abbmin, atc, bb1, bb2, bbq, pbb, tbb
from .spectral.rules import StepRule

__version__ = "0.1.0"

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
    "pbb",
    "read_nl",
    "solve_nl",
    "tbb",
    "verify",
]
