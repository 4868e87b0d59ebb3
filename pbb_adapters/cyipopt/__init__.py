"""cyipopt's `Problem`, solved by pbb. It needs neither cyipopt nor a compiler."""

from .callbacks import CyIpoptEvaluationError
from .problem import Problem

__all__ = ["CyIpoptEvaluationError", "Problem"]
