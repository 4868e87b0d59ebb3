"""One solve by Pyomo's ASL driver, in which a call to pbb takes the place of the executable.

So files, suffixes, kernel models and results are handled by the same code as for ``asl:pbb``.
"""

from __future__ import annotations

import sys
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.common.enums import ObjectiveSense
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.results import TerminationCondition as NewCondition
from pyomo.core import Constraint, Suffix
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import (
    ProblemFormat,
    SolutionStatus,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)
from pyomo.solvers.plugins.solvers.ASL import ASL
from scipy.optimize import OptimizeResult

from ..foundation.core.outcome import Status
from ..nl.model import read_nl
from ..nl.solution import CODES, write_solution
from ..solver.driver import Interrupted
from .files import keep_in_folder, keep_solution, write_model
from .loader import Loader
from .running import Run, condition, not_optimal, timed, timed_out
from .translation import logger, read, write

#: What the .sol file cannot tell apart.
_CONDITIONS = {
    Status.NO_PROGRESS: TerminationCondition.minStepLength,
    Status.NOT_FINITE: TerminationCondition.error,
    Status.STOPPED: TerminationCondition.resourceInterrupt,
}


class WithoutExecutable(ASL):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        super().__init__(type="pbb", name=name)
        self._capabilities.integer = self._capabilities.sos1 = self._capabilities.sos2 = False

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def executable(self) -> str:
        return sys.executable

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        """Do nothing, so that a script may still name its own solver's executable."""


class InProcess(WithoutExecutable):
    """Pyomo's driver keeps the state of a solve on itself, so each solve has one of its own."""

    _log_file: Any

    def __init__(self, name: str, config: Any, run: Run) -> None:
        super().__init__(name)
        self._config, self._run, self._open = config, run, False
        self._loader: Any = None
        self._data: bytes | None = None
        self._interrupt: KeyboardInterrupt | None = None

    def solve(self, model: Any, **keywords: Any) -> Any:
        self._named = keywords.pop("solnfile", None)
        try:
            results = super().solve(model, **keywords)
        except InfeasibleConstraintException as error:
            results = _infeasible(f"Infeasible: {error}")
        finally:
            if self._open:  # an error has skipped Pyomo's own tidying up
                TempfileManager.pop(remove=not self._keepfiles)
        if self._interrupt is not None:
            raise self._interrupt
        if results.solver.termination_condition != TerminationCondition.optimal:
            if self._config.raise_exception_on_nonoptimal_result:
                raise not_optimal(results.solver.message)
            if keywords.get("load_solutions", True):
                logger.warning("pbb did not solve the model. %s", results.solver.message)
        if self._loader and self._loaded and not isinstance(model, IBlock):
            _complete_suffixes(model, self._loader)
        return results

    def _presolve(self, *arguments: Any, **keywords: Any) -> None:
        self._open = True
        super(ASL, self)._presolve(*arguments, **keywords)  # ASL's own is for complementarity

    def _convert_problem(self, arguments: Any, *formats: Any, **keywords: Any) -> tuple[Any, ...]:
        self._model = model = arguments[0]
        if isinstance(model, str):
            self._translated, self._info = read_nl(model), None
            return (model,), ProblemFormat.nl, None
        config = self._config.writer_config(keywords)
        with timed(self._config.timer, "translate"):
            data, info = write(model, config=config)
            self._translated, self._info = read(data, info), info
        self._data = data if self._config.working_dir else None
        path = Path(TempfileManager.create_tempfile(suffix=".pyomo.nl"))
        if self._keepfiles:
            write_model(str(path.with_suffix("")), data, info)
        return (str(path),), ProblemFormat.nl, _register_symbols(model, info)

    def create_command_line(self, executable: str, problem_files: Any) -> Any:
        self._log_file = self._log_file or TempfileManager.create_tempfile(suffix="_pbb.log")
        solution = Path(problem_files[0]).with_suffix(".sol")
        if self._info is None and not self._keepfiles:  # Pyomo would delete the user's own
            solution = Path(TempfileManager.create_tempfile(suffix=".sol"))
        self._soln_file = self._results_file = str(solution)
        return Bunch(cmd=["pbb", problem_files[0], "-AMPL"], log_file=self._log_file)

    def _execute_command(self, command: Any) -> tuple[int, str]:
        run, model, started = self._run, self._translated, perf_counter()
        try:
            with timed(self._config.timer, "solve"):
                result = run.solve(model, self._info, self._config.tee or [sys.stdout] * run.shown)
        except Interrupted as interrupt:
            result, self._interrupt = interrupt.result, interrupt
        self._last_solve_time = perf_counter() - started
        self._loader = self._info and Loader(self._model, self._info, model, result)
        self._result = self._loader.result if self._loader else result
        # Pyomo drops the point of a failure, so for a stall the file reports a limit.
        status = Status.BUDGET_SPENT if result.status == Status.NO_PROGRESS else result.status
        written = OptimizeResult(self._result, status=status)
        write_solution(Path(self._soln_file), model, written)
        if self._data is not None:
            keep_in_folder(
                self._config.working_dir, self._model, self._data, self._info, model, result
            )
        return 0, run.log.encode("ascii", "backslashreplace").decode()

    def _postsolve(self) -> Any:
        results, result = super(ASL, self)._postsolve(), self._result
        self._open = False
        # Only now, since Pyomo has deleted its own file, which might have had that name.
        if self._named and keep_solution(self._named, self._translated, result):
            self._soln_file = str(self._named)
        solver = results.solver
        solver.name, solver.message = self.name, result.message
        solver.termination_condition = _CONDITIONS.get(result.status, solver.termination_condition)
        for name, value in self._loader.covariance.items() if self._loader else ():
            setattr(solver, name, np.asarray(value).tolist())  # Pyomo cannot print an array
        if timed_out(result):
            solver.termination_condition = TerminationCondition.maxTimeLimit
        solver.termination_message = str(condition(result))
        if result.status == Status.NO_PROGRESS:
            solver.id = CODES[Status.NO_PROGRESS]
        self._load_solutions &= result.status != Status.NOT_FINITE  # or Pyomo would raise
        if self._config.raise_exception_on_nonoptimal_result and self._interrupt is None:
            self._load_solutions &= result.success
        self._loaded = self._load_solutions and len(results.solution) > 0
        if self._loader and len(results.solution):
            self._complete(results.problem, results.solution(0))
        return results

    def _complete(self, problem: Any, solution: Any) -> None:
        """Add what the .sol file does not hold."""
        result, maximize = self._result, self._translated.maximize
        for index, value in enumerate(self._loader.get_vars().values()):
            entry = solution.variable.setdefault(f"v{index}", {"Value": value})
            if "rc" in entry and not self._load_solutions:
                entry["Rc"] = entry["rc"]  # as Pyomo's other interfaces spell it
        if result.status == Status.NO_PROGRESS:
            solution.status, solution.status_description = SolutionStatus.other, result.message
        problem.sense = ObjectiveSense.maximize if maximize else ObjectiveSense.minimize
        if self._loader.objective is not None and result.constr_violation <= self._run.options.ctol:
            setattr(problem, "lower_bound" if maximize else "upper_bound", self._loader.objective)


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


def _complete_suffixes(model: Any, loader: Loader) -> None:
    """Fill the suffixes of sub-blocks too, and give constant constraints their dual of 0."""
    loader.load_import_suffixes()
    duals = model.component("dual")
    if isinstance(duals, Suffix) and duals.active and duals.import_enabled():
        for constraint in model.component_data_objects(Constraint, active=True):
            duals.setdefault(constraint, 0.0)


def _infeasible(message: str) -> Any:
    results = SolverResults()
    results.solver.status, results.solver.message = SolverStatus.warning, message
    results.solver.termination_condition = TerminationCondition.infeasible
    results.solver.termination_message = str(NewCondition.provenInfeasible)
    return results
