"""What one benchmark run consists of. All of it can be pickled and sent to a worker."""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

import problems_cute

from ..foundation.core.vectors import Vector, max_norm
from ..nl.model import read_nl
from ..scipy.inputs import parse_bounds
from .fingerprint import OPAQUE, fingerprint

#: One saved run: plain JSON data. docs/benchmarks.md lists the fields.
Record = dict[str, Any]


@functools.lru_cache(maxsize=1)
def _load(name: str, n: int | None, parameters: str) -> problems_cute.Problem:
    return problems_cute.load(name, n, **json.loads(parameters))


@dataclass(frozen=True)
class Case:
    """A problem: one of the library, built where it runs, or a `given` object or NL file."""

    name: str
    n: int | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    given: Any = None

    @classmethod
    def of(cls, problem: Any) -> Case:
        """Describe a library name, a library problem, or any object that looks like one."""
        if isinstance(problem, str):
            problem = problems_cute.load(problem)
        if isinstance(problem, problems_cute.Problem):
            return cls(problem.name, problem.n, problem.parameters)
        for needed in ("name", "x0", "value_and_gradient"):
            if not hasattr(problem, needed):
                raise ValueError(f"problem {problem!r:.60} has no attribute {needed}")
        x0 = np.asarray(problem.x0, dtype=float)
        box = parse_bounds(getattr(problem, "bounds", None), x0.size)
        digest = fingerprint(np.array([x0, box.lower, box.upper]))
        return cls(str(problem.name), x0.size, {"data": digest}, problem)

    def load(self) -> Any:
        if isinstance(self.given, Path):
            if self.given.exists() and not self.given.is_file():  # a pipe would never end
                raise OSError("not a regular file")
            return read_nl(self.given)
        if self.given is not None:
            return self.given
        return _load(self.name, self.n, json.dumps(dict(self.parameters)))


@dataclass(frozen=True)
class Solver:
    """The named peer, or else our solver with these options."""

    label: str
    options: Mapping[str, Any] = field(default_factory=dict)
    peer: str | None = None
    #: The options as JSON. It is fixed at the outset, since runs may change what they hold.
    described: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        given = {**self.options, **({"peer": self.peer} if self.peer else {})}
        object.__setattr__(self, "described", json.dumps(given, default=fingerprint))

    @property
    def identifiable(self) -> bool:
        return OPAQUE not in self.described


@dataclass(frozen=True)
class Goal:
    """The stopping test, which the runner checks for itself at the returned point.

    ``gradient`` is the max-norm of ``x - clip(x - g)``, as in L-BFGS-B, and ``relative`` the same
    over its first value. ``paper`` is the 2-norm over its first value. ``distance`` is the 2-norm
    of the error in x. ``model`` leaves solvers at their defaults and recomputes the optimality
    conditions, constraints included. ``verify`` cross-checks against IPOPT. ``fit`` is the error
    from a known answer, and ``convex`` a problem's own measure. ``real`` records every value.
    ``script`` is the error in f beside the lowest that was found, or the violation if that is more.
    ``version`` runs a problem of the scorecard on a copy of the package.
    """

    kind: Literal[
        "gradient",
        "relative",
        "paper",
        "distance",
        "model",
        "verify",
        "fit",
        "script",
        "convex",
        "real",
        "version",
    ]
    tolerance: float

    def measure(self, problem: Any, x: Vector) -> float:
        if self.kind == "distance":
            return float(np.linalg.norm(x - problem.x_min))
        box = parse_bounds(getattr(problem, "bounds", None), x.size)
        gradient = np.asarray(problem.value_and_gradient(x.copy())[1], dtype=float)
        projected = box.clipped_gradient(x, gradient)
        return float(np.linalg.norm(projected)) if self.kind == "paper" else max_norm(projected)

    def threshold(self, problem: Any) -> float:
        if self.kind in ("gradient", "distance"):
            return self.tolerance
        start = np.array(problem.x0, dtype=float)
        parse_bounds(getattr(problem, "bounds", None), start.size).project(start)
        return self.tolerance * self.measure(problem, start)


@dataclass(frozen=True)
class Job:
    """One solver on one problem, within a budget of evaluations."""

    group: str
    case: Case
    solver: Solver
    goal: Goal
    maxfun: int = 100_000
    #: Repeat short runs for a steadier time, and measure memory in a run of its own.
    timed: bool = False
    #: Begin with the step that is exact for a quadratic.
    exact_first_step: bool = False

    def identity(self) -> Record:
        """Return the fields of a record that say which run it is."""
        fields = {
            "group": self.group,
            "problem": self.case.name,
            "n": self.case.n,
            "parameters": dict(self.case.parameters),
            "solver": self.solver.label,
            "options": json.loads(self.solver.described),
            "test": self.goal.kind,
            "tolerance": self.goal.tolerance,
            "maxfun": self.maxfun,
        }
        text = json.dumps(fields, sort_keys=True, default=fingerprint)
        return {"key": hashlib.sha256(text.encode()).hexdigest()[:20], **json.loads(text)}
