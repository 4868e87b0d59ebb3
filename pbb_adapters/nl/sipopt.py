"""sIPOPT's suffixes: parametric sensitivities, and the reduced Hessian."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.program import Program
from ..foundation.core.vectors import Index, Vector
from ..foundation.options.fields import Options
from ..solver.monitor import Log
from ..solver.sensitivity import Sensitivity
from .model import NLModel

#: The kinds of a suffix, as AMPL numbers them.
OF_VARIABLES, OF_ROWS = 0, 1
#: The values of each suffix, by its kind and name.
Suffixes = dict[tuple[int, str], Vector]


def _marked(model: NLModel, kind: int, name: str, option: str) -> Index:
    """Return the members that a suffix marks, in the order of its numbers."""
    values = model._suffixes.get((kind, name), np.zeros(0))
    if not (marked := np.flatnonzero(values)).size:
        what = "constraints" if kind == OF_ROWS else "variables"
        raise ValueError(f"option {option} needs the suffix {name}, to number some {what} from 1")
    return marked[np.argsort(values[marked], kind="stable")]


class Request:
    """What the options and the suffixes ask for. It is checked before the solve."""

    def __init__(self, model: NLModel, options: Options) -> None:
        self._model, self._options, ipopt = model, options, options.ipopt
        #: For each step, the parameters' rows, their variables, and the new values of those.
        self._steps: list[tuple[Index, Index, Vector]] = []
        self._independent = np.arange(0)
        for step in range(1, 1 + ipopt.n_sens_steps) if ipopt and ipopt.run_sens else ():
            rows = _marked(model, OF_ROWS, "sens_init_constr", "run_sens")
            variables = _marked(model, OF_VARIABLES, f"sens_state_{step}", "run_sens")
            if variables.size != rows.size:
                raise ValueError(
                    f"sens_state_{step} marks {variables.size} parameters, but sens_init_constr "
                    f"{rows.size} constraints; each parameter needs one that sets it"
                )
            values = model._suffixes.get((OF_VARIABLES, f"sens_state_value_{step}"), 0 * model.x0)
            self._steps.append((rows, variables, values[variables]))
        if ipopt and ipopt.compute_red_hessian:
            self._independent = _marked(model, OF_VARIABLES, "red_hessian", "compute_red_hessian")

    def answer(self, program: Program, result: OptimizeResult, log: Log) -> None:
        """Add `suffixes` and `red_hessian` to the result, and any doubts to its message."""
        ipopt = self._options.ipopt
        if ipopt is None or not (self._steps or self._independent.size):
            return
        if not result.success or result.criterion == "kink":
            result.message += " There are no sensitivities without a smooth solution."
            return
        with np.errstate(all="ignore"):
            found = Sensitivity(program, self._options, result)
            if found.is_usable:
                result.suffixes = self._suffixes(found, result, ipopt.sens_boundcheck)
            if found.is_usable and self._independent.size:
                result.red_hessian = found.inverse_reduced_hessian(self._independent)
        lines = [*(notes := list(dict.fromkeys(found.notes)))]
        if "red_hessian" in result:
            lines += _as_sipopt_prints(result.red_hessian, ipopt.rh_eigendecomp)
        result.message = " ".join([result.message, *notes])
        result.doubts = " ".join(notes)
        for line in lines if self._options.disp else ():
            log(line)

    def _suffixes(self, found: Sensitivity, result: OptimizeResult, hold_bounds: bool) -> Suffixes:
        suffixes: Suffixes = {}
        for step, (rows, variables, values) in enumerate(self._steps, 1):
            move = np.zeros(result.x.size)
            move[variables] = values - result.x[variables]
            changes = np.zeros(result.duals.size)
            changes[rows] = (self._model.jacobian(result.x) @ move)[rows]
            if (moved := found.moved(changes, hold_bounds)) is not None:
                name, costs = f"sens_sol_state_{step}", moved.reduced_costs
                is_lower = moved.x - self._model.lower <= self._model.upper - moved.x
                suffixes[OF_VARIABLES, name], suffixes[OF_ROWS, name] = moved[:2]
                suffixes[OF_VARIABLES, f"{name}_z_L"] = np.where(is_lower, costs, 0.0)
                suffixes[OF_VARIABLES, f"{name}_z_U"] = np.where(is_lower, 0.0, -costs)
        return suffixes


def _as_sipopt_prints(matrix: Vector, with_eigenvalues: bool) -> list[str]:
    """Return the lines from which scripts read the matrix, which has no suffix."""
    n, name = len(matrix), "RedHessian unscaled"
    lines = ["", f'DenseSymMatrix "{name}" of dimension {n} (only lower triangular part printed):']
    lines += [f"{name}[{i:5d},{j:5d}]={matrix[i, j]:23.16e}" for j in range(n) for i in range(j, n)]
    if with_eigenvalues and np.isfinite(matrix).all():
        name, values = "Eigenvalues of reduced hessian matrix", np.linalg.eigvalsh(matrix)
        lines.append(f'DenseVector "{name}" with {n} elements:')
        lines += [f"{name}[{k:5d}]={value:23.16e}" for k, value in enumerate(values, 1)]
    return lines
