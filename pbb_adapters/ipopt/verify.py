"""Solving a problem twice, and judging the two answers."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

import problems_cute

from ..foundation.core.budget import Budget
from ..foundation.core.program import Program
from ..foundation.core.vectors import Vector, real_array
from ..foundation.derivatives.estimates import HessianEstimates
from ..foundation.options.fields import cannot_combine
from ..nl.model import NLModel, read_nl
from ..scipy.arguments import Arguments
from ..scipy.constraints import as_list
from ..scipy.method import Method, with_defaults
from ..solver.judge.face import Face
from ..solver.judge.local_model import whole
from ..solver.monitor import Callback, parse_callback
from ..tooling.target import Target, names_a_file
from .assessment import LOOSE_CTOL, LOOSE_GTOL, Solution, assess, objective_unit
from .derivatives import find_wrong_derivative, has_wrong_hessian
from .driver import STAY_OPTIONS, Answer, as_stated, load_cyipopt, nudged, solve_ipopt
from .report import CrossCheck, Verdict

#: Objectives agree within this, relative to the larger of their unit and their size.
AGREEMENT = 1e-5
#: The search for a saddle may factorise a matrix that is worth this many evaluations.
_SADDLE_COST = 1000.0
_WRONG_HESSIAN = " The Hessian looks wrong: it does not match differences of the gradient."


def verify(
    problem: Any = None,
    x0: Any = None,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    *,
    callback: Any = None,
    n: int | None = None,
    answer: Any = None,
    **options: Any,
) -> CrossCheck:
    """Solve a problem with pbb and with IPOPT, and compare. This needs cyipopt.

    Parameters
    ----------
    problem
        The name of a library problem, a library problem, an .nl file, a model from `read_nl`, a
        Pyomo model (which is not changed), or a function.
    x0, args, jac, hess, hessp, bounds, constraints
        For a function only, as in `scipy.optimize.minimize`.
    method, callback
        As in `minimize`, for the run of pbb.
    n
        For the name of a library problem only: its size.
    answer
        A point to check in place of running pbb: an array, a result that has ``x``, or "start"
        for the values that the problem holds, as a Pyomo model does after a solve.
    **options
        ``rule`` and the other options of pbb. ``maxtime`` applies to each solver.
    """
    if problem is None:
        problem = options.pop("fun", None)  # its name in minimize
    if n is not None and (not isinstance(problem, str) or names_a_file(problem)):
        raise ValueError("n is only for the name of a library problem")
    options = {**(options.pop("options", None) or {}), **options}
    arguments = Arguments(problem, x0, args, jac, hess, hessp, bounds, constraints, thorough=True)
    if method is not None:
        arguments, options = with_defaults(
            method if isinstance(method, Method) else Method(method), arguments, options
        )
    stated = (x0, jac, hess, hessp, arguments.bounds)
    if callable(problem) and not hasattr(problem, "component_data_objects"):
        if x0 is None:
            raise ValueError("a function needs a start point x0")
        target = Target.of_arguments(getattr(problem, "__name__", "function"), arguments)
    elif as_list(arguments.constraints) or as_list(args) or any(a is not None for a in stated):
        raise ValueError("x0, args, jac, hess, bounds and constraints are for a function only")
    else:
        target = _target(problem, n)
    return cross_check(target, options, answer, parse_callback(callback))


def _target(problem: Any, n: int | None) -> Target:
    if isinstance(problem, str) and not names_a_file(problem):
        return Target.of(problems_cute.load(problem, n), problem, thorough=True)
    if isinstance(problem, str | os.PathLike):
        return Target.of(read_nl(problem), os.fspath(problem))
    if hasattr(problem, "component_data_objects"):
        from ..pyomo.translation import translate

        return Target.of(translate(problem)[0], problem.name.replace("unknown", "model"))
    if isinstance(problem, NLModel) or hasattr(problem, "value_and_gradient"):
        return Target.of(problem, "model", thorough=True)
    raise TypeError(f"cannot verify a {type(problem).__name__}; see help(verify)")


def run_pbb(
    target: Target,
    program: Program,
    options: Mapping[str, Any],
    callback: Callback | None = None,
    maxtime: float = math.inf,
) -> Solution:
    started = perf_counter()
    result = target.solve(options, callback, print)
    duals = result.get("duals", np.zeros(0))
    answer = Answer(result.x, duals, result.success, result.message, result.nit, result.nfev)
    return _assessed(program, answer, started, maxtime)


def run_ipopt(program: Program, start: Vector, maxtime: float, **options: Any) -> Solution:
    started = perf_counter()
    with np.errstate(all="ignore"):
        answer = solve_ipopt(program, start, options, maxtime=maxtime)
    return _assessed(program, answer, started, maxtime)


def _assessed(
    program: Program, answer: Answer, started: float, maxtime: float = math.inf
) -> Solution:
    seconds = perf_counter() - started
    with np.errstate(all="ignore"):
        return assess(program, answer, seconds, hurry=seconds >= maxtime and not answer.claimed)


def _given(target: Target, program: Program, answer: Any) -> Solution:
    if isinstance(answer, str) and answer == "start":
        answer = target.x0
    if not isinstance(answer, Mapping):
        answer = getattr(answer, "x", answer)
    elif "x" in answer:
        answer = answer["x"]
    else:
        raise ValueError('the answer has no x; for a solved Pyomo model, pass answer="start"')
    x = real_array("the answer", answer).flatten()
    if x.size != target.x0.size or not np.isfinite(x).all():
        raise ValueError(
            f"the answer must be {target.x0.size} finite numbers; it has {x.size} entries, "
            f"of which {np.isfinite(x).sum()} are finite"
        )
    return _assessed(program, Answer(x, None, False, "The answer was given."), perf_counter())


def cross_check(
    target: Target, options: Mapping[str, Any], answer: Any = None, callback: Callback | None = None
) -> CrossCheck:
    """Do the work of `verify` on a target."""
    program, settings = target.read(options)
    if settings.region_name:
        raise ValueError(cannot_combine(settings.region_name, "verify", "IPOPT takes no such map"))
    load_cyipopt()
    loose = max(LOOSE_GTOL, settings.gtol), max(LOOSE_CTOL, settings.ctol)
    ours = (
        run_pbb(target, program, options, callback, settings.maxtime)
        if answer is None
        else _given(target, program, answer)
    )
    unit = objective_unit(program, ours.x)

    def ipopt(start: Vector, **more: Any) -> Solution:
        return run_ipopt(program, start, settings.maxtime, obj_scaling_factor=1.0 / unit, **more)

    theirs = ipopt(program.x0)

    names: dict[str, Any] = {kind: list(given) for kind, given in target.names.items()}

    def report(verdict: Verdict, explanation: str, restart: Solution | None = None) -> CrossCheck:
        return CrossCheck(
            target.name, verdict, explanation, ours, theirs, restart, answer is not None, **names
        )

    def same(one: Solution, other: Solution) -> bool:
        return math.isclose(one.fun, other.fun, rel_tol=AGREEMENT, abs_tol=AGREEMENT * unit)

    def beats(one: Solution, other: Solution) -> bool:
        better = (one.fun > other.fun) == program.maximize and not same(one, other)
        return better and one.violation <= loose[1]

    def off_saddle(point: Solution) -> Solution | None:
        """Return a better point that IPOPT finds along negative curvature, if there is one."""
        start = _along_negative_curvature(program, point)
        restart = None if start is None else ipopt(start, **STAY_OPTIONS)
        return restart if restart is not None and beats(restart, point) else None

    with np.errstate(all="ignore"):
        wrong = find_wrong_derivative(program, {"the start": program.x0, "our point": ours.x})
    if wrong:
        return report("both-failed", f"{wrong} Neither answer can be trusted.")
    we_solved = ours.claimed if answer is None else ours.within(*loose)
    if not theirs.within(*loose):
        with np.errstate(all="ignore"):
            cause = _WRONG_HESSIAN if has_wrong_hessian(program) else ""
        if we_solved:
            text = "Only our point is optimal; IPOPT's message is below."
            return report("ipopt-failed", text + cause)
        return report("both-failed", "Neither point meets the optimality conditions." + cause)
    if not we_solved:
        return report("pbb-failed", "Only IPOPT's point meets the optimality conditions.")
    if same(ours, theirs):
        if (restart := off_saddle(ours)) is not None:
            text = (
                "Both points are at a saddle or a maximum: IPOPT, moved off it, finds a better one."
            )
            return report("both-failed", text, restart)
        return report("agree", "Both points are optimal, and their objectives are equal.")

    # A hair off our point, so that IPOPT can slide off it if it is a saddle.
    restart = ipopt(nudged(program, ours.x, 1e-4), **STAY_OPTIONS)
    if same(ours, restart):
        ahead = beats(ours, theirs)
        if ahead and off_saddle(theirs) is not None:
            return report("ipopt-failed", "IPOPT stopped at a saddle or a maximum.", restart)
        better = "pbb" if ahead else "IPOPT"
        text = f"IPOPT, restarted from our point, stays there. The better one is that of {better}."
        return report("different-minimum", text, restart)
    if beats(restart, ours):
        text = "Our point passed its test, but IPOPT, restarted there, finds a better one."
        return report("pbb-failed", text, restart)
    text = (
        "IPOPT, restarted from our point, ends at a worse one. If the constraints are degenerate, "
        "ours may owe its lead to a violation within ctol."
    )
    return report("ipopt-failed", text, restart)


def _along_negative_curvature(program: Program, point: Solution) -> Vector | None:
    """Return a point a little way along negative curvature, if there is any at `point`."""
    problem, box = as_stated(program, Budget()), program.box
    multipliers = point.duals * (1.0 if program.maximize else -1.0)
    with np.errstate(all="ignore"):
        if problem.functions.is_forward:
            problem.functions.raise_order()
        here = problem.evaluate(box.project(point.x.copy()), multipliers)
        face = Face(problem, here, LOOSE_GTOL)
        face.free = (np.abs(here.g) <= LOOSE_GTOL) & (box.lower < box.upper)
        if not face.free.any():
            return None
        model = whole(face, HessianEstimates(problem), sys.float_info.max, _SADDLE_COST)
    direction = None if model is None else model.negative_curvature
    if direction is None:
        return None
    ends = [box.project(here.x + side * direction) for side in (0.1, -0.1)]
    return max(ends, key=lambda x: float(np.linalg.norm(x - here.x)))
