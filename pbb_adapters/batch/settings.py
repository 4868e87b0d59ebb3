"""The options of a batch: those of one solve that apply to it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ..foundation.options.fields import Options
from ..scipy.calls import outside_level
from ..solver.configure import parse_options
from .members import Array, Members, dot
from .rules import Rule, for_many

_LOOP = "call scipy.optimize.minimize(method=pbb) for each member"
#: What a batch does not take, and what to do instead.
REFUSED = {
    **dict.fromkeys(
        ("constraints", "ctol", "duals", "project", "prox"),
        f"it takes only bounds. Change the variables so that bounds suffice, or {_LOOP}",
    ),
    **dict.fromkeys(
        ("hess", "hessp"), "it measures each Hessian by differences, so leave that out"
    ),
    "workers": "pass it in options",
    "method": 'choose the step rule with options={"rule": ...}',
    "preconditioner": "give x_scale, which may differ for each member",
    "warm_start": "pass the earlier result's x as x0",
    "checkpoint": "cut the batch into parts, and save the result of each",
    "history": "a callback sees every round",
    **dict.fromkeys(("eps", "finite_diff_rel_step"), "the steps of differences follow x_scale"),
    **dict.fromkeys(("preset", "first_step", "line_search"), _LOOP),
}
#: By default a member may take so many steps, and so many more for each variable, lest one that has
#: no minimum holds up the rest. The plain rule gets that many times as many.
_STEPS, _STEPS_FOR_EACH, PLAIN_STEPS = 1200, 100, 20
#: As in `minimize`, these options of L-BFGS-B pass in silence.
_WITHOUT_EFFECT = ("ftol", "maxcor", "iprint")


def refusal(name: str) -> str:
    return f"minimize_batch does not take {name}: {REFUSED[name]}"


@dataclass(frozen=True)
class Settings:
    options: Options
    rule: Rule
    has_scale: bool
    #: The options as a member that is solved alone gets them.
    given: Mapping[str, Any]

    @property
    def is_learned(self) -> bool:
        return self.options.memory != 0

    def holds(self, z: Members, projected: Array, norm: Array) -> Array:
        """Return where the tolerance holds. The default shrinks if all slopes have been small."""
        gtol = self.options.gtol
        holds = norm <= (gtol * np.minimum(z.steepest, 1.0) if self.options.default_gtol else gtol)
        if self.options.rtol:
            holds |= np.sqrt(dot(projected, projected)) <= z.allowed
        return holds


def _warn_unknown(names: str) -> None:
    warnings.warn(f"Unknown solver options: {names}", OptimizeWarning, stacklevel=outside_level())


def read_settings(given: Mapping[str, Any], has_scale: bool, n: int) -> Settings:
    given = {k: v for k, v in given.items() if v is not None and k not in _WITHOUT_EFFECT}
    for name in given:
        if name in REFUSED:
            raise ValueError(refusal(name))
    options = parse_options(given, on_unknown=_warn_unknown)
    if "maxiter" not in given:
        most = (_STEPS + _STEPS_FOR_EACH * n) * (PLAIN_STEPS if options.memory == 0 else 1)
        options = replace(options, maxiter=most)
    if options.memory:
        raise ValueError(
            "minimize_batch keeps all secant pairs: leave memory unset, or 0 for the plain rule"
        )
    rule = for_many(options.new_rule, options.memory != 0)
    shared = ("rule", "tol", "gtol", "maxls", "memory", "newton")
    alone = {name: given[name] for name in shared if name in given}
    alone.update(options.new_rule.keywords, check_curvature=options.check_curvature)  # type: ignore[attr-defined]
    return Settings(options, rule, has_scale, alone)
