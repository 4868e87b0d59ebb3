"""One way to hold a problem from any door, for the commands, the cross-check and the benchmarks."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from .configure import THOROUGH, parse_options
from .core.monitor import Callback, Log
from .core.program import Program
from .core.vectors import Vector
from .nl.model import NLModel
from .nl.program import model_program
from .nl.solve import solve_model
from .scipy.constraints import as_list
from .scipy.inputs import parse_start
from .scipy.program import make_program
from .solve import solve


def names_a_file(target: str | os.PathLike[str]) -> bool:
    """Tell a path from the name of a library problem, such as ``paper/P1``."""
    return not isinstance(target, str) or bool(os.path.splitext(target)[1])


@dataclass(frozen=True)
class Target:
    name: str
    x0: Vector
    program: Callable[[], Program]
    #: Called with the user's options, a callback and a log.
    solve: Callable[[Mapping[str, Any], Callback | None, Log], OptimizeResult]
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Any, name: str, thorough: bool = False) -> Target:
        """Wrap an NL model, or an object like a library problem, which has its own name."""
        if not isinstance(problem, NLModel):
            return cls.of_function(
                problem.name,
                problem.value_and_gradient,
                problem.x0,
                args=(),
                jac=True,
                bounds=getattr(problem, "bounds", None),
                constraints=getattr(problem, "constraints", ()),
                thorough=thorough,
            )
        kinds = ("variable_names", "constraint_names")
        names = {kind: getattr(problem, kind) for kind in kinds if getattr(problem, kind)}
        solver = partial(solve_model, problem)
        return cls(name, problem.x0, partial(model_program, problem), solver, names)

    @classmethod
    def of_function(
        cls,
        name: str,
        fun: Any,
        x0: Any,
        args: Any,
        jac: Any,
        bounds: Any,
        constraints: Any,
        thorough: bool,
    ) -> Target:
        """Wrap the arguments of `minimize`. With `thorough`, the defaults are those of a model."""
        constraints = as_list(constraints)
        program = partial(make_program, fun, x0, args, jac, bounds, constraints)

        def solver(given: Mapping[str, Any], callback: Callback | None, log: Log) -> OptimizeResult:
            options = parse_options(given, THOROUGH if thorough or constraints else None)
            return solve(program(options=options), options, callback, log)

        return cls(name, parse_start(x0), program, solver)
