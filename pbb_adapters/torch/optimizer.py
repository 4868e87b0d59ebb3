"""The driver behind the interface of `torch.optim.LBFGS`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.optimize import Bounds, OptimizeResult

from ..foundation.core.state import State
from ..methods.spectral.inverse_hessian import InverseHessian
from ..scipy.arguments import Arguments
from ..solver.start import state_of
from . import faults, saved, settings
from .counters import CountedClosure
from .flat import FlatParameters
from .loss import Loss
from .rest import Rest, at_rest
from .variables import Variables

#: The attributes that a copy keeps, beside those of every optimiser.
_OWN = ("result", "_rest", "_default_history", "_loaded_max_eval")


class PBB(torch.optim.LBFGS):  # type: ignore[misc]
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
        self.result: OptimizeResult | None = None
        self._rest = Rest()
        #: The `history_size` that was last filled in. It follows the count of variables.
        self._default_history: int | None = None
        #: The `max_eval` of the last state dict, if that was only a default.
        self._loaded_max_eval: int | None = None
        torch.optim.Optimizer.__init__(self, params, defaults)  # LBFGS would refuse groups
        self._params, self._numel_cache = self.param_groups[0]["params"], None  # as in LBFGS
        settings.read(self.param_groups)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        if self.param_groups and isinstance(param_group, dict):
            for name in ("max_eval", "history_size"):  # whose defaults depend on the others
                if param_group.get(name) is None:
                    param_group[name] = self.param_groups[0][name]
        super().add_param_group(param_group)
        try:
            settings.admit(self.param_groups[-1])
            self._fill_in_defaults()
        except ValueError:
            self.param_groups.pop()
            raise

    def _fill_in_defaults(self, n: int | None = None) -> None:
        if n is None:
            n = sum(p.numel() for p in Variables(self.param_groups, {}).with_bounds())
        groups = [self.defaults, *self.param_groups]
        self._default_history = settings.fill_in(groups, n, self._default_history)

    def _whole_state(self) -> dict[str, Any]:
        """Return the state of the solve. As in LBFGS, it is that of the first parameter."""
        first = next((p for group in self.param_groups for p in group["params"]), None)
        return {} if first is None else self.state[first]

    def step(self, closure: Callable[[], Any]) -> Any:
        """Iterate, and leave the parameters at the best point. Return the loss at the start.

        `closure` clears the gradients, computes the loss, calls its ``backward`` and returns it.
        """
        state = self._whole_state()
        counted, variables = CountedClosure(closure, state), Variables(self.param_groups, state)
        if not state["n_iter"]:
            state.pop(saved.LEARNED, None)
        if saved.LEARNED not in state:
            self._rest = Rest()
        if any(group["bounds"] is not None for group in self.param_groups):
            FlatParameters(variables.with_bounds()).move_within_bounds()
        # Only a call shows the shapes of lazy modules, and the gradients that are set by hand.
        first = counted()
        variables.look_again()
        flat = FlatParameters(variables.with_bounds())
        if not flat.has_gradient():
            faults.warn(faults.NO_GRADIENT)
        if not flat.size:
            counted.close(is_optimal=True)
            return first
        result = self._descend(counted, flat, first, state)
        while variables.look_again() and counted.may_go_on:
            returned = counted()
            result = self._descend(
                counted, FlatParameters(variables.with_bounds()), returned, state
            )
        result.update(nit=counted.begun, nfev=counted.calls, njev=counted.calls)
        self.result = result
        counted.close(result.success)
        return first

    def _descend(
        self, counted: CountedClosure, flat: FlatParameters, returned: Any, state: dict[str, Any]
    ) -> OptimizeResult:
        """Solve from the present parameters, at which the closure has just `returned` the loss."""
        self._fill_in_defaults(flat.size)
        settings.restore_max_eval(self.param_groups, self.defaults, self._loaded_max_eval)
        given, sides = settings.read(self.param_groups), flat.bounds()
        counted.max_iter, counted.max_eval = given.max_iter, given.max_eval
        loss = Loss(counted, flat, given.sign, returned)
        self._rest.begin(flat.start, sides, (given.max_eval, given.max_iter, given.gtol))
        if self._rest.is_due and self.result and loss.lowest.f == self._rest.value:
            return at_rest(self.result)
        options: dict[str, Any] = {
            "maxiter": given.max_iter - counted.ended,
            "gtol": given.gtol,
            "memory": given.memory,
            "check_curvature": False,  # a step makes only the calls that LBFGS would
            "newton": False,  # whose turns are longer than most steps
        }
        if np.size((learned := saved.learned_in(state)).get("best/x", ())) == flat.size:
            empty = InverseHessian(flat.size, None, 1.0)  # the state has the metric too
            options["warm_start"] = OptimizeResult(hess_inv=empty, state=State(learned))
        arguments = Arguments(loss, flat.start, jac=True, bounds=sides and Bounds(*sides))
        program, checked = arguments.read(options)
        result = loss.minimise(program, dataclasses.replace(checked, host_names=settings.NAMES))
        is_outgrown = settings.outgrow_max_eval(given, self.defaults, self._loaded_max_eval)
        if is_outgrown and not counted.may_call:
            faults.warn(faults.OUTGROWN.format(given.max_eval))
        rounded = flat.read()  # where the next step will start
        self._rest.note(result.fun, rounded, has_tried=counted.calls > 1 or result.success)
        saved.keep_learned(state, {**state_of(result, flat.size), "best/x": rounded})
        saved.keep_last_iteration(state, *loss.last_iteration, like=flat.template)
        result.update(x=flat.with_masks(result.x), fun=given.sign * result.fun)
        result.update(jac=given.sign * result.jac)
        return result

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        learned: dict[str, Any] = {}

        def set_aside(_: PBB, given: dict[str, Any]) -> dict[str, Any]:
            rest, arrays = saved.split(given, self.param_groups)
            learned.update(arrays)
            return rest

        def put_back(_: PBB) -> None:
            self._rest = Rest()
            self._loaded_max_eval = settings.implied_max_eval(self.param_groups[0])
            if learned:
                saved.keep_learned(self._whole_state(), learned)

        # PyTorch would round what was learned to the type of the parameters. These hooks run
        # within the user's, which thus see all of the state.
        with (
            self.register_load_state_dict_pre_hook(set_aside),
            self.register_load_state_dict_post_hook(put_back, prepend=True),
        ):
            super().load_state_dict(state_dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), **{name: vars(self)[name] for name in _OWN}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._params, self._numel_cache = self.param_groups[0]["params"], None
        # Pickles of earlier versions lack two attributes, and have another.
        self.__dict__.setdefault("_default_history", None)
        self.__dict__.setdefault("_loaded_max_eval", None)
        if learned := self.__dict__.pop("_learned", None):
            saved.keep_learned(self._whole_state(), learned)
        self._fill_in_defaults()
