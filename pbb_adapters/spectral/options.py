"""The options, defined once for every door."""

from __future__ import annotations

import copy
import dataclasses
import functools
import inspect
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from . import parsing
from .box import Vector
from .rules import PBB, RULES, StepRule

_PAPER = {"gtol": 0.0, "rtol": 1e-6, "maxiter": 20_000, "maxfun": 100_000, "newton": False}
# For each preset: its option defaults, and the switches that it sets on rules that have them.
_PRESETS: dict[str, tuple[dict[str, float], dict[str, bool]]] = {
    "default": ({}, {}),
    "paper": (_PAPER, {"scale_free": False}),
    "paper-tables": (_PAPER, {"scale_free": False, "store_zeros": True}),
}
_RULE_SWITCHES = _PRESETS["paper-tables"][1].keys()


def _scale(name: str, value: Any) -> Vector:
    try:
        scale = np.array(
            value.strip("[]()").replace(",", " ").split() if isinstance(value, str) else value,
            dtype=float,
        )
    except (TypeError, ValueError):
        scale = np.array(math.nan)
    if scale.ndim > 1 or not np.all((scale > 0) & (scale < math.inf)):
        raise ValueError(f"option {name} must be a positive number, or one for each variable")
    return scale


def _option(default: Any, parse: Callable[..., Any], summary: str, **limits: Any) -> Any:
    return field(default=default, metadata={"parse": partial(parse, **limits), "summary": summary})


@dataclass(frozen=True)
class Options:
    """Checked settings of one solve. Build them with `parse_options`."""

    gtol: float = _option(1e-5, parsing.number, "max-norm of the projected gradient", least=0)
    rtol: float = _option(0.0, parsing.number, "its 2-norm, relative to the start", least=0)
    ctol: float = _option(1e-6, parsing.number, "largest constraint violation", least=0)
    maxiter: int = _option(100_000, parsing.count, "most iterations")
    maxfun: int = _option(sys.maxsize, parsing.count, "most evaluations of the objective")
    maxtime: float = _option(math.inf, parsing.number, "most seconds", least=0)
    maxls: int = _option(100, parsing.count, "most trial points in one line search", least=1)
    x_scale: Vector | None = _option(None, _scale, "typical size of each variable")
    preset: str = _option("default", parsing.choice, ", ".join(_PRESETS), known=_PRESETS)
    first_step: float | None = _option(None, parsing.number, "first step length", above=0)
    line_search: bool = _option(True, parsing.flag, "false takes every finite step")
    newton: bool = _option(False, parsing.flag, "take Newton steps where the rule is slow")
    disp: bool = _option(False, parsing.flag, "print an iteration log")
    history: bool = _option(False, parsing.flag, "keep per-iteration arrays on the result")
    new_rule: Callable[[], StepRule] = PBB
    #: Tighter values, to go on to if they can be had. A tolerance set by the user has none.
    gtol_aim: float = math.inf
    ctol_aim: float = math.inf

    def scale_for(self, n: int) -> Vector | None:
        """Return `x_scale` with one entry for each of `n` variables."""
        if self.x_scale is None:
            return None
        if self.x_scale.size not in (1, n):
            raise ValueError(f"option x_scale has {self.x_scale.size} entries for {n} variables")
        return np.broadcast_to(self.x_scale, n)


#: The defaults for models and for constraints, where users expect the accuracy of IPOPT.
THOROUGH = {"gtol_aim": 1e-8, "ctol_aim": 1e-9, "newton": True}

FIELDS = {item.name: item for item in dataclasses.fields(Options) if item.metadata}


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


def _refuse(names: str) -> None:
    raise ValueError(f"unknown option {names}")


def parse_options(
    given: Mapping[str, Any],
    defaults: Mapping[str, Any] | None = None,
    on_unknown: Callable[[str], None] = _refuse,
) -> Options:
    """Check the user's options, and fill in those of the preset and of the door.

    Parameters
    ----------
    given
        Options by name, with ``rule`` and the rule's own among them. None means the default.
        ``tol`` stands for ``gtol``, which wins if both are there.
    defaults
        The door's defaults. Those of a preset come first.
    on_unknown
        Told the names that mean nothing to this rule. By default they are an error.
    """
    rest = {name: value for name, value in given.items() if not _is_none(value)}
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
        known = ["rule", *FIELDS, *own]
        on_unknown(", ".join(parsing.with_suggestion(str(name), known) for name in rest))
    merged: dict[str, Any] = {**(defaults or {}), **preset_values, **values}
    for name in {"gtol", "ctol"} & {*preset_values, *values}:
        merged.pop(f"{name}_aim", None)
    return Options(**merged, new_rule=new_rule)
