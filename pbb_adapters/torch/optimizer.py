"""The driver behind the interface of `torch.optim.LBFGS`."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.optimize import Bounds, OptimizeResult

from ..core import parsing
from ..core.state import Arrays, Ledger
from ..scipy.arguments import Arguments
from ..solver.driver import solve
from ..solver.start import state_of
from .flat import FlatParameters, limits
from .loss import Loss
from .rest import Rest, at_rest

#: The default memory is this many entries over the count of parameters, within the range below.
_ENTRIES = 2_500_000
_FEWEST_PAIRS, _MOST_PAIRS = 100, 300
#: Its place in a state dict. In ``state``, PyTorch would cast it to the type of the parameters.
_KEY = "pbb"
#: The attributes that a copy keeps, beside those of every optimiser.
_OWN = ("result", "_learned", "_rest")
#: The settings that hold for the whole solve, and so cannot differ between groups.
_SHARED = ("max_iter", "max_eval", "tolerance_grad", "history_size", "maximize")


class PBB(torch.optim.Optimizer):  # type: ignore[misc]
    """Minimises a deterministic loss. Use it as you would `torch.optim.LBFGS`.

    Parameters
    ----------
    params
        Tensors, or groups of them. A group may have ``bounds`` of its own.
    max_iter, max_eval
        The most iterations, and calls of the closure, in one `step`. The default of `max_eval` is
        1.25 times `max_iter`.
    tolerance_grad
        The max-norm of the projected gradient at which a step ends with success.
    history_size
        The secant pairs to keep: by default from 100 to 300, the more the smaller the model. 0
        gives the paper's plain rule.
    lr, tolerance_change, line_search_fn
        Accepted, without effect. A line search always sets the length of a step.
    bounds
        ``(lower, upper)``. Each is None, a number, or a tensor that broadcasts to each parameter.

    Attributes
    ----------
    result
        The `OptimizeResult` of the last step, with its verdict; None before the first.
    """

    def __init__(
        self,
        params: Any,
        lr: float | torch.Tensor = 1,
        max_iter: int = 20,
        max_eval: int | None = None,
        tolerance_grad: float = 1e-7,
        tolerance_change: float = 1e-9,
        history_size: int | None = None,
        line_search_fn: str | None = None,
        *,
        maximize: bool = False,
        bounds: Any = None,
    ) -> None:
        defaults = {
            "lr": lr,
            "max_iter": max_iter,
            "max_eval": max_eval,
            "tolerance_grad": tolerance_grad,
            "tolerance_change": tolerance_change,
            "history_size": history_size,
            "line_search_fn": line_search_fn,
            "maximize": maximize,
            "bounds": bounds,
        }
        super().__init__(params, defaults)
        self._settings(0)
        self.result: OptimizeResult | None = None
        self._learned: Arrays = {}
        self._rest = Rest()

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        super().add_param_group(param_group)
        group = self.param_groups[-1]
        try:
            parsing.number("lr", group["lr"], least=0)
            if group["line_search_fn"] is not None:
                parsing.choice("line_search_fn", group["line_search_fn"], ["strong_wolfe"])
            for parameter in group["params"] if group["bounds"] is not None else ():
                limits(group["bounds"], parameter)
            if group.get("weight_decay"):
                raise ValueError("PBB has no weight_decay: add the penalty to the loss")
        except ValueError:
            self.param_groups.pop()
            raise
        if group["bounds"] is not None:  # NumPy's types would not load with weights_only
            group["bounds"] = tuple(
                torch.tensor(np.array(side)) if isinstance(side, np.ndarray | np.generic) else side
                for side in group["bounds"]
            )

    def _settings(self, n: int) -> tuple[dict[str, Any], int]:
        """Return the solver's options for `n` variables, and `max_eval`."""
        first = self.param_groups[0]
        for name in _SHARED:
            if any(group[name] != first[name] for group in self.param_groups):
                raise ValueError(f"{name} must be the same in all parameter groups")
        maxiter = parsing.count("max_iter", first["max_iter"])
        most, pairs = first["max_eval"], first["history_size"]
        usual = min(max(_ENTRIES // max(n, 1), _FEWEST_PAIRS), _MOST_PAIRS)
        options = {
            "maxiter": maxiter,
            "gtol": max(parsing.number("tolerance_grad", first["tolerance_grad"]), 0.0),
            "memory": usual if pairs is None else parsing.count("history_size", pairs),
            "newton": False,  # whose turns are longer than most steps
        }
        return options, maxiter * 5 // 4 if most is None else parsing.count("max_eval", most)

    def step(self, closure: Callable[[], Any]) -> Any:
        """Iterate, and leave the parameters at the best point. Return the loss at the start.

        `closure` clears the gradients, computes the loss, calls its ``backward`` and returns it.
        """
        flat = FlatParameters(self.param_groups)
        if not flat.size:
            with torch.enable_grad():
                return closure()
        (options, max_eval), start, sides = self._settings(flat.size), flat.read(), flat.bounds()
        if not np.isfinite(start).all():
            raise ValueError("a parameter is NaN or infinite before the step")
        if np.size(self._learned.get("best/x", ())) == flat.size:
            options["warm_start"] = Ledger(self._learned)
        sign = -1.0 if self.param_groups[0]["maximize"] else 1.0
        loss = Loss(closure, flat, start, sign, max_eval)
        self._rest.begin(start, sides, (max_eval, options["maxiter"], options["gtol"]))
        if self._rest.is_due and self.result and loss(start)[0] == self._rest.value:
            self._count(at_rest(self.result))
            return loss.first
        arguments = Arguments(loss, start, jac=True, bounds=sides and Bounds(*sides))
        try:
            result = solve(*arguments.read(options), loss.note_iteration)
        except BaseException:
            flat.write(loss.lowest)
            raise
        flat.write(result.x)
        rounded = flat.read()  # where the next step will start
        self._rest.note(result.fun, rounded, has_tried=loss.calls > 1 or result.success)
        message = re.split(" Raise maxiter| To need less", result.message)[0]
        result.message = message.replace("maxiter", "max_iter").replace("gtol", "tolerance_grad")
        result.update(fun=sign * result.fun, jac=sign * result.jac)
        result.update(nfev=loss.calls, njev=loss.calls)
        flat.write_gradient(result.jac)
        self._learned = state_of(result, flat.size)
        self._learned["best/x"] = rounded
        self._count(result)
        return loss.first

    def _count(self, result: OptimizeResult) -> None:
        """Keep a step's result, and add its counts to those that scripts for LBFGS read."""
        self.result, counts = result, self.state[self.param_groups[0]["params"][0]]
        for name, count in (("n_iter", result.nit), ("func_evals", result.nfev)):
            counts[name] = counts.get(name, 0) + count

    def state_dict(self) -> dict[str, Any]:
        learned = {name: torch.tensor(np.array(value)) for name, value in self._learned.items()}
        return {**super().state_dict(), _KEY: learned}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if not all("bounds" in group for group in state_dict["param_groups"]):
            raise ValueError("this state dict is of another optimiser than PBB")
        super().load_state_dict({name: part for name, part in state_dict.items() if name != _KEY})
        self._learned = {
            name: each.cpu().numpy().copy() for name, each in state_dict.get(_KEY, {}).items()
        }

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), **{name: vars(self)[name] for name in _OWN}}
