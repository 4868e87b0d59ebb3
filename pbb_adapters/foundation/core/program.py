"""The one problem type that every interface produces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .box import Box
from .budget import Budget
from .evaluation import Functions
from .outcome import Verdict
from .sizes import Sizes
from .vectors import Index, Vector


@dataclass(frozen=True)
class Singletons:
    """The rows that are ``coefficient * x[variable] + constant``."""

    rows: NDArray[np.intp]
    variables: NDArray[np.intp]
    coefficients: Vector
    constants: Vector


@dataclass(frozen=True)
class Rows:
    """The constraints ``lower <= c(x) <= upper``."""

    lower: Vector
    upper: Vector
    #: A first guess of the duals, with the signs of a result.
    duals: Vector
    singletons: Singletons
    name: Callable[[int], str]

    @property
    def limited(self) -> Index:
        """The rows that have a finite bound."""
        return np.flatnonzero((self.lower > -np.inf) | (self.upper < np.inf))

    def matching_bounds(self, multipliers: Vector) -> Vector:
        """Return the upper bound where a multiplier is positive, and else the lower one."""
        return np.where(multipliers > 0.0, self.upper, self.lower)

    def excess(self, values: Vector) -> Vector:
        """Return how far each row is above its range, or, if negative, below it."""
        return values - np.clip(values, self.lower, self.upper)

    def violations(self, rows: Vector) -> Vector:
        return np.maximum(np.maximum(self.lower - rows, rows - self.upper), 0.0)


@dataclass(frozen=True)
class Program:
    """Minimise an objective over a box, and perhaps subject to rows."""

    #: Makes the functions for one solve, which charge their work to its budget.
    functions: Callable[[Budget], Functions]
    x0: Vector
    box: Box
    sizes: Sizes
    rows: Rows | None = None
    #: Makes the user's own region, which then takes the place of the box.
    region: Callable[[Budget], Box] | None = None
    variable_name: Callable[[int], str] = "x[{}]".format
    #: Whether the objective is the negative of the user's, so that results need turning back.
    maximize: bool = False
    #: The scaling factors that the model states: of the objective, and then of each row.
    factors: Vector | None = None
    #: Why the program cannot be solved, if its interface already knows.
    defect: Verdict | None = None
