"""The solver class for Pyomo's legacy interface."""

from __future__ import annotations

import contextlib
import math
import sys
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper

from ..core.parsing import settings
from .solver import PBB


class _Recording(PBB):
    """The part of the legacy class that comes after Pyomo's wrapper in its method order."""

    _call_options: dict[str, Any]

    def solve(self, model: Any, **keywords: Any) -> Any:
        self._results = super().solve(model, options=self._call_options)
        results = self._results
        # The wrapper hands a solution back only if it has an objective value.
        if results.solution_loader.get_number_of_solutions() and not self.config.load_solutions:
            known = results.incumbent_objective
            results.incumbent_objective = math.nan if known is None else known
        return results

    def _nothing_to_load(self, message: str) -> None:
        """Return the termination condition, as legacy solvers do, rather than raise."""


class LegacyPBB(LegacySolverWrapper, _Recording):  # type: ignore[misc]
    """``pyomo.environ.SolverFactory("pbb")``.

    Pyomo's wrapper would keep the options and time limit of one call for all later ones, drop
    the solver's message, and refuse some keywords. The ``pbb`` executable does none of that,
    and both must behave alike.
    """

    def solve(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
        limit, logfile = keywords.pop("timelimit", None), keywords.pop("logfile", None)
        self._call_options = {
            **({} if limit is None else {"maxtime": limit}),
            **settings(keywords.pop("options_string", "")),
            **(keywords.pop("options", None) or {}),
            **(keywords.pop("solver_options", None) or {}),
        }
        # The model's own values are always the start, and its import suffixes are always filled.
        for name in ("warmstart", "suffixes"):
            keywords.pop(name, None)
        with contextlib.ExitStack() as stack:
            if logfile is not None:
                log = stack.enter_context(open(logfile, "w", encoding="utf-8"))
                keywords["tee"] = [log, *([sys.stdout] if keywords.get("tee") else [])]
                stack.callback(setattr, self.config, "tee", False)
            legacy = super().solve(model, *arguments, **keywords)
        legacy.solver.message = self.__dict__.pop("_results").extra_info.message
        return legacy
