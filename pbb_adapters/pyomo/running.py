"""What both of Pyomo's interfaces do with options and with a model."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TextIO

from pyomo.contrib.solver.common.results import TerminationCondition as NewCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from scipy.optimize import OptimizeResult

from ..foundation.core.outcome import Status
from ..foundation.options import parsing
from ..nl.ipopt_options import foreign_names
from ..nl.model import NLModel
from ..nl.option_sources import translate_options
from ..nl.solve import solve_model
from ..nl.transcript import Transcript
from ..solver.configure import parse_options
from .memory import Memory, identity
from .translation import logger

_CONDITIONS = {
    Status.CONVERGED: NewCondition.convergenceCriteriaSatisfied,
    Status.BUDGET_SPENT: NewCondition.iterationLimit,
    Status.NO_PROGRESS: NewCondition.minStepLength,
    Status.NOT_FINITE: NewCondition.error,
    Status.UNBOUNDED: NewCondition.unbounded,
    Status.INFEASIBLE: NewCondition.locallyInfeasible,
    Status.STOPPED: NewCondition.interrupted,
}


def _by_name(option: str, value: Any) -> Any:
    """Put names in the place of the variables that the option `covariance` lists."""
    if option != "covariance":
        return value
    items = (
        [value] if isinstance(value, IndexedComponent_slice) or hasattr(value, "ctype") else value
    )
    if isinstance(items, str) or not isinstance(items, Iterable):
        return value
    names = []
    for item in items:
        for part in item if isinstance(item, IndexedComponent_slice) else [item]:
            members = (
                part.values() if hasattr(part, "ctype") and hasattr(part, "values") else [part]
            )
            names += [each.name if hasattr(each, "ctype") else each for each in members]
    return names


class Run:
    """One solve. Its options are checked at once, before the slow translation of the model."""

    def __init__(
        self, config: Any, memory: Memory, timelimit: Any = None, **keywords: Mapping[str, Any]
    ) -> None:
        """Take the options of the solver's `config`, and then those in `keywords` of the call."""
        self._memory = memory
        sources = {
            "the configuration": {"rule": config.rule},
            "the solver's options": config.solver_options.value(),
            **{f"the call's {keyword}": layer for keyword, layer in keywords.items()},
        }
        layers = [
            {key: _by_name(key, value) for key, value in each.items()} for each in sources.values()
        ]
        self._given = translate_options(*layers, sources=[*sources], time_limit=config.time_limit)
        self.options = parse_options(self._given.options, suggestions=foreign_names())
        if timelimit is not None:  # Pyomo would end IPOPT's process then, whatever its options
            seconds = parsing.number("timelimit", timelimit, least=0)
            self._given.options["maxtime"] = min(seconds, self.options.maxtime)
        #: Whether the log was asked for by name, and so is shown without ``tee``.
        self.shown = self.options.disp and any("disp" in layer for layer in layers)
        self.log = ""
        if self._given.warning:
            logger.warning(self._given.warning)

    def solve(
        self, model: NLModel, info: Any, streams: Sequence[TextIO], **options: Any
    ) -> OptimizeResult:
        """Solve, with a log unless an option says otherwise. A file has no `info`."""
        given, file = {**self._given.options, **options}, self._given.output_file
        ipopt = given["ipopt"]
        if info is not None and info.scaling and (ipopt.run_sens or ipopt.compute_red_hessian):
            raise ValueError("sIPOPT's options need writer_config.scale_model to be False")
        key = None if info is None else identity(info)
        if self._given.warm and key is not None:
            given = {"warm_start": self._memory.recall(key, model), **given}
        logged = given.get("disp") is None or self.options.disp
        given["disp"] = logged or bool(file)
        with Transcript(streams if logged else [], file, self._given.append) as transcript:
            try:
                result = solve_model(model, given, log=transcript)
                if given["disp"]:
                    transcript.close_with(result)
            finally:
                self.log = str(transcript)
        if result.get("doubts"):
            logger.warning(result.doubts)
        if key is not None:
            self._memory.keep(key, model, result)
        return result


def timed_out(result: OptimizeResult) -> bool:
    return bool(result.status == Status.BUDGET_SPENT and "Reached maxtime" in result.message)


def condition(result: OptimizeResult) -> Any:
    """Return the termination condition of Pyomo's new interface."""
    return NewCondition.maxTimeLimit if timed_out(result) else _CONDITIONS[result.status]


@contextlib.contextmanager
def timed(timer: Any, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


def not_optimal(message: str) -> Exception:
    """Return Pyomo's error for a result that is not optimal, with the cause in front."""
    error: Exception = NoOptimalSolutionError()
    error.args = (f"{message} {error}",)
    return error
