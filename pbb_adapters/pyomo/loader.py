"""A result in terms of the components of a Pyomo model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.core import Suffix
from pyomo.core.expr import replace_expressions, value
from scipy.optimize import OptimizeResult

from ..nl.model import NLModel
from ..nl.sipopt import OF_ROWS
from ..nl.solution import bound_duals
from .translation import logger


class Loader(SolutionLoader):  # type: ignore[misc]
    """Undoes the writer's scaling and presolve, should the user have switched them on."""

    def __init__(self, model: Any, info: Any, translated: NLModel, result: OptimizeResult) -> None:
        self._pyomo_model, self._info = model, info
        variables = rows = objective = 1.0
        if info.scaling:
            variables, rows, objectives = info.scaling
            objective = objectives[0] if objectives else 1.0
        self.objective = result.fun / objective if info.objectives else None
        #: The result in the model's own units.
        self.result = OptimizeResult(result)
        self.result.update(
            x=result.x / variables,
            duals=result.duals * rows / objective,
            reduced_costs=result.reduced_costs * variables / objective,
        )
        #: The covariance if there is one, with the names of its variables; and sIPOPT's matrix.
        self.covariance: dict[str, Any] = {}
        if "covariance" in result:
            chosen = result.get("covariance_indices", np.arange(result.x.size))
            matrix = result.covariance
            if info.scaling:
                units = np.asarray(variables)[chosen]
                matrix = matrix * abs(objective) / units / units[:, None]
            names = [info.variables[index].name for index in chosen]
            self.covariance = {"covariance": matrix, "covariance_variables": names}
        if "red_hessian" in result:
            self.covariance["red_hessian"] = result.red_hessian
        self._bound_duals = bound_duals(translated, self.result)

    def load_import_suffixes(self) -> None:
        super().load_import_suffixes()
        for name, duals in zip(("ipopt_zL_out", "ipopt_zU_out"), self._bound_duals, strict=True):
            suffix = self._pyomo_model.component(name)
            if isinstance(suffix, Suffix) and suffix.active and suffix.import_enabled():
                suffix.clear()
                suffix.update(zip(self._info.variables, duals.tolist(), strict=True))
        self.load_sensitivities()

    def load_sensitivities(self) -> None:
        for (kind, name), values in self.result.get("suffixes", {}).items():
            suffix = self._pyomo_model.component(name)
            if isinstance(suffix, Suffix) and suffix.active and suffix.import_enabled():
                members = self._info.constraints if kind == OF_ROWS else self._info.variables
                suffix.update(zip(members, values.tolist(), strict=True))

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        found = ComponentMap(zip(self._info.variables, self.result.x.tolist(), strict=True))
        if self._info.eliminated_vars:
            by_id = {id(variable): number for variable, number in found.items()}
            for variable, expression in self._info.eliminated_vars:
                found[variable] = by_id[id(variable)] = value(
                    replace_expressions(expression, by_id)
                )
        if vars_to_load is None:
            return found
        # A fixed or unused variable never reached the solver, and keeps its value.
        return ComponentMap((v, found.get(v, v.value)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        self._warn_of_presolve("duals")
        found = dict(zip(self._info.constraints, self.result.duals.tolist(), strict=True))
        return found if cons_to_load is None else {c: found.get(c, 0.0) for c in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        self._warn_of_presolve("reduced costs")
        found = ComponentMap(
            zip(self._info.variables, self.result.reduced_costs.tolist(), strict=True)
        )
        if vars_to_load is None:
            return found
        return ComponentMap((v, found.get(v, 0.0)) for v in vars_to_load)

    def _warn_of_presolve(self, what: str) -> None:
        if self._info.eliminated_vars:
            logger.warning(
                "The %s may be wrong, since presolve removed variables. Set "
                "writer_config.linear_presolve to False.",
                what,
            )


class NoSolution(NoSolutionSolutionLoader):  # type: ignore[misc]
    def load_import_suffixes(self) -> None:
        """Do nothing."""
