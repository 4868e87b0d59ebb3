"""The solver class for Pyomo's legacy interface: its ASL driver, with the solve in this process.

So files, suffixes, kernel models and results are handled by the same code as for ``asl:pbb``.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import ProblemFormat, SolverResults, SolverStatus, TerminationCondition
from pyomo.solvers.plugins.solvers.ASL import ASL
from scipy.optimize import OptimizeResult

from .. import __version__
from ..core.outcome import Status
from ..core.parsing import settings
from ..nl.model import read_nl
from ..nl.solution import CODES, write_solution
from ..solve import Interrupted
from .loader import Loader
from .running import Run, not_optimal, timed_out
from .solver import PBB
from .translation import logger, read, write

#: What the .sol file cannot tell apart.
_CONDITIONS = {
    Status.NO_PROGRESS: TerminationCondition.minStepLength,
    Status.NOT_FINITE: TerminationCondition.error,
    Status.STOPPED: TerminationCondition.resourceInterrupt,
}
_POSITIONAL = ("tee", "load_solutions", "logfile", "solnfile", "timelimit", "report_timing")


class _Options(ConfigDict):  # type: ignore[misc]
    """``config.solver_options``, with the ways of the `Bunch` that legacy solvers have."""

    __slots__ = ()

    def update(self, values: Any = (), **more: Any) -> None:
        for name, value in {**dict(values), **more}.items():
            self[name] = value

    def pop(self, name: str, *default: Any) -> Any:
        value = self.value().pop(name, *default)
        if name in self:
            del self[name]
        return value


class LegacyPBB(ASL):  # type: ignore[misc]
    """``pyomo.environ.SolverFactory("pbb")``."""

    # What one solve holds between Pyomo's steps.
    _model: Any
    _info: Any
    _translated: Any
    _loader: Any
    _log_file: Any

    def __init__(self, **keywords: Any) -> None:
        for name in ("executable", "validate", "solver_io", "solver"):  # nothing is executed
            keywords.pop(name, None)
        options = {**(keywords.pop("options", None) or {}), **keywords.pop("solver_options", {})}
        name = keywords.pop("name", "pbb")
        self._config, self._during_call = PBB.CONFIG(value=keywords), None
        self._config.solver_options.__class__ = _Options
        super().__init__(type="pbb", name=name)
        self.options.update(options)
        self._capabilities.integer = self._capabilities.sos1 = self._capabilities.sos2 = False

    @property
    def config(self) -> Any:
        return self._config

    @config.setter
    def config(self, values: Any) -> None:
        self._config.set_value(values)

    @property
    def options(self) -> Any:
        return self._config.solver_options if self._during_call is None else self._during_call

    @options.setter
    def options(self, values: Any) -> None:
        if self._during_call is not None:  # Pyomo swaps in a copy for the length of a solve
            self._during_call = values
        elif values is not self._config.solver_options:
            self._config.solver_options.set_value(dict(values))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), self._config.value() | {"tee": False, "timer": None}

    def __setstate__(self, values: Mapping[str, Any]) -> None:
        self.config = {name: value for name, value in values.items() if value is not None}

    def set_options(self, options: Any) -> None:
        """Take text or a dict, as legacy solvers do; or a `ConfigDict` of keywords for `config`."""
        if isinstance(options, ConfigDict):
            options = {name: value for name, value in options.value().items() if value is not None}
            options = options.get("options", options.get("solver_options", options))
        super().set_options(settings(options) if isinstance(options, str) else options)

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def executable(self) -> str:
        return sys.executable

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        """Do nothing, so that a script may still name its own solver's executable."""

    def version(self) -> tuple[int, ...]:
        return PBB().version()

    def solve(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
        """Solve a model, a block, a kernel model or an .nl file."""
        started = perf_counter()
        keywords = {**dict(zip(_POSITIONAL, arguments, strict=False)), **keywords}
        keywords = {name: value for name, value in keywords.items() if value is not None}
        for name in ("warmstart", "solver_io", "solnfile"):  # the model's values are the start
            keywords.pop(name, None)
        keywords["suffixes"] = list(keywords.get("suffixes", ()))  # Pyomo appends to it
        if not isinstance(model, str | IBlock) and not model.is_constructed():
            write(model)  # which says what to do
        self.config.writer_config.set_value(
            {**self.config.writer_config.value(), **keywords.pop("writer_config", {})}
        )
        strict = keywords.pop("raise_exception_on_nonoptimal_result", False)
        layers = [{"maxtime": keywords["timelimit"]} if "timelimit" in keywords else {}]
        layers += [settings(keywords.pop("options_string", ""))]
        layers += [dict(keywords.pop(name, {})) for name in ("options", "solver_options")]
        self._run, self._during_call = Run(self.config, *layers), Bunch()
        self._interrupt: KeyboardInterrupt | None = None
        self._open = False
        try:
            results = super().solve(model, **keywords)
        except InfeasibleConstraintException as error:
            results = _infeasible(f"Infeasible: {error}")
        finally:
            if self._open:  # an error has skipped Pyomo's own tidying up
                TempfileManager.pop(remove=not self._keepfiles)
            self._during_call = self._model = self._loader = self._info = self._translated = None
        if self._interrupt is not None:
            raise self._interrupt
        results.timing_info = {"wall_time": perf_counter() - started}
        if results.solver.termination_condition != TerminationCondition.optimal:
            if strict:
                raise not_optimal(results.solver.message)
            if keywords.get("load_solutions", True):
                logger.warning("pbb did not solve the model. %s", results.solver.message)
        return results

    def _presolve(self, *arguments: Any, **keywords: Any) -> None:
        self._open = True
        super(ASL, self)._presolve(*arguments, **keywords)  # ASL's own is for complementarity

    def _convert_problem(self, arguments: Any, *formats: Any, **keywords: Any) -> tuple[Any, ...]:
        self._model = model = arguments[0]
        if isinstance(model, str):
            self._translated, self._info = read_nl(model), None
            return (model,), ProblemFormat.nl, None
        config = self.config.writer_config(keywords)
        data, info = write(model, config=config)
        self._translated, self._info = read(data, info), info
        path = Path(TempfileManager.create_tempfile(suffix=".pyomo.nl"))
        if self._keepfiles:
            path.write_bytes(data)
            for suffix, names in ((".row", info.row_labels), (".col", info.column_labels)):
                if config.symbolic_solver_labels:
                    path.with_suffix(suffix).write_text(
                        "".join(f"{name}\n" for name in names), "utf-8"
                    )
        return (str(path),), ProblemFormat.nl, _register_symbols(model, info)

    def create_command_line(self, executable: str, problem_files: Any) -> Any:
        self._log_file = self._log_file or TempfileManager.create_tempfile(suffix="_pbb.log")
        self._soln_file = self._results_file = str(Path(problem_files[0]).with_suffix(".sol"))
        return Bunch(cmd=["pbb", problem_files[0], "-AMPL"], log_file=self._log_file)

    def _execute_command(self, command: Any) -> tuple[int, str]:
        run, model, started = self._run, self._translated, perf_counter()
        try:
            result = run.solve(model, [sys.stdout] * (self._tee or run.shown), logged=True)
        except Interrupted as interrupt:
            result, self._interrupt = interrupt.result, interrupt
        self._last_solve_time = perf_counter() - started
        self._loader = self._info and Loader(self._model, self._info, model, result)
        self._result = self._loader.result if self._loader else result
        # Pyomo drops the point of a failure, so for a stall the file reports a limit.
        status = Status.BUDGET_SPENT if result.status == Status.NO_PROGRESS else result.status
        written = OptimizeResult(self._result, status=status)
        write_solution(Path(self._soln_file), model, f"pbb {__version__}", written)
        return 0, run.log.encode("ascii", "backslashreplace").decode()

    def _postsolve(self) -> Any:
        results, result = super(ASL, self)._postsolve(), self._result
        self._open = False
        solver, problem = results.solver, results.problem
        solver.name, solver.message = self.name, result.message
        solver.termination_condition = _CONDITIONS.get(result.status, solver.termination_condition)
        if timed_out(result):
            solver.termination_condition = TerminationCondition.maxTimeLimit
        solver.termination_message = str(solver.termination_condition)
        if result.status == Status.NO_PROGRESS:
            solver.id = CODES[Status.NO_PROGRESS]
        self._load_solutions &= result.status != Status.NOT_FINITE  # or Pyomo would raise
        if self._loader and len(results.solution):
            for index, value in enumerate(self._loader.get_vars().values()):
                results.solution(0).variable.setdefault(f"v{index}", {"Value": value})
            problem.sense = "maximize" if self._translated.maximize else "minimize"
            if (
                self._loader.objective is not None
                and result.constr_violation <= self._run.options.ctol
            ):
                side = "lower_bound" if self._translated.maximize else "upper_bound"
                setattr(problem, side, self._loader.objective)
        return results


def _register_symbols(model: Any, info: Any) -> int:
    """Tell the model what the names in the .sol file mean, as its own `write` would."""
    symbols = SymbolMap()
    variables = [*info.variables, *(variable for variable, _ in info.eliminated_vars)]
    for letter, components in (("v", variables), ("c", info.constraints), ("o", info.objectives)):
        symbols.addSymbols((item, f"{letter}{index}") for index, item in enumerate(components))
    if isinstance(model, IBlock):
        setattr(model, "._symbol_maps", {id(symbols): symbols})
    else:
        if not hasattr(model, "solutions"):
            model.solutions = ModelSolutions(model)
        model.solutions.add_symbol_map(symbols)
    return id(symbols)


def _infeasible(message: str) -> Any:
    results = SolverResults()
    results.solver.status, results.solver.message = SolverStatus.warning, message
    results.solver.termination_condition = TerminationCondition.infeasible
    return results
