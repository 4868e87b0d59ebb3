"""Solving a program with IPOPT, through cyipopt."""

from __future__ import annotations

import importlib.util
import itertools
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from ..foundation.core.budget import Budget
from ..foundation.core.evaluation import Evaluation
from ..foundation.core.matrices import DENSE_LIMIT
from ..foundation.core.outcome import Stop
from ..foundation.core.program import Program
from ..foundation.core.vectors import Vector, sum_at
from ..foundation.problem.problem import Problem
from ..solver.configure import parse_options
from .hessians import HessianSource

MISSING = (
    "the cross-check needs cyipopt: run `conda install -c conda-forge cyipopt`, or on Debian run "
    "`apt install build-essential pkg-config coinor-libipopt-dev libblas-dev liblapack-dev` and "
    "install pbb-adapters with its `ipopt` extra"
)

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt must not change the verdict
    "check_derivatives_for_naninf": "yes",
    "bound_relax_factor": 0.0,  # the functions need not be defined outside the bounds
    "max_iter": 10_000,
    # IPOPT tests a problem scaled by its first gradient. These limits are in the user's units.
    "dual_inf_tol": 1e-6,
    "constr_viol_tol": 1e-7,
    "compl_inf_tol": 1e-8,
    "acceptable_dual_inf_tol": 1e-5,
}
_MOST_RESTARTS = 5
#: Past maxtime, IPOPT gets this many seconds to end its iteration before it is cut off.
_GRACE = 0.1
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
#: Keep IPOPT from first moving to the middle of the feasible set.
STAY_OPTIONS = {**dict.fromkeys(_PUSHES, 1e-7), "mu_strategy": "monotone", "mu_init": 1e-7}


def available() -> bool:
    return importlib.util.find_spec("cyipopt") is not None


def load_cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError as error:
        raise ImportError(MISSING) from error
    return cyipopt


@dataclass(frozen=True)
class Answer:
    """What a solver says. `duals` has the signs of our results; None if it gave none."""

    x: Vector
    duals: Vector | None
    claimed: bool
    message: str
    iterations: int = 0
    evaluations: int = 0


class _Pattern:
    """The places of a sparse matrix's entries, as far as they have been met."""

    def __init__(self, width: int) -> None:
        self._width, self._keys = width, np.zeros(1, dtype=np.int64)  # IPOPT wants at least one
        self.grown = False

    def values(self, matrix: Any) -> Vector:
        """Return the matrix's values on the pattern, which grows if it must."""
        entries = sparse.coo_array(matrix)
        keys = entries.row.astype(np.int64) * self._width + entries.col
        places = np.searchsorted(self._keys, keys)
        if not np.array_equal(np.append(self._keys, -1)[places], keys):
            promised, self._keys, self.grown = self._keys.size, np.union1d(self._keys, keys), True
            return np.zeros(promised)  # IPOPT is stopped, and begins again
        return sum_at(places, entries.data, self._keys.size)

    def places(self) -> tuple[Any, Any]:
        return np.divmod(self._keys, self._width)


def as_stated(program: Program, budget: Budget) -> Problem:
    """Return the problem with its own bounds and all of its constraints, as IPOPT sees it."""
    problem = Problem(program, parse_options({}), budget)
    problem.box, problem.rows = program.box, program.rows
    return problem


class _Callbacks:
    """The functions of a program, under the names that cyipopt looks for."""

    def __init__(
        self, program: Program, enough: Callable[[Vector, Vector], bool] | None, deadline: float
    ) -> None:
        self.budget = Budget()
        problem = as_stated(program, self.budget)
        self._functions = problem.functions
        if self._functions.is_forward:
            self._functions.raise_order()
        self._box, self._n, self._enough = program.box, program.x0.size, enough
        self._x, self._done = np.full(self._n, np.nan), False
        self._has_rows = program.rows is not None and program.rows.lower.size > 0
        self._gradient_at: Vector | None = None
        self._jacobian, self._hessian = _Pattern(self._n), _Pattern(self._n)
        self._hessians = HessianSource(problem)
        self._deadline = deadline
        self.budget.enforce(sys.maxsize, sys.maxsize, deadline - self.budget.started + _GRACE)
        #: The last point at which IPOPT asked for a gradient.
        self.reached: Vector | None = None

    def objective(self, x: Vector) -> float:
        x = self._box.project(x.copy())
        if not np.array_equal(x, self._x):
            self._x, self._evaluation = x, self._functions.at(x)
        return self._evaluation.f

    def gradient(self, x: Vector) -> Vector:
        if not np.isfinite(self.objective(x)):
            return np.full_like(x, np.nan)
        if self._gradient_at is not self._x:
            self._gradient_at, self._gradient = self._x, self._evaluation.gradient()
            self.reached = self._x
            self._done = self._enough is not None and self._enough(self._x, self._gradient)
        return self._gradient

    def _at(self, x: Vector) -> Evaluation:
        self.objective(x)
        return self._evaluation

    def constraints(self, x: Vector) -> Vector:
        return self._at(x).rows() if self._has_rows else np.zeros(0)

    def learn(self, x: Vector, m: int, hessians: bool) -> bool:
        """Learn the patterns at a point of no special kind. Return whether there are Hessians."""
        self._jacobian.grown = self._hessian.grown = False
        if m:
            self.jacobian(x)
        multipliers = np.random.default_rng(0).uniform(0.5, 1.0, m)
        matrix = self._lower_hessian(x, multipliers, 1.0) if hessians else None
        if matrix is not None:
            self._hessian.values(np.tri(self._n) if self._n <= DENSE_LIMIT else matrix)
        self._jacobian.grown = self._hessian.grown = False
        self._promised = self._jacobian.places()[0].size, self._hessian.places()[0].size
        return matrix is not None

    @property
    def grown(self) -> bool:
        """Whether a matrix has had an entry outside the pattern that IPOPT was promised."""
        return self._jacobian.grown or self._hessian.grown

    def jacobian(self, x: Vector) -> Vector:
        if not self._has_rows:
            return np.zeros(0)
        if self.grown:
            return np.zeros(self._promised[0])
        jacobian = self._at(x).jacobian()
        return self._jacobian.values(
            jacobian.condensed() if jacobian.lifting.count else jacobian.matrix
        )

    def jacobianstructure(self) -> tuple[Any, Any]:
        return self._jacobian.places() if self._has_rows else (np.zeros(0, int), np.zeros(0, int))

    def _lower_hessian(self, x: Vector, multipliers: Vector, weight: float) -> Any:
        matrix = self._hessians.at(self._at(x), multipliers, weight)
        return None if matrix is None else sparse.tril(matrix)

    def hessian(self, x: Vector, multipliers: Vector, weight: float) -> Vector:
        matrix = self._lower_hessian(x, multipliers.copy(), weight)
        self._hessian.grown |= matrix is None
        return np.zeros(self._promised[1]) if self.grown else self._hessian.values(matrix)

    def hessianstructure(self) -> tuple[Any, Any]:
        return self._hessian.places()

    def intermediate(self, _mode: int, iteration: int, *_: Any) -> bool:
        self.budget.nit = iteration
        return not (self._done or self.grown) and perf_counter() < self._deadline


def nudged(program: Program, x: Vector, share: float) -> Vector:
    """Return a point in the box that differs from `x` by about `share` of each variable."""
    box = program.box
    sizes = np.maximum(np.abs(x), np.minimum(1.0, box.upper - box.lower))
    move = share * sizes * np.random.default_rng(0).uniform(-1, 1, x.size)
    return box.project(np.where(box.held(x, -move), x - move, x + move))


def solve_ipopt(
    program: Program,
    start: Vector,
    options: Mapping[str, Any] | None = None,
    enough: Callable[[Vector, Vector], bool] | None = None,
    maxtime: float = math.inf,
) -> Answer:
    """Run IPOPT from `start`, with second derivatives if they can be had.

    `enough`, given x and the gradient, may stop it early. `maxtime` is on the wall clock.
    """
    deadline, options = perf_counter() + maxtime, dict(options or {})
    cyipopt, box, rows = load_cyipopt(), program.box, program.rows
    start, m = box.project(start.copy()), 0 if rows is None else rows.lower.size
    if not (box.lower < box.upper).any():
        return Answer(start, np.zeros(m), False, "There is no free variable.")
    callbacks = _Callbacks(program, enough, deadline)
    budget, late = callbacks.budget, f"Reached maxtime = {maxtime:g}."
    try:
        x, info = _run(cyipopt, program, start, callbacks, options)
    except Stop as stop:
        if stop.error is not None:
            raise stop.error from None
        x = start if callbacks.reached is None else callbacks.reached
        return Answer(x, np.zeros(m), False, late, budget.nit, budget.nfev)
    duals = info["mult_g"] * (1.0 if program.maximize else -1.0)
    claimed = info["status"] == 0
    message = info["status_msg"].decode() if claimed or perf_counter() < deadline else late
    return Answer(box.project(x), duals, claimed, message, budget.nit, budget.nfev)


def _run(
    cyipopt: Any, program: Program, start: Vector, callbacks: _Callbacks, options: dict[str, Any]
) -> tuple[Vector, Any]:
    box, rows = program.box, program.rows
    m = 0 if rows is None else rows.lower.size
    limits = {} if rows is None or not m else {"cl": rows.lower, "cu": rows.upper}
    wanted = "hessian_approximation" not in options
    for attempt in itertools.count():
        # A pattern that keeps growing, as one read from differences may, is given up.
        exact = callbacks.learn(
            nudged(program, start, 0.1 if m else 1e-9), m, wanted and attempt < _MOST_RESTARTS
        )
        options["hessian_approximation"] = "exact" if exact else "limited-memory"
        problem = cyipopt.Problem(
            start.size, m, callbacks, box.lower.copy(), box.upper.copy(), **limits
        )
        for name, value in {**_OPTIONS, **options}.items():
            problem.add_option(name, value)
        try:
            outcome: tuple[Vector, Any] = problem.solve(start)
        finally:
            problem.close()
        if not callbacks.grown:
            break
    return outcome
