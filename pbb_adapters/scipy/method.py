"""The callables for ``scipy.optimize.minimize(method=...)``."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from ..methods.spectral.rules import StepRule
from ..solver.configure import parse_options
from ..solver.driver import solve
from ..solver.monitor import parse_callback
from .arguments import SCIPY_ONLY, Arguments
from .calls import Function, outside_level, with_args
from .constraints import as_list
from .workers import opened

_ARGUMENTS = ("bounds", "constraints")


def _warn_unknown(names: str) -> None:
    warnings.warn(f"Unknown solver options: {names}", OptimizeWarning, stacklevel=outside_level())


class _NameForShgo(str):
    """A name that lmfit, which matches it by prefix, cannot mistake for Nelder-Mead."""

    def startswith(self, *arguments: Any) -> bool:
        raise TypeError(
            "pbb is a callable, not the name of a method. With lmfit, which would run Nelder-Mead "
            "in its place, use lmfit.Minimizer(residual, params).scalar_minimize(method=pbb)."
        )


class Method:
    """A spectral gradient method, to pass to `scipy.optimize.minimize` as ``method``.

    A method keeps no state between calls, so it can be pickled and shared by threads.

    Parameters
    ----------
    rule : str or callable
        The name of a built-in rule, or a class (any factory) of `StepRule` objects. Its keyword
        parameters become options.
    **options
        Defaults for every call. Those given to `minimize` come first. They may include ``bounds``
        and ``constraints``, for a host that does not pass those on.

    Notes
    -----
    The main options are ``gtol`` (max-norm of the projected gradient, 1e-5), ``maxiter``,
    ``maxfun``, ``maxtime``, ``x_scale``, ``disp`` and ``history``; docs/reference.md has all.
    ``success`` is true only if the test named by ``criterion`` holds at the returned point.
    Any other run returns its best point, and a ``message`` with the likely cause.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from pbb_adapters import pbb
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=pbb).x.round(3)
    array([1., 1.])
    """

    def __init__(self, rule: str | Callable[..., StepRule] = "pbb", **options: Any) -> None:
        self._options = {"rule": rule, **options}
        parse_options({k: v for k, v in self._options.items() if k not in _ARGUMENTS + SCIPY_ONLY})

    def __call__(
        self,
        fun: Function,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        """Minimise `fun`. The arguments are those of `scipy.optimize.minimize`."""
        problem = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
        problem, options = with_defaults(self, problem, options)
        differenced = None if callable(jac) or jac is True else with_args(fun, args)
        with opened(options.get("workers"), differenced, callback is not None) as workers:
            problem = problem if workers is None else replace(problem, workers=workers)
            program, settings = problem.read(options, _warn_unknown)
            return solve(program, settings, parse_callback(callback))

    def lower(self) -> str:
        """Return the name under which `scipy.optimize.shgo` knows a method that is not its own."""
        return _NameForShgo("_custom")

    def __repr__(self) -> str:
        rule, *rest = self._options.items()
        if isinstance(rule[1], str) and not rest:
            return rule[1]
        return f"Method({', '.join([repr(rule[1]), *(f'{k}={v!r}' for k, v in rest)])})"


def with_defaults(
    method: Method, problem: Arguments, options: dict[str, Any]
) -> tuple[Arguments, dict[str, Any]]:
    """Fill in what a method holds and a call has left out."""
    mine = dict(method._options)
    bounds, constraints = (mine.pop(name, None) for name in _ARGUMENTS)
    if options.get("gtol") is None and options.get("tol") is not None:
        options = {**options, "gtol": options["tol"]}  # so that it comes before the method's gtol
    bounds = bounds if problem.bounds is None else problem.bounds
    constraints = as_list(problem.constraints) or as_list(constraints)
    if bounds is not problem.bounds or constraints:
        problem = replace(problem, bounds=bounds, constraints=constraints)
    return problem, {**mine, **options}


pbb = Method("pbb")
bb1 = Method("bb1")
bb2 = Method("bb2")
abb = Method("abb")
abbmin = Method("abbmin")
abbbon = Method("abbbon")
atc = Method("atc")
tbb = Method("tbb")
bbq = Method("bbq")
