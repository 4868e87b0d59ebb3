"""Options that were written for IPOPT, or for any solver under AMPL.

Each is honoured, or named in one warning with what is done instead. Only a name that is unknown, or
a bad value of a limit or a main tolerance, is an error.
"""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..foundation.core.text import printable
from ..foundation.options import parsing
from ..foundation.options.fields import FIELDS, IpoptSettings, IpoptTolerances

_Parse = Callable[[str, Any], Any]
_amount: _Parse = functools.partial(parsing.number, least=0)
_positive: _Parse = functools.partial(parsing.number, above=0)


def _factor(name: str, value: Any) -> float:
    if not (factor := parsing.number(name, value)):
        raise ValueError(f"option {name} must not be 0")
    return factor


_TRANSLATIONS: dict[str, tuple[str, _Parse]] = {
    "max_iter": ("maxiter", parsing.count),
    "maxit": ("maxiter", parsing.count),
    "max_cpu_time": ("maxtime", _amount),
    "max_wall_time": ("maxtime", _amount),
    "print_level": ("disp", parsing.flag),
    "outlev": ("disp", parsing.flag),
}
_METHODS = ("gradient-based", "user-scaling", "none", "equilibration-based")
#: Those that become fields of `IpoptSettings`.
_SETTINGS: dict[str, tuple[str, _Parse]] = {
    "nlp_scaling_method": ("scaling_method", functools.partial(parsing.choice, known=_METHODS)),
    "nlp_scaling_max_gradient": ("max_gradient", _positive),
    "nlp_scaling_min_value": ("least_factor", _amount),
    "obj_scaling_factor": ("objective_factor", _factor),
    "s_max": ("s_max", _positive),
    "nlp_lower_bound_inf": ("no_lower", parsing.number),
    "nlp_upper_bound_inf": ("no_upper", parsing.number),
    "diverging_iterates_tol": ("horizon", _positive),
    "acceptable_iter": ("acceptable_iter", parsing.count),
    "acceptable_obj_change_tol": ("acceptable_obj_change_tol", _amount),
    "n_sens_steps": ("n_sens_steps", parsing.count),
    **{
        name: (name, parsing.flag)
        for name in ("run_sens", "sens_boundcheck", "compute_red_hessian", "rh_eigendecomp")
    },
}
#: IPOPT's defaults, for the prefixes of its two sets of tolerances.
_TOLERANCES = {
    "": IpoptTolerances(1e-8, 1.0, 1e-4, 1e-4),
    "acceptable_": IpoptTolerances(1e-6, 1e10, 1e-2, 1e-2),
}
_OUR_DEFAULTS: dict[str, Any] = {name: FIELDS[name].default for name in ("gtol", "ctol")}
#: Those that do not ask for IPOPT's test, and the tolerances of ours that they then tighten.
_UNSCALED = {"dual_inf_tol": "gtol", "constr_viol_tol": "ctol"}
_OF_ACCEPTABLE = {"acceptable_iter", "acceptable_obj_change_tol"}
_TOLERANCE_NAMES = {prefix + name for prefix in _TOLERANCES for name in IpoptTolerances._fields}
#: Up to these values, an option asks for what pbb does anyway. Then, what that is.
_LIMITED = {
    "mu_target": (0.0, "complementarity is driven to 0"),
    "bound_relax_factor": (1e-6, "the bounds hold as stated"),
    "nlp_scaling_obj_target_gradient": (0.0, "nlp_scaling_max_gradient sets the scaling"),
    "nlp_scaling_constr_target_gradient": (0.0, "nlp_scaling_max_gradient sets the scaling"),
}
#: Those that become fields of `Translation`.
_FLAGS = {"warm_start_init_point": "warm", "file_append": "append", "suppress_all_output": "silent"}
#: A bad value of these is an error. That of another must not stop a script that once ignored it.
_STRICT = {*_TRANSLATIONS, "tol", "dual_inf_tol", "constr_viol_tol"}
#: What these ask for is always done, or is not the solver's business.
_ALWAYS = ("honor_original_bounds", "sb", "wantsol", "solver")


@functools.cache
def _listed() -> frozenset[str]:
    text = Path(__file__).with_name("ipopt_names.txt").read_text("utf-8")
    return frozenset([*text.partition("\n")[2].split(), *_TRANSLATIONS, *_ALWAYS])


def foreign_names() -> list[str]:
    """Return the names to suggest for a mistyped one."""
    return sorted(_listed())


@functools.lru_cache(maxsize=1024)
def is_foreign(name: str) -> bool:
    families = (known[:-1] for known in _listed() if known.endswith("*"))
    return name in _listed() or name.startswith(tuple(families))


def own_name(name: str) -> str | None:
    """Return our name for one of IPOPT's options, if we have one."""
    return _TRANSLATIONS[name][0] if name in _TRANSLATIONS else None


def objection(name: str, value: Any) -> str | None:
    """Return why a value of one of IPOPT's options is passed over, if it is."""
    try:
        Translation().add({} if name in _STRICT else {name: value})
    except ValueError as error:
        return cause_of(name, error)
    return None


@dataclass
class Translation:
    """Our own options, and what else was asked for."""

    options: dict[str, Any] = field(default_factory=dict)
    #: What is not honoured, with the cause or what is done instead if there is more to say.
    ignored: dict[str, str] = field(default_factory=dict)
    #: For each setting that another has overruled, a phrase that names both.
    overruled: list[str] = field(default_factory=list)
    output_file: str | None = None
    append: bool = False
    silent: bool = False
    #: Whether to take up the last solve of the same model. Given values and duals always are.
    warm: bool = False
    #: The fields of `IpoptSettings`, and IPOPT's tolerances by name.
    settings: dict[str, Any] = field(default_factory=dict)
    tolerances: dict[str, float] = field(default_factory=dict)

    @property
    def warning(self) -> str | None:
        items = (f"{name} ({note})" if note else name for name, note in self.ignored.items())
        sentences = {
            "pbb ignores these options of IPOPT": ", ".join(items),
            "pbb overrules these options": ", ".join(dict.fromkeys(self.overruled)),
        }
        return printable(". ".join(f"{k}: {v}" for k, v in sentences.items() if v)) or None

    def add(self, options: Mapping[str, Any]) -> None:
        """Take in options. IPOPT's two limits on time both hold."""
        translated: dict[str, Any] = {}
        for name, value in options.items():
            if not is_foreign(name):
                self.options[name] = value
            elif name == "output_file":
                self.output_file = None if value is None else unquoted(str(value or ""))
            elif name in _TRANSLATIONS:
                ours, parse = _TRANSLATIONS[name]
                translated[ours] = min(parse(name, unquoted(value)), translated.get(ours, math.inf))
            elif name not in _ALWAYS:
                self._set(name, unquoted(value))
        self.options.update(translated)

    def finish(self) -> None:
        """Draw the consequences, once all options are in."""
        if self.silent:
            self.options["disp"], self.output_file = False, None
        if self.output_file and not _is_writable(self.output_file):
            self.ignored["output_file"] = f"cannot write {self.output_file}"
            self.output_file = None
        self.overruled += _choose_test(self.options, self.settings, self.tolerances)
        self.options["ipopt"] = IpoptSettings(**self.settings)

    def _set(self, name: str, value: Any) -> None:
        if name in _FLAGS:
            setattr(self, _FLAGS[name], parsing.flag(name, value))
        elif name in _TOLERANCE_NAMES:
            self.tolerances[name] = _amount(name, value)
        elif name in _SETTINGS:
            ours, parse = _SETTINGS[name]
            self.settings[ours] = parse(name, value)
            if self.settings[ours] == "equilibration-based":
                self.settings[ours] = "gradient-based"
                self.ignored[name] = "gradient-based takes the place of equilibration-based"
        elif name not in _LIMITED:
            self.ignored[name] = ""
        elif _amount(name, value) > _LIMITED[name][0]:
            self.ignored[name] = _LIMITED[name][1]


def _is_writable(path: str) -> bool:
    """Tell without opening the file, which would end the reader of a named pipe."""
    if os.path.exists(path):
        return os.access(path, os.W_OK) and not os.path.isdir(path)
    folder = os.path.dirname(path) or os.curdir
    return os.path.isdir(folder) and os.access(folder, os.W_OK)


def unquoted(value: Any) -> Any:
    """Remove the quotes that a script may have added for IPOPT's command line."""
    return value.strip("\"'") if isinstance(value, str) else value


def cause_of(name: str, error: ValueError) -> str:
    return str(error).replace(f"option {name} must", "it must")


def _choose_test(
    options: dict[str, Any], settings: dict[str, Any], given: dict[str, float]
) -> list[str]:
    """Use IPOPT's test if it is asked for. Its unscaled tolerances alone only tighten ours.

    Return a phrase for each of its tolerances that one of ours overrules.
    """
    ours = {name for name in ("gtol", "rtol", "ctol") if options.get(name) is not None}
    stated = {**given, **{name: settings[name] for name in settings.keys() & _OF_ACCEPTABLE}}
    uses_test = bool(stated.keys() - _UNSCALED.keys()) and not ours - {"ctol"}
    winners: dict[str, str | None] = dict.fromkeys(stated, min(ours - {"ctol"}, default=None))
    if uses_test:
        if "ctol" in ours:
            ctol = _amount("ctol", options["ctol"])
            for name in ("constr_viol_tol", "acceptable_constr_viol_tol"):
                winners[name], given[name] = "ctol" if given.get(name, ctol) != ctol else None, ctol
        for key, (prefix, usual) in zip(
            ("desired", "acceptable"), _TOLERANCES.items(), strict=True
        ):
            values = {
                name: given[prefix + name] for name in usual._fields if prefix + name in given
            }
            settings[key] = usual._replace(**values)
    for theirs, name in {} if uses_test else _UNSCALED.items():
        winners[theirs] = name if name in ours else None
        if name not in ours and given.get(theirs, math.inf) < _OUR_DEFAULTS[name]:
            options[name] = given[theirs]
    return [
        f"{theirs}={stated[theirs]:g} by {name}={options[name]}"
        for theirs, name in winners.items()
        if name and theirs in stated
    ]
