"""One problem, said in many ways. Neither the verdict nor the answer may depend on the way."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult, minimize

from ...foundation.core.vectors import Vector
from .known import JOBS, Function, Known, Row, linear

#: An answer is wrong beyond this error, in the units of the problem as it was first stated.
WRONG = 1e-3
#: Each job is also stated in so many random pairs of ways.
_PAIRS = 8


@dataclass(frozen=True)
class Statement:
    """The problem as it is now stated, and how it is to be solved."""

    problem: Known
    original: Known
    #: The original variables are ``matrix @ x + shift``.
    matrix: Vector
    shift: Vector
    derivatives: int = 1
    dtype: type = np.float64
    tol: float | None = None
    #: Whether to solve again from the answer, and if so whether with `warm_start`.
    again: bool = False
    is_warm: bool = False

    def error(self, x: Vector) -> float:
        return self.original.error(self.matrix @ x + self.shift)

    def changed(self, **parts: Any) -> Statement:
        return replace(self, problem=replace(self.problem, **parts))

    def solve(self, method: Any, **options: Any) -> OptimizeResult:
        """Return the last result, with the evaluations of all solves."""
        p, calls = self.problem, 0

        def fun(x: Vector) -> Any:
            nonlocal calls
            calls += 1
            return self.dtype(p.fun(x))

        given = {"method": method, "tol": self.tol, **self._derivatives(callable(method))}
        if np.isfinite(p.lower).any() or np.isfinite(p.upper).any():
            given["bounds"] = Bounds(p.lower + 0 * p.x0, p.upper + 0 * p.x0)
        with np.errstate(all="ignore"):
            result = minimize(fun, p.x0, options=options, **given)
            if self.again:
                warm = {"warm_start": result} if self.is_warm and callable(method) else {}
                result = minimize(fun, result.x, options={**options, **warm}, **given)
        result.nfev = calls
        return result

    def _derivatives(self, is_ours: bool) -> dict[str, Any]:
        p, order = self.problem, min(self.derivatives, 1 + is_ours)
        passed = self.dtype if is_ours else float  # SLSQP refuses single precision
        steps = 1e-5 / np.maximum(np.abs(self.matrix).max(axis=0), ~self.matrix.any(axis=0))

        def hessian(jac: Function) -> Callable[..., Vector]:
            def hess(x: Vector, weights: Any = (1.0,)) -> Any:
                rows = np.array([jac(x + move) - jac(x - move) for move in np.diag(steps)]).T
                return weights[0] * ((rows / steps).T + rows / steps) / 4

            return hess

        def constraint(row: Row) -> Any:
            if order == 2:
                upper = 0 if row.is_equality else np.inf
                return NonlinearConstraint(row.fun, 0, upper, row.jac, hessian(row.jac))
            kind = "eq" if row.is_equality else "ineq"
            return {"type": kind, "fun": row.fun, "jac": row.jac if order else None}

        return {
            "jac": (lambda x: p.jac(x).astype(self.dtype).astype(passed)) if order else None,
            "hess": hessian(p.jac) if order == 2 else None,
            "constraints": list(map(constraint, p.rows)),
        }


Way = Callable[[Statement, Generator], Statement | None]


def _times(s: Statement, factor: float) -> Statement:
    p = s.problem
    return s.changed(fun=lambda x: factor * p.fun(x), jac=lambda x: factor * p.jac(x))


def _substituted(s: Statement, matrix: Vector, shift: Vector, **parts: Any) -> Statement:
    """Put ``matrix @ x + shift`` in the place of x."""

    def composed(of: Known | Row) -> dict[str, Any]:
        return {
            "fun": lambda x: of.fun(matrix @ x + shift),
            "jac": lambda x: of.jac(matrix @ x + shift) @ matrix,
        }

    rows = tuple(replace(row, **composed(row)) for row in s.problem.rows)
    s = s.changed(**composed(s.problem), rows=rows, **parts)
    return replace(s, matrix=s.matrix @ matrix, shift=s.matrix @ shift + s.shift)


def _vectors(p: Known) -> dict[str, Vector]:
    return {name: getattr(p, name) + 0 * p.x0 for name in ("x0", "lower", "upper")}


def _in_units(s: Statement, unit: Any, origin: Any = 0.0) -> Statement:
    ones = np.ones(s.problem.x0.size)
    moved = {name: unit * (values + origin) for name, values in _vectors(s.problem).items()}
    return _substituted(s, np.diag(ones / unit), -origin * ones, **moved)


def _scaled(row: Row, factor: float, is_equality: bool) -> Row:
    return Row(lambda x: factor * row.fun(x), lambda x: factor * row.jac(x), is_equality)


def _offset_f(s: Statement, rng: Generator) -> Statement:
    p = s.problem
    offset = 1e3 * max(abs(p.fun(p.x0)), abs(p.fun(p.x0 * 1.1 + 1e-9)))
    return s.changed(fun=lambda x: p.fun(x) + offset)


def _far_origin(s: Statement, rng: Generator) -> Statement:
    x0 = s.problem.x0
    return _in_units(s, 1.0, 1000 * (np.abs(x0).max() or 1.0) * rng.uniform(0.5, 2, x0.size))


def _scaled_rows(s: Statement, rng: Generator) -> Statement | None:
    rows = [_scaled(row, 10 ** rng.uniform(-4, 4), row.is_equality) for row in s.problem.rows]
    return s.changed(rows=tuple(rows)) if rows else None


def _paired_inequalities(s: Statement, rng: Generator) -> Statement | None:
    old = s.problem.rows
    rows = [_scaled(row, sign, False) for row in old for sign in (1, -1)[: 1 + row.is_equality]]
    return s.changed(rows=tuple(rows)) if len(rows) > len(old) else None


def _repeated_rows(s: Statement, rng: Generator) -> Statement | None:
    rows = s.problem.rows
    return s.changed(rows=(*rows, *(_scaled(r, 2, r.is_equality) for r in rows))) if rows else None


def _idle_row(s: Statement, rng: Generator) -> Statement:
    far = Row(
        lambda x: 1e4 - np.sum((s.matrix @ x + s.shift) ** 2),
        lambda x: -2 * (s.matrix @ x + s.shift) @ s.matrix,
    )
    return s.changed(rows=(*s.problem.rows, far))


def _bounds_as_rows(s: Statement, rng: Generator) -> Statement | None:
    _, lower, upper = _vectors(s.problem).values()
    normals, limits = np.vstack([np.eye(lower.size), -np.eye(lower.size)]), np.r_[lower, -upper]
    rows = [linear(a, b) for a, b in zip(normals, limits, strict=True) if np.isfinite(b)]
    return s.changed(rows=(*s.problem.rows, *rows), lower=-np.inf, upper=np.inf) if rows else None


def _permuted(s: Statement, rng: Generator) -> Statement:
    order = rng.permutation(n := s.problem.x0.size)
    moved = {name: values[order] for name, values in _vectors(s.problem).items()}
    return _substituted(s, np.eye(n)[:, order], np.zeros(n), **moved)


def _unused_variable(s: Statement, rng: Generator) -> Statement:
    n, more = s.problem.x0.size, (rng.choice([0.0, 1.0]), -np.inf, np.inf)
    moved = {
        k: np.r_[v, new] for (k, v), new in zip(_vectors(s.problem).items(), more, strict=True)
    }
    return _substituted(s, np.eye(n, n + 1), np.zeros(n), **moved)


WAYS: dict[str, Way] = {
    "plain": lambda s, rng: s,
    "small f": lambda s, rng: _times(s, 10 ** rng.uniform(-9, -4)),
    "large f": lambda s, rng: _times(s, 10 ** rng.uniform(4, 9)),
    "offset f": _offset_f,
    "far origin": _far_origin,
    "mixed units": lambda s, rng: _in_units(s, 10 ** rng.uniform(-3, 3, s.problem.x0.size)),
    "small x": lambda s, rng: _in_units(s, 10 ** rng.uniform(-6, -3)),
    "large x": lambda s, rng: _in_units(s, 10 ** rng.uniform(3, 6)),
    "scaled rows": _scaled_rows,
    "paired inequalities": _paired_inequalities,
    "repeated rows": _repeated_rows,
    "idle row": _idle_row,
    "bounds as rows": _bounds_as_rows,
    "permuted": _permuted,
    "unused variable": _unused_variable,
    "no gradient": lambda s, rng: replace(s, derivatives=0) if s.problem.x0.size < 20 else None,
    "hessian": lambda s, rng: replace(s, derivatives=2) if s.problem.is_smooth else None,
    "float32": lambda s, rng: replace(s, dtype=np.float32) if s.problem.is_smooth else None,
    "tight tol": lambda s, rng: replace(s, tol=1e-9),
    "restart": lambda s, rng: replace(s, again=True),
    "warm start": lambda s, rng: replace(s, again=True, is_warm=True),
}
#: With these, single precision would have too few digits left.
_NOT_IN_FLOAT32 = {"offset f", "no gradient", "far origin"}


def restate(job: str, ways: Sequence[str], seed: int) -> Statement | None:
    """Return a job in these ways, or None if one does not apply to it."""
    problem = JOBS[job](np.random.default_rng([seed, *job.encode()]))
    statement: Statement | None = Statement(
        problem, problem, np.eye(problem.x0.size), 0 * problem.x0
    )
    for way in ways:
        rng = np.random.default_rng([seed, *(job + way).encode()])
        statement = statement and WAYS[way](statement, rng)
    return statement


def restatements(seed: int) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each job with each way that applies to it, and with some pairs of ways."""
    names = list(WAYS)
    for job in JOBS:
        rng = np.random.default_rng([seed, *job.encode(), 0])
        # In the order of the table, so that the origin moves before the units change.
        pairs = (np.sort(rng.choice(len(names) - 1, 2, replace=False)) + 1 for _ in range(_PAIRS))
        chains = [*((name,) for name in names), *(tuple(names[k] for k in two) for two in pairs)]
        for ways in dict.fromkeys(chains):
            lacks_digits = "float32" in ways and _NOT_IN_FLOAT32 & set(ways)
            if not lacks_digits and restate(job, ways, seed):
                yield job, ways
