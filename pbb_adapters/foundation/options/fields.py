"""The options, defined once for every interface."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import numbers
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.preconditioner import Preconditioner
from ..core.vectors import Index, Vector
from . import parsing

PRESETS = ("default", "paper", "paper-tables")


def _scale(name: str, value: Any) -> Vector:
    try:
        scale = np.array(
            value.strip("[]()").replace(",", " ").split() if isinstance(value, str) else value,
            dtype=float,
        )
    except (TypeError, ValueError, OverflowError):
        scale = np.array(math.nan)
    if scale.ndim > 1 or not np.all((scale > 0) & (scale < math.inf)):
        raise ValueError(f"option {name} must be a positive number, or one for each variable")
    return scale


def _object(name: str, value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError(f"option {name} must be a Python object, not text")
    return value


def _path(name: str, value: Any) -> Path:
    if not (isinstance(value, str | os.PathLike) and os.fspath(value)):
        raise ValueError(f"option {name} must be the path of a file, not {value!r:.60}")
    return Path(value)


def _flag_or_variables(name: str, value: Any) -> bool | tuple[int | str, ...]:
    """Return a flag, or indices and names. In text, those are parted by commas or spaces."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return parsing.flag(name, value)
        inner = value[1:-1] if value[:1] + value[-1:] in ("[]", "()") else value
        words = (word.strip("\"'") for word in re.findall(r"(?:[^\s,\[]|\[[^]]*])+", inner))
        value = [int(word) if re.fullmatch(r"-?\d+", word) else word for word in words]
    if not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return parsing.flag(name, value)
    items = tuple(value)
    kinds_fit = (isinstance(k, str | numbers.Integral) and not isinstance(k, bool) for k in items)
    if not (items and all(kinds_fit)):
        raise ValueError(
            f"option {name} must be true or false, or a list of the indices or names of some "
            f"variables, not {value!r:.60}"
        )
    return tuple(each if isinstance(each, str) else int(each) for each in items)


def cannot_combine(region: str, other: str, remedy: str) -> str:
    return f"option {region} cannot be combined with {other}: {remedy}"


def _option(default: Any, parse: Callable[..., Any], summary: str, **limits: Any) -> Any:
    return field(default=default, metadata={"parse": partial(parse, **limits), "summary": summary})


class IpoptTolerances(NamedTuple):
    tol: float
    dual_inf_tol: float
    constr_viol_tol: float
    compl_inf_tol: float


@dataclass(frozen=True)
class IpoptSettings:
    """What IPOPT's options say of the problem and of the stop, with IPOPT's defaults."""

    #: None unless its test is to take the place of ours.
    desired: IpoptTolerances | None = None
    acceptable: IpoptTolerances | None = None
    acceptable_iter: int = 15
    acceptable_obj_change_tol: float = 1e20
    scaling_method: str = "gradient-based"
    max_gradient: float = 100.0
    least_factor: float = 1e-8
    #: A negative one turns the sense of the objective.
    objective_factor: float = 1.0
    s_max: float = 100.0
    #: From these on, a bound is none.
    no_lower: float = -1e19
    no_upper: float = 1e19
    #: The size of x at which the iterates diverge, if that is stated.
    horizon: float | None = None
    #: sIPOPT's options.
    run_sens: bool = False
    n_sens_steps: int = 1
    sens_boundcheck: bool = False
    compute_red_hessian: bool = False
    rh_eigendecomp: bool = False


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
    memory: int | None = _option(None, parsing.count, "secant pairs; 0 gives the plain rule")
    preconditioner: Preconditioner | None = _option(
        None, Preconditioner, "an approximate inverse Hessian (Python only)"
    )
    project: Any = _option(None, _object, "the projection onto a convex set (minimize only)")
    prox: Any = _option(None, _object, "a convex term, with its proximal map (minimize only)")
    preset: str = _option("default", parsing.choice, ", ".join(PRESETS), known=PRESETS)
    first_step: float | None = _option(None, parsing.number, "first step length", above=0)
    line_search: bool = _option(True, parsing.flag, "false takes every finite step")
    newton: bool = _option(True, parsing.flag, "take Newton steps where the rule is slow")
    check_curvature: bool = _option(True, parsing.flag, "look for a lower point before a success")
    covariance: bool | tuple[int | str, ...] = _option(
        False, _flag_or_variables, "measure the inverse Hessian: true, or some variables"
    )
    disp: bool = _option(False, parsing.flag, "print an iteration log")
    history: bool = _option(False, parsing.flag, "keep per-iteration arrays on the result")
    warm_start: Any = _option(None, _object, "an earlier result, to learn from (Python only)")
    checkpoint: Path | None = _option(
        None, _path, "a file to save the solve in, and to resume from"
    )
    #: Makes a fresh step rule.
    new_rule: Callable[[], Any] = field(kw_only=True)
    #: Whether to go on from the default tolerances to the accuracy that users of IPOPT expect.
    thorough: bool = False
    #: Whether the tolerances are the defaults, so that the problem's own scale counts too.
    default_gtol: bool = True
    default_ctol: bool = True
    ipopt: IpoptSettings | None = None
    #: Whether the user asked for Newton steps, which then come sooner.
    eager_newton: bool = False
    #: Set if the solve is one step of another program's loop: that program's names for options.
    host_names: Mapping[str, str] | None = None

    def name(self, option: str) -> str:
        """Return the name by which the user knows an option."""
        return (self.host_names or {}).get(option, option)

    @property
    def region_name(self) -> str:
        """The option by which the user gave a region of their own, or nothing."""
        return "project" if self.project is not None else "prox" if self.prox is not None else ""

    @property
    def may_step(self) -> bool:
        """Whether the solve may go on from where a check of curvature has led."""
        return self.newton or bool(self.region_name)

    @property
    def needs_active_set(self) -> bool:
        """Whether something is asked for that rests on knowing which limits are active."""
        ipopt = self.ipopt or IpoptSettings()
        return bool(self.covariance or ipopt.run_sens or ipopt.compute_red_hessian)

    def covariance_of(self, n: int, name: Callable[[int], str]) -> Index:
        """Return the variables whose covariance is asked for. A name may stand for an array."""
        if isinstance(self.covariance, bool):
            return np.arange(n * self.covariance)
        has_names = any(isinstance(each, str) for each in self.covariance)
        names, chosen = list(map(name, range(n * has_names))), list[int]()
        places = {each: index for index, each in enumerate(names)}
        for each in self.covariance:
            if isinstance(each, int):
                found = [each % n] if -n <= each < n else []
            elif not (found := [places[each]] if each in places else []):
                found = [k for k, known in enumerate(names) if known.startswith(f"{each}[")]
            if not found:
                raise ValueError(
                    f"option covariance names {each!r:.60}, which is none of the {n:,} variables. "
                    "In a model, one that is fixed, unused or presolved never reaches the solver."
                )
            chosen += found
        return np.array(chosen)

    def scale_for(self, n: int) -> Vector | None:
        """Return `x_scale` with one entry for each of `n` variables."""
        if self.x_scale is None:
            return None
        if self.x_scale.size not in (1, n):
            raise ValueError(f"option x_scale has {self.x_scale.size} entries for {n} variables")
        return np.broadcast_to(self.x_scale, n)


FIELDS = {item.name: item for item in dataclasses.fields(Options) if item.metadata}
