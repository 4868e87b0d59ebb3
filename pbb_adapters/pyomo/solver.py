"""The solver class for Pyomo's new interface."""

from __future__ import annotations

import datetime
import math
import sys
from time import perf_counter
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoSolutionError
from pyomo.core.kernel.block import IBlock
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy.optimize import OptimizeResult

from .. import __version__
from ..foundation.core.outcome import Status
from ..foundation.options.fields import Options
from ..solver.driver import Interrupted
from .files import keep_in_folder
from .ipopt_fields import add_ipopt_fields
from .loader import Loader, NoSolution
from .memory import Memory
from .running import Run, condition, not_optimal, timed
from .translation import WRITER_DEFAULTS, logger, read, write

_EXTRA_INFO = {"nfev", "metric_steps", "newton_steps", "optimality", "constr_violation"}


class Config(SolverConfig):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("rule", ConfigValue(description="The step rule, as in solver_options."))
        self.declare("executable", ConfigValue(description="Ignored: nothing is executed."))
        writer = self.declare("writer_config", NLWriter.CONFIG())
        for name, default in WRITER_DEFAULTS.items():
            writer.get(name).set_default_value(default)
        writer.reset()


class PBB(SolverBase):  # type: ignore[misc]
    """Solves smooth continuous models in this process. Options go in ``solver_options``."""

    CONFIG = Config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._memory = Memory()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    @staticmethod
    def has_linear_solver(name: str) -> bool:
        """Return True, to scripts for IPOPT: the option ``linear_solver`` may have any value."""
        return True

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve `model`. Keywords override `config`; ``options`` means ``solver_options``."""
        started = perf_counter()
        if isinstance(model, IBlock):
            raise TypeError('for a kernel model, use pyomo.kernel.SolverFactory("pbb")')
        given = keywords.pop("options", None) or {}
        if "rule" in keywords:
            given = {"rule": keywords["rule"], **given}
        config = self.config(value=keywords, preserve_implicit=True)
        run = Run(config, self._memory, options=given)

        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        timing = results.timing_info
        timing.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        timing.timer = config.timer = config.timer or HierarchicalTimer()
        results.extra_info.update({"iteration_count": 0, "base_file_name": None})
        StaleFlagManager.mark_all_as_stale()
        try:
            with timed(timing.timer, "translate"):
                labels = {"symbolic_solver_labels": True} if config.symbolic_solver_labels else {}
                data, info = write(model, config=config.writer_config, **labels)
                translated = read(data, info)
        except InfeasibleConstraintException as error:
            results.termination_condition = TerminationCondition.provenInfeasible
            results.extra_info.message = f"Infeasible: {error}"
            results.solution_loader = NoSolution(model, results.extra_info.message)
        else:
            streams = config.tee or [sys.stdout] * run.shown
            solving = perf_counter()
            try:
                with timed(timing.timer, "solve"):
                    result = run.solve(translated, info, streams, history=True)
            except Interrupted as interrupt:
                if config.load_solutions:
                    Loader(model, info, translated, interrupt.result).load_vars()
                raise
            seconds = perf_counter() - solving
            _describe(results, result, run.options)
            _attach(results, model, loader := Loader(model, info, translated, result), result)
            for name, value in loader.covariance.items():
                results.extra_info.declare(name, ConfigValue(value))
            results.solver_log = run.log or result.message
            add_ipopt_fields(results.extra_info, translated, result)
            timing["IPOPT"] = seconds
            if config.working_dir:
                results.extra_info.base_file_name = keep_in_folder(
                    config.working_dir, model, data, info, translated, result
                )
        results.extra_info.solver_message = results.extra_info.message
        timing.wall_time = perf_counter() - started
        self._conclude(results, config)
        return results

    def _conclude(self, results: Any, config: Any) -> None:
        message = results.extra_info.message
        if results.solution_status != SolutionStatus.optimal:
            if config.raise_exception_on_nonoptimal_result:
                raise not_optimal(message)
            if config.load_solutions:
                logger.warning("pbb did not solve the model. %s", message)
        if config.load_solutions and results.solution_status == SolutionStatus.noSolution:
            raise NoSolutionError(message)
        if config.load_solutions:
            results.solution_loader.load_solution()


def _describe(results: Any, result: OptimizeResult, options: Options) -> None:
    results.termination_condition = condition(result)
    if result.success:
        results.solution_status = SolutionStatus.optimal
    elif result.status != Status.UNBOUNDED and math.isfinite(result.optimality):
        feasible = result.constr_violation <= options.ctol and result.status != Status.INFEASIBLE
        results.solution_status = SolutionStatus.feasible if feasible else SolutionStatus.infeasible
    results.extra_info.message = result.message
    results.extra_info.iteration_count = result.nit
    for name in result.keys() & _EXTRA_INFO:
        results.extra_info[name] = result[name]
    if options.history:
        results.extra_info.declare("history", ConfigValue(result.history))


def _attach(results: Any, model: Any, loader: Loader, result: OptimizeResult) -> None:
    if results.solution_status == SolutionStatus.noSolution:
        results.solution_loader = NoSolution(model, result.message)
        return
    results.solution_loader = loader
    if results.solution_status != SolutionStatus.infeasible:
        results.incumbent_objective = loader.objective
