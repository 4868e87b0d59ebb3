"""Options that were written for IPOPT, or for any solver under AMPL."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core import parsing
from ..core.options import FIELDS

_Parse = Callable[[str, Any], Any]
_amount: _Parse = functools.partial(parsing.number, least=0)
_TRANSLATIONS: dict[str, tuple[str, _Parse]] = {
    "max_iter": ("maxiter", parsing.count),
    "maxit": ("maxiter", parsing.count),
    "max_cpu_time": ("maxtime", _amount),
    "max_wall_time": ("maxtime", _amount),
    "constr_viol_tol": ("ctol", _amount),
    "dual_inf_tol": ("dual_inf_tol", _amount),
    "print_level": ("disp", parsing.flag),
    "outlev": ("disp", parsing.flag),
}
#: What these ask for is always done: a solve starts from the given values and duals.
_ALWAYS = ("warm_start_init_point", "honor_original_bounds", "sb", "wantsol", "solver")


@functools.cache
def _documented() -> frozenset[str]:
    text = Path(__file__).with_name("ipopt_names.txt").read_text("utf-8")
    return frozenset(text.partition("\n")[2].split())


def foreign_names() -> list[str]:
    """Return the names to suggest for a mistyped one."""
    return sorted({*_documented(), *_TRANSLATIONS})


def _is_documented(name: str) -> bool:
    families = tuple(known[:-1] for known in _documented() if known.endswith("*"))
    return name in _documented() or name.startswith(families)


@dataclass
class Translation:
    """Our own options, and what else was asked for."""

    options: dict[str, Any] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    output_file: str | None = None

    @property
    def warning(self) -> str | None:
        listed = ", ".join(dict.fromkeys(self.ignored))
        return f"pbb ignores these options of IPOPT: {listed}" if listed else None


def translate_options(*layers: Mapping[str, Any]) -> Translation:
    """Translate sets of options, of which a later one comes first. Unknown names are kept."""
    result = Translation()
    for layer in layers:
        own: dict[str, Any] = {}
        translated: dict[str, Any] = {}
        for key, value in layer.items():
            name = str(key).removeprefix("OF_")  # Pyomo's mark for IPOPT's option file
            if name in _TRANSLATIONS and value is not None:
                ours, parse = _TRANSLATIONS[name]
                number = parse(name, value)
                translated[ours] = min(number, translated.get(ours, number))
            elif name == "output_file":
                result.output_file = value and str(value)
            elif name == "tol" or not (_is_documented(name) or name in _ALWAYS):
                own[name] = value
            elif name not in _ALWAYS and value is not None:
                result.ignored.append(name)
        result.options.update({**translated, **own})
    # IPOPT's dual_inf_tol only ever tightens its tol, wherever each of them was set.
    limit, tol = result.options.pop("dual_inf_tol", math.inf), result.options.get("tol")
    if limit < (FIELDS["gtol"].default if tol is None else _amount("tol", tol)):
        result.options.setdefault("gtol", limit)
    return result
