"""A problem at one size, ready to evaluate."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from problems_cute.entry import Entry
from problems_cute.formula import NUMPY, LinearRows


class Problem:
    """A smooth minimisation problem. Get one from `load`.

    Every array that it hands out is new, so callers may change it. Overflow gives inf or nan,
    without an exception or a warning. A pickle holds the recipe, not the data.

    Attributes
    ----------
    name, description, source : str
        As in the catalogue.
    n : int
        The number of variables.
    parameters : dict
        The value of each parameter, defaults included.
    f_min : float or None
        The global minimum, where it is known. A local method may stop above it.
    """

    def __init__(self, entry: Entry, n: int | None, parameters: Mapping[str, Any]) -> None:
        self.name = entry.name
        self.description = entry.description
        self.source = entry.source
        self.n = entry._check_size(n)
        self.parameters = entry._check_parameters(parameters)
        self._entry = entry
        self._definition = entry._builder(self.n, **self.parameters)
        f_min = self._definition.f_min
        self.f_min = None if f_min is None else float(f_min)

    @property
    def x0(self) -> NDArray[np.float64]:
        """The standard start point, which need not satisfy the bounds."""
        return self._repeat(self._definition.start)

    @property
    def x_min(self) -> NDArray[np.float64] | None:
        """A point where the value is `f_min`, or None. There may be others."""
        x_min = self._definition.x_min
        return None if x_min is None else self._repeat(x_min)

    @property
    def bounds(self) -> Bounds | None:
        """The bounds, as arrays of length n, or None if there are none."""
        bounds = self._definition.bounds
        return None if bounds is None else Bounds(self._repeat(bounds[0]), self._repeat(bounds[1]))

    @property
    def constraints(self) -> tuple[LinearConstraint | NonlinearConstraint, ...]:
        """The constraints other than bounds, as new SciPy objects with analytic Jacobians.

        Each holds only equalities or only inequalities. The tuple is empty if there are none.
        """
        return tuple(self._constraint(block) for block in range(len(self._definition.constraints)))

    def fun(self, x: ArrayLike) -> float:
        """Return the objective's value at `x`, without computing the gradient."""
        with np.errstate(all="ignore"):
            return float(next(self._definition.formula(self._point(x), NUMPY)))

    def jac(self, x: ArrayLike) -> NDArray[np.float64]:
        """Return the objective's gradient at `x`."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, NDArray[np.float64]]:
        """Return the value and the gradient at `x`, for the cost of `jac` alone."""
        with np.errstate(all="ignore"):
            value, gradient = self._definition.formula(self._point(x), NUMPY)
        return float(value), gradient

    def pyomo_model(self) -> Any:
        """Build a new Pyomo model of the problem.

        Returns
        -------
        pyomo.environ.ConcreteModel
            It has the variables ``x[0]`` to ``x[n-1]``, with their start values and bounds, and
            ``objective``. If there are `constraints`, their rows are ``constraints[0]`` onwards, in
            the same order.

        Raises
        ------
        ValueError
            If the problem is defined by a data set rather than by a formula.
        """
        if not self._definition.symbolic:
            raise ValueError(
                f"{self.name} is defined by data, not by a formula, so it has no Pyomo model; "
                "use its value_and_gradient"
            )
        from problems_cute.symbolic import build_model

        return build_model(self.name, self._definition, self.x0, self.bounds)

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value!r}" for name, value in self.parameters.items())
        return f"Problem({self.name!r}, n={self.n}{settings})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._entry, self.n, self.parameters)

    def _constraint(self, block: int) -> LinearConstraint | NonlinearConstraint:
        rows = self._definition.constraints[block]
        if isinstance(rows, LinearRows):
            return LinearConstraint(rows.matrix.copy(), rows.lower, rows.upper)
        # Partials of methods, unlike closures, can be pickled.
        values, jacobian = partial(self._row_values, block), partial(self._row_jacobian, block)
        return NonlinearConstraint(values, rows.lower, rows.upper, jac=jacobian)

    def _row_values(self, block: int, x: ArrayLike) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            values = next(self._definition.constraints[block].formula(self._point(x), NUMPY))
        return np.asarray(values, dtype=float)

    def _row_jacobian(self, block: int, x: ArrayLike) -> Any:
        with np.errstate(all="ignore"):
            _, jacobian = self._definition.constraints[block].formula(self._point(x), NUMPY)
        return jacobian if issparse(jacobian) else np.asarray(jacobian, dtype=float)

    def _point(self, x: ArrayLike) -> NDArray[np.float64]:
        point = np.asarray(x, dtype=float)
        if point.shape != (self.n,):
            raise ValueError(f"{self.name} needs x of shape ({self.n},), not {point.shape}")
        return point

    def _repeat(self, pattern: ArrayLike) -> NDArray[np.float64]:
        values = np.asarray(pattern, dtype=float).ravel()
        return np.tile(values, -(-self.n // values.size))[: self.n]
