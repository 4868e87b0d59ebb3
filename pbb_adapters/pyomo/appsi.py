"""The solver class for Pyomo's APPSI interface, with the attributes of its class for IPOPT."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.log import LogStream
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.appsi.base import (
    LegacySolverInterface,
    PersistentSolutionLoader,
    PersistentSolver,
    Results,
    TerminationCondition,
    UpdateConfig,
)
from pyomo.contrib.appsi.solvers.ipopt import IpoptConfig
from pyomo.contrib.solver.common.results import TerminationCondition as NewCondition
from pyomo.core import Constraint, NumericLabeler, Objective, Reals, SymbolMap, TextLabeler, Var

from .solver import PBB
from .translation import logger

_CONDITIONS = {
    NewCondition.convergenceCriteriaSatisfied: TerminationCondition.optimal,
    NewCondition.iterationLimit: TerminationCondition.maxIterations,
    NewCondition.maxTimeLimit: TerminationCondition.maxTimeLimit,
    NewCondition.minStepLength: TerminationCondition.minStepLength,
    NewCondition.unbounded: TerminationCondition.unbounded,
    NewCondition.locallyInfeasible: TerminationCondition.infeasible,
    NewCondition.provenInfeasible: TerminationCondition.infeasible,
    NewCondition.interrupted: TerminationCondition.interrupted,
    NewCondition.error: TerminationCondition.error,
}
#: What the results get beside APPSI's own attributes.
_OF_PBB = ("message", "covariance", "covariance_variables", "red_hessian")


def _pin(variable: Any, is_parameter: bool, undo: contextlib.ExitStack) -> None:
    """Give a fixed variable its value for both bounds, as APPSI disregards those that it has.

    Unless it `is_parameter`, it then goes to the solver, and so gets a reduced cost.
    """
    value, (lower, upper) = variable.value, variable.bounds
    is_inside = (lower is None or lower <= value) and (upper is None or value <= upper)
    if (is_parameter and is_inside) or not math.isfinite(value):
        return
    undo.callback(setattr, variable, "domain", variable.domain)
    variable.domain = Reals  # first, since the bounds that Pyomo gives include the domain's
    for name, pinned in (("lower", value), ("upper", value), ("fixed", is_parameter)):
        undo.callback(setattr, variable, name, getattr(variable, name))
        setattr(variable, name, pinned)


class AppsiPBB(PersistentSolver):  # type: ignore[misc]
    """Translates the model for each solve, so it sees every change without being told.

    Constraints and an objective that were added or removed by hand count where `update_config`
    says not to look for them.
    """

    # Plain attributes take the place of the abstract properties.
    config: Any = None
    update_config: Any = None
    symbol_map: Any = None

    def __init__(self, only_child_vars: bool = False) -> None:
        self.config, self.update_config = IpoptConfig(), UpdateConfig()
        self.ipopt_options: dict[str, Any] = {}
        self._solver, self._stem = PBB(), ""
        self._results: Any = None
        self.set_instance(None)

    def available(self) -> Any:
        return self.Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return self._solver.version()

    has_linear_solver = staticmethod(PBB.has_linear_solver)

    def set_instance(self, model: Any) -> None:
        self._model = model
        self._loader: Any = None
        #: Whether each constraint that was named by hand is in, and a list of such an objective.
        self._constraints: dict[Any, bool] = {}
        self._objective: list[Any] = []
        labeler = TextLabeler() if self.config.symbolic_solver_labels else NumericLabeler("x")
        self.symbol_map = SymbolMap(labeler)

    def add_constraints(self, cons: Sequence[Any]) -> None:
        self._constraints.update(dict.fromkeys(cons, True))

    def remove_constraints(self, cons: Sequence[Any]) -> None:
        self._constraints.update(dict.fromkeys(cons, False))

    def add_block(self, block: Any) -> None:
        self.add_constraints(list(block.component_data_objects(Constraint, active=True)))

    def remove_block(self, block: Any) -> None:
        self.remove_constraints(list(block.component_data_objects(Constraint)))

    def set_objective(self, obj: Any) -> None:
        self._objective = [obj]

    def update_params(self) -> None:
        """Do nothing: each solve reads them."""

    def _reread(self, variables: Any = (), params: Any = ()) -> None:
        """Do nothing: each solve reads them."""

    add_variables = remove_variables = update_variables = add_params = remove_params = _reread

    def _holds(self, component: Any) -> bool:
        """Return whether the component is in the model, or in active blocks within it."""
        block = None if component.parent_component() is None else component.parent_block()
        while block is not None and block is not self._model and block.active:
            block = block.parent_block()
        return block is self._model

    @contextlib.contextmanager
    def _as_told(self) -> Iterator[None]:
        """Switch the model's components on or off as they were named by hand, for one solve."""
        if self.update_config.check_for_new_or_removed_constraints:
            self._constraints.clear()
        if self.update_config.check_for_new_objective:
            self._objective.clear()
        for constraint, active in list(self._constraints.items()):
            if not active and constraint.parent_component() is None:  # it was deleted too
                del self._constraints[constraint]
        wanted = ComponentMap(self._constraints.items())
        for chosen in self._objective:
            wanted.update((f, False) for f in self._model.component_data_objects(Objective))
            wanted.update([] if chosen is None else [(chosen, True)])
        with contextlib.ExitStack() as undo:
            for component, active in wanted.items():
                if active and not self._holds(component):
                    raise ValueError(f"{component.name} was added, but is in no active block")
                if not (whole := component.parent_component()).active:
                    undo.callback(whole.deactivate)  # it becomes active with any of its members
                if active != component.active:
                    undo.callback(component.deactivate if active else component.activate)
                    (component.activate if active else component.deactivate)()
            for variable in self._model.component_data_objects(Var):
                if variable.fixed and variable.value is not None:
                    _pin(variable, self.update_config.treat_fixed_vars_as_params, undo)
            yield

    def solve(self, model: Any, timer: Any = None) -> Any:
        config = self.config
        if model is not self._model:
            self.set_instance(model)
        if self._results is not None:
            self._results.solution_loader.invalidate()
        self._loader, self._stem, folder = None, "", None
        if config.keepfiles and config.filename:
            folder = Path(config.filename).absolute().parent
        elif config.keepfiles:
            folder = Path(TempfileManager.tempdir or tempfile.gettempdir())
        log = LogStream(config.log_level, config.solver_output_logger)
        with self._as_told():
            objective = next(model.component_data_objects(Objective, active=True), None)
            solved = self._solver.solve(
                model,
                options=self.ipopt_options,
                tee=[log, *[sys.stdout] * config.stream_solver],
                time_limit=config.time_limit,
                symbolic_solver_labels=config.symbolic_solver_labels,
                working_dir=folder,
                timer=timer,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )
        self._name_files(solved.extra_info.base_file_name)
        if config.report_timing:
            logger.info("\n%s", solved.timing_info.timer)

        self._results = results = Results()
        results.termination_condition = _CONDITIONS[solved.termination_condition]
        results.solution_loader = PersistentSolutionLoader(self)
        for name in _OF_PBB:
            if name in solved.extra_info:
                setattr(results, name, solved.extra_info[name])
        if objective is not None:
            results.best_objective_bound = -math.inf if objective.is_minimizing() else math.inf
        if results.termination_condition == TerminationCondition.optimal:
            self._loader = solved.solution_loader
            results.best_feasible_objective = solved.incumbent_objective
            if config.load_solution:
                self.load_vars()
                self._loader.load_sensitivities()
        elif config.load_solution:
            raise RuntimeError(
                f"A feasible solution was not found. {solved.extra_info.message} To get the "
                "termination condition instead, set config.load_solution, or the keyword "
                "load_solutions, to False."
            )
        return results

    def _name_files(self, stem: str | None) -> None:
        if stem is None:
            return
        self._stem = self.config.filename or stem
        for suffix in (".nl", ".sol", ".row", ".col"):
            if os.path.exists(stem + suffix):
                os.replace(stem + suffix, self._stem + suffix)
        lines = (f"{name} {value}\n" for name, value in self.ipopt_options.items())
        Path(f"{self._stem}.opt").write_text("".join(lines), "utf-8")

    def nl_filename(self) -> str | None:
        return f"{self._stem}.nl" if self._stem else None

    def sol_filename(self) -> str | None:
        return f"{self._stem}.sol" if self._stem else None

    def options_filename(self) -> str | None:
        return f"{self._stem}.opt" if self._stem else None

    def _solution(self, what: str) -> Any:
        if self._loader is None:
            raise RuntimeError(
                f"Solver does not currently have {what}. Check the termination condition."
            )
        return self._loader

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._solution("a valid solution").get_vars(vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return self._solution("valid duals").get_duals(cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._solution("valid reduced costs").get_reduced_costs(vars_to_load)


class LegacyAppsiPBB(LegacySolverInterface, AppsiPBB):  # type: ignore[misc]
    """``SolverFactory("appsi_pbb")``, and ``"appsi_ipopt"`` while pbb stands in."""

    def solve(self, *arguments: Any, **keywords: Any) -> Any:
        results = super().solve(*arguments, **keywords)
        for name in _OF_PBB:
            if (value := getattr(self._results, name, None)) is not None:
                setattr(results.solver, name, np.asarray(value).tolist())
        return results
