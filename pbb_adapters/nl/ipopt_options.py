"""Options that were written for IPOPT, or for any solver under AMPL.

One that bears on the answer or the stop keeps IPOPT's meaning, or is refused. Those that only tune
its algorithm are ignored, with a warning.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core import parsing
from ..core.options import FIELDS, IpoptSettings, IpoptTolerances

_Parse = Callable[[str, Any], Any]
_amount: _Parse = functools.partial(parsing.number, least=0)
_positive: _Parse = functools.partial(parsing.number, above=0)
_TRANSLATIONS: dict[str, tuple[str, _Parse]] = {
    "max_iter": ("maxiter", parsing.count),
    "maxit": ("maxiter", parsing.count),
    "max_cpu_time": ("maxtime", _amount),
    "max_wall_time": ("maxtime", _amount),
    "print_level": ("disp", parsing.flag),
    "outlev": ("disp", parsing.flag),
}
_METHODS = ("gradient-based", "user-scaling", "none")
#: Those that become fields of `IpoptSettings`.
_SETTINGS: dict[str, tuple[str, _Parse]] = {
    "nlp_scaling_method": ("scaling_method", functools.partial(parsing.choice, known=_METHODS)),
    "nlp_scaling_max_gradient": ("max_gradient", _positive),
    "nlp_scaling_min_value": ("least_factor", _amount),
    "obj_scaling_factor": ("objective_factor", parsing.number),
    "s_max": ("s_max", _positive),
    "nlp_lower_bound_inf": ("no_lower", parsing.number),
    "nlp_upper_bound_inf": ("no_upper", parsing.number),
    "diverging_iterates_tol": ("horizon", _positive),
    "acceptable_iter": ("acceptable_iter", parsing.count),
    "acceptable_obj_change_tol": ("acceptable_obj_change_tol", _amount),
}
#: IPOPT's defaults, for the prefixes of its two sets of tolerances.
_TOLERANCES = {
    "": IpoptTolerances(1e-8, 1.0, 1e-4, 1e-4),
    "acceptable_": IpoptTolerances(1e-6, 1e10, 1e-2, 1e-2),
}
_OUR_DEFAULTS: dict[str, Any] = {name: FIELDS[name].default for name in ("gtol", "ctol")}
_TOLERANCE_NAMES = {prefix + name for prefix in _TOLERANCES for name in IpoptTolerances._fields}
#: Above these values, an option asks for the answer to another problem.
_REFUSED = {
    "mu_target": 0.0,
    "bound_relax_factor": 1e-6,
    "nlp_scaling_obj_target_gradient": 0.0,
    "nlp_scaling_constr_target_gradient": 0.0,
}
#: What these ask for is always done, or is not the solver's business.
_ALWAYS = ("honor_original_bounds", "sb", "wantsol", "solver")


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
    #: Whether to take up the last solve of the same model. Given values and duals always are.
    warm: bool = False

    @property
    def warning(self) -> str | None:
        listed = ", ".join(dict.fromkeys(self.ignored))
        return f"pbb ignores these options of IPOPT: {listed}" if listed else None


def _with_option_file(layer: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options by IPOPT's names. As there, those in a named file come first."""
    given = {str(key).removeprefix("OF_"): value for key, value in layer.items()}  # Pyomo's mark
    # One that is missing stays among the options, and is reported as ignored.
    if Path(str(given.get("option_file_name") or "")).is_file():
        for line in Path(str(given.pop("option_file_name"))).read_text("utf-8-sig").splitlines():
            given.update(parsing.settings(line.partition("#")[0]))
    return given


def translate_options(*layers: Mapping[str, Any]) -> Translation:
    """Translate sets of options, of which a later one comes first. Unknown names are kept."""
    result, settings, tolerances = Translation(), {}, {}
    for layer in map(_with_option_file, layers):
        own: dict[str, Any] = {}
        translated: dict[str, Any] = {}
        for name, value in layer.items():
            if not (_is_documented(name) or name in _TRANSLATIONS or name in _ALWAYS):
                own[name] = value
            elif name == "output_file":
                result.output_file = value and str(value)
            elif value is None or value == "None" or name in _ALWAYS:
                continue
            elif name == "warm_start_init_point":
                result.warm = parsing.flag(name, value)
            elif name in _TRANSLATIONS:
                ours, parse = _TRANSLATIONS[name]
                translated[ours] = min(parse(name, value), translated.get(ours, math.inf))
            elif (name, str(value)) == ("nlp_scaling_method", "equilibration-based"):
                raise ValueError(f"pbb cannot honour {name}={value}; leave it out")
            elif name in _SETTINGS:
                settings[_SETTINGS[name][0]] = _SETTINGS[name][1](name, value)
            elif name in _TOLERANCE_NAMES:
                tolerances[name] = _amount(name, value)
            elif name not in _REFUSED:
                result.ignored.append(name)
            elif _amount(name, value) > _REFUSED[name]:
                raise ValueError(f"pbb cannot honour {name} above {_REFUSED[name]:g}; leave it out")
        result.options.update({**translated, **own})
    if settings.get("objective_factor") == 0.0:
        raise ValueError("option obj_scaling_factor must not be 0")
    _choose_test(result.options, settings, tolerances)
    result.options["ipopt"] = IpoptSettings(**settings)
    return result


def _choose_test(
    options: dict[str, Any], settings: dict[str, Any], given: dict[str, float]
) -> None:
    """Use IPOPT's test if it is asked for. Its unscaled tolerances alone only tighten ours."""
    ours = {name for name in ("gtol", "rtol", "ctol") if options.get(name) is not None}
    asked = given.keys() - {"dual_inf_tol", "constr_viol_tol"} or settings.keys() & {
        "acceptable_iter",
        "acceptable_obj_change_tol",
    }
    if asked and not ours - {"ctol"}:
        if "ctol" in ours:
            ctol = _amount("ctol", options["ctol"])
            given.update(constr_viol_tol=ctol, acceptable_constr_viol_tol=ctol)
        for key, (prefix, usual) in zip(
            ("desired", "acceptable"), _TOLERANCES.items(), strict=True
        ):
            values = {
                name: given[prefix + name] for name in usual._fields if prefix + name in given
            }
            settings[key] = usual._replace(**values)
        return
    for theirs, name in (("dual_inf_tol", "gtol"), ("constr_viol_tol", "ctol")):
        if name not in ours and given.get(theirs, math.inf) < _OUR_DEFAULTS[name]:
            options[name] = given[theirs]
