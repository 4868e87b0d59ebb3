"""Benchmarks: the built-in suites, and the same machinery for your own problems and rules."""

from .api import compare, run_suite
from .report import Report
from .store import load_results

__all__ = ["Report", "compare", "load_results", "run_suite"]
