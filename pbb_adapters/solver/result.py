"""The result of a solve, in the problem's own sense."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.matrices import DENSE_LIMIT
from ..foundation.core.outcome import Status, Verdict
from ..foundation.core.point import Point
from ..foundation.core.state import State
from ..foundation.core.vectors import Index, max_norm
from ..foundation.linalg.face_inverse import FaceInverse
from ..foundation.problem.problem import Problem
from ..methods.spectral.metric_choice import MetricChoice
from .judge.covariance import covariance, given_inverse
from .judge.kink import is_at_kink
from .judge.verify import Finding

_OUT_OF_MEMORY = "Memory ran out, so the covariance is NaN. List only the variables that you need."


def make_result(
    problem: Problem, point: Point, verdict: Verdict, metrics: MetricChoice
) -> OptimizeResult:
    program, budget, status = problem.program, problem.budget, verdict.status
    message = verdict.message + _advice(problem, status)
    if status in (Status.CONVERGED, Status.BUDGET_SPENT, Status.NO_PROGRESS):
        size = problem.box.escape(point.x)
        if size > 1e7 * max(1.0, max_norm(problem.origin.x)):
            message += f" Note that x has grown to {size:.1e}: the problem may be unbounded."
    result = OptimizeResult(
        message=message,
        success=status == Status.CONVERGED,
        status=int(status),
        fun=point.fun,
        x=point.x,
        jac=point.gradient,
        optimality=point.norm if point.finite else np.nan,
    )
    if program.rows is not None:
        result.update(_with_constraints(problem, point))
    result.update(nit=budget.nit, nfev=budget.nfev, njev=budget.njev)
    result.update(metric_steps=budget.metric_steps, criterion=verdict.criterion)
    result.update(hess_inv=metrics.inverse_hessian(), state=_state(problem, point))
    if problem.options.newton or budget.newton_steps:
        result.update(newton_steps=budget.newton_steps, nhev=budget.nhev)
    if problem.options.newton and program.rows is not None:
        result.update(sqp_steps=budget.sqp_steps)
    if program.maximize:
        for name in result.keys() & {"fun", "jac", "duals", "reduced_costs"}:
            result[name] = 0.0 - result[name]
    return result


def add_curvature(
    result: OptimizeResult, problem: Problem, point: Point, found: Finding, chosen: Index
) -> None:
    """Add the exact inverse Hessian if it is at hand, and the covariance if that is asked for."""
    budget, exact, is_smooth = problem.budget, None, result.criterion != "kink"
    if problem.options.covariance:
        result.covariance = np.broadcast_to(np.nan, (chosen.size,) * 2)  # which takes no memory
        if problem.options.covariance is not True:
            result.covariance_indices = chosen
        if result.status == Status.NO_PROGRESS:
            is_smooth = not is_at_kink(problem, point)
        if not is_smooth:
            result.message += " There is no curvature at a kink, so the covariance is NaN."
        try:
            is_known = is_smooth and result.status in (Status.CONVERGED, Status.NO_PROGRESS)
            matrix = covariance(problem, point, chosen) if is_known else result.covariance.copy()
            result.covariance = matrix
        except MemoryError:
            result.message += f" {_OUT_OF_MEMORY}"
            warnings.warn(_OUT_OF_MEMORY, RuntimeWarning, stacklevel=2)
    if result.success and is_smooth and found.flat is None:
        exact = given_inverse(problem, point)
        if exact is None and found.model.reduced is not None:
            exact = FaceInverse(*found.model.reduced)
        result.hess_inv.exact = exact
    result.update(
        {name: getattr(budget, name) for name in result.keys() & {"nfev", "njev", "nhev"}}
    )


def _state(problem: Problem, point: Point) -> State:
    """Return the state, with its own copies of the two arrays that the user may write to."""
    arrays = problem.ledger.arrays()
    for shared in (point.x, problem.program.x0):
        names = [name for name, array in arrays.items() if array is shared]
        arrays.update(dict.fromkeys(names, shared.copy() if names else None))
    return State(arrays)


def _with_constraints(problem: Problem, point: Point) -> dict[str, Any]:
    rows, box, evaluation = problem.program.rows, problem.program.box, point.evaluation
    assert rows is not None and problem.tightening is not None
    duals = np.zeros(rows.lower.size) if problem.rows is None else 0.0 - point.multipliers
    reduced_costs = point.gradient.copy()
    if problem.functions.lacks_derivatives:  # no difference can be taken along a fixed variable
        reduced_costs[box.lower == box.upper] = np.nan
    problem.tightening.restore(point.x, duals, reduced_costs)
    return {
        "jac": evaluation.gradient().copy() if np.isfinite(point.f) else point.gradient,
        "duals": duals,
        "reduced_costs": reduced_costs,
        "constr_violation": max_norm(rows.violations(evaluation.rows())),
    }


def _advice(problem: Problem, status: Status) -> str:
    """Name what would make this solve faster, or what may have stalled it."""
    options, functions = problem.options, problem.functions
    if status == Status.NO_PROGRESS and options.preconditioner is not None:
        return " Also check that the preconditioner is symmetric and not singular."
    if status != Status.BUDGET_SPENT or options.region_name or options.host_names:
        return ""
    large = problem.box.lower.size > DENSE_LIMIT
    remedies = {
        "supply jac, since differences cost an evaluation for each variable": not functions.exact,
        "leave memory unset, to learn the scale of each variable": options.memory == 0,
        "allow Newton steps, with newton=True": not (
            options.newton and (options.eager_newton or not large)
        ),
        "supply hess or hessp": options.newton and not functions.has_hessian,
        "give a preconditioner": large and options.preconditioner is None,
    }
    useful = [remedy for remedy, applies in remedies.items() if applies]
    return f" To need less work, {'; or '.join(useful[:2])}." if useful else ""
