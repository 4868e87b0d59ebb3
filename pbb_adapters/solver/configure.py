"""From the options that a user gave to checked ones, with presets and the step rule."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from ..foundation.options import parsing
from ..foundation.options.fields import FIELDS, IpoptSettings, Options, cannot_combine
from ..methods.spectral.rules import RULES, StepRule

_PAPER = {
    "gtol": 0.0,
    "rtol": 1e-6,
    "maxiter": 20_000,
    "maxfun": 100_000,
    "newton": False,
    "memory": 0,
}
# For each preset: its option defaults, and the switches that it sets on rules that have them.
_PRESETS: dict[str, tuple[dict[str, float], dict[str, bool]]] = {
    "default": ({}, {}),
    "paper": (_PAPER, {"scale_free": False}),
    "paper-tables": (_PAPER, {"scale_free": False, "store_zeros": True}),
}
_RULE_SWITCHES = _PRESETS["paper-tables"][1].keys()


#: The defaults for models and for constraints, where users expect the accuracy of IPOPT.
THOROUGH = {"thorough": True}


@functools.lru_cache(maxsize=64)
def _parameters(factory: Callable[..., StepRule]) -> tuple[str, ...]:
    parameters = inspect.signature(factory).parameters.values()
    return tuple(p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))


def _rule_factory(rule: Any) -> Callable[..., StepRule]:
    if not isinstance(rule, type) and hasattr(rule, "step"):
        return lambda: copy.deepcopy(rule)  # the user's object must not carry state onwards
    if hasattr(rule, "lower") and not isinstance(rule, str):  # a method of minimize, such as pbb
        rule = repr(rule)
    return rule if callable(rule) else RULES[parsing.choice("rule", rule, RULES)]


def _is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value == "None")  # as Pyomo passes it on


def refuse(names: str) -> None:
    raise ValueError(f"unknown option {names}")


def _plain_in_own_region(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that the user's projection or term calls for, or refuse the others."""
    regions = [name for name in ("project", "prox") if name in values]
    if len(regions) > 1:
        raise ValueError(cannot_combine("project", "prox", "write one proximal map for their sum"))
    for name in ("x_scale", "preconditioner", "memory", "newton") if regions else ():
        if name in values and (name in ("x_scale", "preconditioner") or values[name]):
            raise ValueError(
                cannot_combine(regions[0], name, "the map suits only plain gradient steps")
            )
    return {"memory": 0, "newton": False} if regions else {}


def _is_rough(values: Mapping[str, Any], ipopt: IpoptSettings | None) -> bool:
    """Return whether a set tolerance asks for a rough answer, or for the paper's method."""
    tol = values.get("gtol") if ipopt is None or ipopt.desired is None else ipopt.desired.tol
    is_plain = values.get("memory") == 0 and values.get("newton") is False
    return bool(values.get("rtol") or (tol is not None and (is_plain or tol > Options.gtol)))


def parse_options(
    given: Mapping[str, Any],
    defaults: Mapping[str, Any] | None = None,
    on_unknown: Callable[[str], None] = refuse,
    suggestions: Iterable[str] = (),
) -> Options:
    """Check the user's options, and fill in those of the preset and of the interface.

    Parameters
    ----------
    given
        Options by name, with ``rule`` and the rule's own among them. None means the default.
        ``tol`` stands for ``gtol``, which wins if both are there.
    defaults
        The interface's defaults. Those of a preset come first.
    on_unknown
        Told the names that mean nothing to this rule. By default they are an error.
    suggestions
        Further names that an unknown one may have been meant for.
    """
    rest = {name: value for name, value in given.items() if not _is_none(value)}
    ipopt = rest.pop("ipopt") if isinstance(rest.get("ipopt"), IpoptSettings) else None
    if "tol" in rest:
        rest.setdefault("gtol", rest.pop("tol"))
    factory = _rule_factory(rest.pop("rule", "pbb"))
    values = {
        name: FIELDS[name].metadata["parse"](name, rest.pop(name))
        for name in list(rest)
        if name in FIELDS
    }
    preset_values, switches = _PRESETS[values.get("preset", "default")]

    accepted = _parameters(factory)
    own = [name for name in accepted if name not in _RULE_SWITCHES]
    arguments = {name: rest.pop(name) for name in own if name in rest}
    arguments.update({name: on for name, on in switches.items() if name in accepted})
    new_rule = partial(factory, **arguments)
    if not callable(getattr(new_rule(), "step", None)):  # also checks the rule's own options
        raise ValueError(f"rule {factory!r} does not make objects with a method step(ss, sy, yy)")
    if rest:
        known = ["rule", *FIELDS, *own, *suggestions]
        on_unknown(", ".join(parsing.with_suggestion(str(name), known) for name in rest))
    merged: dict[str, Any] = {**(defaults or {}), **preset_values, **values}
    if not merged.get("line_search", True):
        merged = {"memory": 0, "newton": bool(defaults), **merged}  # as the rule alone has it
    if merged.get("maxls") == 1:  # a Newton step needs more trials than that
        merged.setdefault("newton", bool(defaults))
    if {"x_scale", "preconditioner"} <= values.keys():
        raise ValueError("give x_scale or a preconditioner, not both: each sets the metric")
    merged.setdefault("check_curvature", not _is_rough(merged, ipopt))
    merged.update(_plain_in_own_region(values))
    stated = {*preset_values, *values}
    if ipopt is not None and ipopt.desired is not None:
        stated, merged["ctol"] = {"gtol", "ctol"}, ipopt.desired.constr_viol_tol
    return Options(
        **merged,
        new_rule=new_rule,
        ipopt=ipopt,
        default_gtol=not {"gtol", "rtol"} & stated,
        default_ctol="ctol" not in stated,
        eager_newton=bool(defaults) or "newton" in values,
    )
