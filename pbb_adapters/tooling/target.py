"""One way to hold a problem from any interface: for the commands, `verify` and benchmarks."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from ..foundation.core.program import Program
from ..foundation.core.vectors import Vector
from ..foundation.options.fields import Options
from ..nl.model import NLModel
from ..nl.program import model_program
from ..nl.solve import model_options, solve_model
from ..scipy.arguments import Arguments
from ..scipy.constraints import as_list
from ..scipy.inputs import parse_start
from ..solver.driver import solve
from ..solver.monitor import Callback, Log


def names_a_file(target: str | os.PathLike[str]) -> bool:
    """Tell a path from the name of a library problem, such as ``paper/P1``."""
    return not isinstance(target, str) or bool(os.path.splitext(target)[1])


@dataclass(frozen=True)
class Target:
    name: str
    x0: Vector
    #: Turns the user's options into the program and the checked options.
    read: Callable[[Mapping[str, Any]], tuple[Program, Options]]
    #: Called with the user's options, a callback and a log.
    solve: Callable[[Mapping[str, Any], Callback | None, Log], OptimizeResult]
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Any, name: str, thorough: bool = False) -> Target:
        """Wrap an NL model, or an object like a library problem, which has its own name."""
        if not isinstance(problem, NLModel):
            limits = {name: getattr(problem, name, None) for name in ("bounds", "constraints")}
            arguments = Arguments(
                problem.value_and_gradient, problem.x0, jac=True, thorough=thorough, **limits
            )
            return cls.of_arguments(problem.name, arguments)
        kinds = ("variable_names", "constraint_names")
        names = {kind: getattr(problem, kind) for kind in kinds if getattr(problem, kind)}

        def read(given: Mapping[str, Any]) -> tuple[Program, Options]:
            options = model_options(problem, given)
            return model_program(problem, options), options

        return cls(name, problem.x0, read, partial(solve_model, problem), names)

    @classmethod
    def of_arguments(cls, name: str, arguments: Arguments) -> Target:
        """Wrap the arguments of `minimize`."""
        bounds = arguments.bounds  # which are read more than once, and may be an iterator
        bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
        arguments = replace(arguments, bounds=bounds, constraints=as_list(arguments.constraints))

        def solver(given: Mapping[str, Any], callback: Callback | None, log: Log) -> OptimizeResult:
            return solve(*arguments.read(given), callback, log)

        return cls(name, parse_start(arguments.x0), arguments.read, solver)
