"""The class `Problem`, with cyipopt's arguments and results."""

from __future__ import annotations

import dataclasses
import math
import numbers
import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..foundation.core.box import Box
from ..foundation.core.budget import Budget
from ..foundation.core.outcome import Status
from ..foundation.core.program import Program, Rows, Singletons
from ..foundation.core.sizes import Sizes
from ..foundation.core.vectors import Vector, real_array
from ..foundation.options.fields import Options, cannot_combine
from ..nl.ipopt_options import Translation, foreign_names
from ..nl.option_sources import translate_options
from ..nl.program import empty_range, limits_to_ipopt
from ..nl.solve import with_duals
from ..nl.transcript import Transcript
from ..scipy.calls import outside_level
from ..solver.configure import THOROUGH, parse_options
from ..solver.driver import solve
from .callbacks import Callbacks, Owner
from .progress import STOPPED, Progress, multipliers_of

#: IPOPT's return codes.
_CODES = {
    Status.CONVERGED: 0,
    Status.INFEASIBLE: 2,
    Status.NO_PROGRESS: 3,
    Status.UNBOUNDED: 4,
    Status.STOPPED: 5,
    Status.BUDGET_SPENT: -1,
    Status.NOT_FINITE: -13,
}
_ACCEPTABLE, _CPU_TIME, _WALL_TIME, _INVALID_PROBLEM = 1, -4, -5, -11
#: A start at which the functions are not finite is moved this far inside its bounds, as by IPOPT.
_PUSH = 1e-2


def _vector(name: str, value: Any, count: int, default: float) -> Vector:
    if isinstance(value, list | tuple):
        value = [default if each is None else each for each in value]
    vector = np.full(count, default) if value is None else real_array(name, value).flatten()
    if vector.size != count or np.isnan(vector).any():
        raise ValueError(f"{name} must be {count} numbers, none of them NaN")
    return vector


def _text(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


class Problem:
    """Minimise f(x) subject to ``lb <= x <= ub`` and ``cl <= g(x) <= cu``.

    Parameters
    ----------
    n, m : int
        The numbers of variables and of constraints.
    problem_obj : object, optional
        Has the methods ``objective`` and ``gradient``; with constraints, ``constraints`` and
        ``jacobian``; and perhaps ``jacobianstructure``, ``hessian``, ``hessianstructure`` and
        ``intermediate``. They mean what they mean to cyipopt. By default a subclass has them.
    lb, ub, cl, cu : array_like, optional
        The limits. From 1e19 on, a limit is none.
    """

    # Subclasses choose their own attributes, so ours have private names.
    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
    ) -> None:
        for name, count, least in (("n", n, 1), ("m", m, 0)):
            if not isinstance(count, numbers.Integral) or count < least:
                raise TypeError(f"{name} must be an integer of at least {least}, not {count!r}")
        if m and cl is None and cu is None:
            raise ValueError("with constraints, give cl or cu or both")
        self.__owner, self.__n, self.__m = problem_obj, int(n), int(m)
        self.__bounds = _vector("lb", lb, n, -math.inf), _vector("ub", ub, n, math.inf)
        cl, cu = (cl, cu) if m else (None, None)
        self.__limits = _vector("cl", cl, m, -math.inf), _vector("cu", cu, m, math.inf)
        owner = self if problem_obj is None else problem_obj
        for name in ("objective", "gradient", "constraints", "jacobian")[: 4 if m else 2]:
            if not callable(getattr(owner, name, None)):
                raise ValueError(f"the problem needs the callback {name}")
        self.__options: dict[str, Any] = {}
        self.__scaling = 1.0, np.ones(n), np.ones(m)
        self.__progress: Progress | None = None
        self.__is_closed = False

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set one of IPOPT's options, or one of pbb's. A bad one is a TypeError, as in cyipopt."""
        name, value, checked = _text(keyword), _text(val), Translation()
        try:
            checked.add({name: value})
            rule = {"rule": self.__options.get("rule")}
            parse_options({**rule, **checked.options}, suggestions=foreign_names())
        except ValueError as error:
            raise TypeError(str(error)) from None
        self.__options[name] = value

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Set the factors that count with the option ``nlp_scaling_method="user-scaling"``."""
        factors = (
            _vector("obj_scaling", obj_scaling, 1, 1.0).item(),
            _vector("x_scaling", x_scaling, self.__n, 1.0),
            _vector("g_scaling", g_scaling, self.__m, 1.0),
        )
        if not all(np.all(np.isfinite(each) & (each != 0.0)) for each in factors):
            raise ValueError("scaling factors must be finite, and not 0")
        self.__scaling = factors

    def close(self) -> None:
        """Refuse further solves. There is nothing to free."""
        self.__is_closed = True

    def solve(
        self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()
    ) -> tuple[Vector, dict[str, Any]]:
        """Solve from `x`. Return the answer, and a dict with cyipopt's keys.

        `lagrange` is a guess of ``mult_g``. Those of the bounds follow from it, so `zl` and `zu`
        are only checked.
        """
        if self.__is_closed:
            raise RuntimeError("the problem has been closed")
        n, m = self.__n, self.__m
        guess, _, _ = (
            _vector(name, value if np.size(value) else None, count, 0.0)
            for name, value, count in (("lagrange", lagrange, m), ("zl", zl, n), ("zu", zu, n))
        )
        if not np.isfinite(start := _vector("x", x, n, 0.0)).all():
            raise ValueError("x must be finite")
        given, options = self.__read_options()
        program = self.__program(start, guess, options)
        with Transcript([sys.stdout] * options.disp, given.output_file, given.append) as log:
            options = dataclasses.replace(options, disp=options.disp or bool(given.output_file))
            result = self.__run(program, options, log)
            if options.disp:
                log.close_with(result)
        with np.errstate(all="ignore"):
            values = program.functions(Budget()).at(result.x).rows()
        info = {"x": result.x, "g": values, "obj_val": float(result.fun)}
        info.update(multipliers_of(program, result.duals, result.reduced_costs))
        info.update(status=self.__code(program, result), status_msg=result.message.encode())
        if "covariance" in result:
            info["covariance"] = result.covariance
        return result.x, info

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector]:
        """Within ``intermediate``, return x, g and the multipliers. None of them is scaled."""
        return self.__running().iterate()

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector]:
        """Within ``intermediate``, return the errors in the KKT conditions, unscaled."""
        return self.__running().violations()

    def __running(self) -> Progress:
        if self.__progress is None:
            raise RuntimeError("the current iterate is known only within the callback intermediate")
        return self.__progress

    def __read_options(self) -> tuple[Translation, Options]:
        given = translate_options(self.__options)
        given.ignored.pop("hessian_approximation", None)
        for name in self.__options.keys() & {"run_sens", "compute_red_hessian"}:
            given.ignored[name] = "it needs suffixes; use the option covariance"
        if given.warning:
            warnings.warn(given.warning, OptimizeWarning, stacklevel=outside_level())
        defaults: dict[str, Any] = {**THOROUGH, "disp": True}
        if given.options["ipopt"].scaling_method == "user-scaling":
            defaults["x_scale"] = 1.0 / np.abs(self.__scaling[1])
        options = parse_options(given.options, defaults)
        if options.region_name:
            raise ValueError(cannot_combine(options.region_name, "a Problem", "use minimize"))
        return given, options

    def __program(self, start: Vector, guess: Vector, options: Options) -> Program:
        n, m, ipopt = self.__n, self.__m, options.ipopt
        assert ipopt is not None
        of_f, _, of_g = self.__scaling if ipopt.scaling_method == "user-scaling" else (1, 1, 1)
        sign = math.copysign(1.0, of_f * ipopt.objective_factor)
        box, limits = Box(*limits_to_ipopt(*self.__bounds, ipopt)), self.__limits
        none = Singletons(np.arange(0), np.arange(0), np.zeros(0), np.zeros(0))
        rows = Rows(*limits_to_ipopt(*limits, ipopt), -guess, none, "g[{}]".format)
        exact = self.__options.get("hessian_approximation") != "limited-memory"
        owner = Owner(self if self.__owner is None else self.__owner, box, m, exact)
        return Program(
            partial(Callbacks, owner, sign),
            start,
            box,
            Sizes(np.zeros(n), box, options.scale_for(n)),
            rows if m else None,
            maximize=sign < 0.0,
            factors=np.abs(np.append(of_f, of_g * np.ones(m))),
            defect=empty_range(box.lower, box.upper, "x[{}]".format)
            or empty_range(rows.lower, rows.upper, rows.name),
        )

    def __run(self, program: Program, options: Options, log: Transcript) -> OptimizeResult:
        if program.defect is None:
            program = dataclasses.replace(program, x0=_defined_start(program))
        owner = self if self.__owner is None else self.__owner
        if (intermediate := getattr(owner, "intermediate", None)) is not None:
            self.__progress = Progress(program, intermediate)
        try:
            if self.__progress is not None and program.defect is None:
                self.__progress.begin()
                if self.__progress.is_stopped:
                    result = solve(program, dataclasses.replace(options, maxiter=0), None, log)
                    result.update(status=Status.STOPPED, message=STOPPED, criterion=None)
                    return with_duals(result)
            return with_duals(solve(program, options, self.__progress, log))
        finally:
            self.__progress = None

    def __code(self, program: Program, result: OptimizeResult) -> int:
        if program.defect is not None:
            return _INVALID_PROBLEM
        if result.status == Status.BUDGET_SPENT and "Reached maxtime" in result.message:
            wall, cpu = (self.__options.get(f"max_{k}_time", math.inf) for k in ("wall", "cpu"))
            return _WALL_TIME if float(wall) < float(cpu) else _CPU_TIME
        return _ACCEPTABLE if result.criterion == "acceptable" else _CODES[Status(result.status)]


def _defined_start(program: Program) -> Vector:
    """Scripts for IPOPT may start on a bound at which, say, a logarithm has no value."""
    box = program.box
    x = box.project(program.x0.copy())
    room = _PUSH * np.minimum(np.maximum(np.abs(x), 1.0), box.upper - box.lower)
    inside = np.clip(x, box.lower + room, box.upper - room)
    if (inside == x).all():
        return x
    with np.errstate(all="ignore"):
        at = program.functions(Budget()).at(x)
        total = at.f + at.rows().sum() + at.gradient().sum() + at.jacobian().matrix.data.sum()
    return x if math.isfinite(total) else inside
