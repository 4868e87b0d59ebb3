"""The callables for ``scipy.optimize.minimize(method=...)``."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from ..configure import THOROUGH, parse_options
from ..core.monitor import parse_callback
from ..solve import solve
from ..spectral.rules import StepRule
from .calls import Function
from .constraints import as_list
from .program import make_program

# Options of L-BFGS-B that mean nothing here. They pass in silence, so that its users need
# change only the method. A small change in f (ftol) never ends a run: it proves nothing.
_WITHOUT_EFFECT = ("ftol", "maxcor", "iprint", "workers")
_ARGUMENTS = ("bounds", "constraints")


def _warn_unknown(names: str) -> None:
    warnings.warn(f"Unknown solver options: {names}", OptimizeWarning, stacklevel=5)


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
    Any other run
    returns its best point, and a ``message`` with the likely cause.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from pbb_adapters import pbb
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=pbb).x.round(3)
    array([1., 1.])
    """

    def __init__(self, rule: str | Callable[..., StepRule] = "pbb", **options: Any) -> None:
        self._options = {"rule": rule, **options}
        parse_options({k: v for k, v in self._options.items() if k not in _ARGUMENTS})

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
        for name in _WITHOUT_EFFECT:
            options.pop(name, None)
        own = {name: options.pop(name, None) for name in ("eps", "finite_diff_rel_step", "duals")}
        if options.get("gtol") is None and options.get("tol") is not None:
            options["gtol"] = options["tol"]  # so that it also comes before this method's gtol
        mine = dict(self._options)
        own_bounds, own_constraints = (mine.pop(name, None) for name in _ARGUMENTS)
        bounds = own_bounds if bounds is None else bounds
        constraints = as_list(constraints) or as_list(own_constraints)
        defaults = THOROUGH if constraints else None
        settings = parse_options({**mine, **options}, defaults, _warn_unknown)
        if settings.newton:
            own.update(hess=hess, hessp=hessp)
            if hess is not None or hessp is not None:
                settings = dataclasses.replace(settings, eager_newton=True)
        elif hess is not None or hessp is not None:
            message = f"Method {self!r} does not use Hessian information with newton=False."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        program = make_program(fun, x0, args, jac, bounds, constraints, options=settings, **own)
        return solve(program, settings, parse_callback(callback))

    def lower(self) -> str:
        """Return the name under which `scipy.optimize.shgo` knows a method that is not its own."""
        return _NameForShgo("_custom")

    def __repr__(self) -> str:
        rule, *rest = self._options.items()
        if isinstance(rule[1], str) and not rest:
            return rule[1]
        return f"Method({', '.join([repr(rule[1]), *(f'{k}={v!r}' for k, v in rest)])})"


pbb = Method("pbb")
bb1 = Method("bb1")
bb2 = Method("bb2")
abb = Method("abb")
abbmin = Method("abbmin")
abbbon = Method("abbbon")
atc = Method("atc")
tbb = Method("tbb")
bbq = Method("bbq")
