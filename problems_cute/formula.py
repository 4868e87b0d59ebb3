"""What a formula is, and the array operations that formulas share.

A formula is a generator function of ``(x, math)``. It yields the value and then the gradient, so
the two share their intermediate results and a caller who wants only the value stops early. The
lines before the first ``yield`` run on real arrays, on complex arrays, and on object arrays of
Pyomo variables. The lines after it run on real arrays only.

A formula for constraints has the same form. It yields the rows' values and then their Jacobian.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Array: TypeAlias = NDArray[Any]
Evaluation: TypeAlias = Iterator[Any]


@dataclass(frozen=True)
class Math:
    """The operations that are spelled differently for numbers and for Pyomo expressions.

    ``sum`` and ``sum_squares`` reduce over all axes; ``dot`` takes two vectors, and ``matvec`` a
    constant matrix, dense or sparse, and a vector. Nothing conjugates, which keeps formulas
    analytic for the complex step.
    """

    sum: Callable[[Array], Any]
    sum_squares: Callable[[Array], Any]
    dot: Callable[[Array, Array], Any]
    matvec: Callable[[Any, Array], Array]
    cube: Callable[[Any], Any]
    sin: Callable[[Any], Any]
    cos: Callable[[Any], Any]
    tan: Callable[[Any], Any]
    exp: Callable[[Any], Any]
    sqrt: Callable[[Any], Any]


Formula: TypeAlias = Callable[[Array, Math], Evaluation]


@dataclass(frozen=True)
class Rows:
    """The constraints ``lower <= values <= upper``, for a formula's sequence of values.

    The formula's Jacobian is a new sparse array, or anything that makes a dense one.
    """

    formula: Formula
    lower: float = 0.0
    upper: float = np.inf


@dataclass(frozen=True)
class LinearRows:
    """The constraints ``lower <= matrix @ x <= upper``, for a dense or sparse matrix."""

    matrix: Any
    lower: float = -np.inf
    upper: float = np.inf

    def formula(self, x: Array, math: Math) -> Evaluation:
        """Yield the rows' values, and then the matrix."""
        yield math.matvec(self.matrix, x)
        yield self.matrix


@dataclass(frozen=True)
class Definition:
    """A problem at one size.

    Each vector may be given as a scalar or a short pattern, which is repeated to length n.

    Attributes
    ----------
    formula : callable
        Yields the value, then the gradient as a new array.
    start : array_like
        The start point.
    bounds : pair of array_like, optional
        Lower and upper bounds.
    f_min, x_min : optional
        The least value and a point that attains it, where they are known.
    symbolic : bool
        Whether the value also runs on Pyomo variables.
    constraints : tuple of Rows and LinearRows
        Blocks of general constraints, in order.
    """

    formula: Formula
    start: ArrayLike
    bounds: tuple[ArrayLike, ArrayLike] | None = None
    f_min: float | None = None
    x_min: ArrayLike | None = None
    symbolic: bool = True
    constraints: tuple[Rows | LinearRows, ...] = ()


def _sum_squares(values: Array) -> Any:
    flat = values.ravel()
    return flat @ flat


NUMPY = Math(
    sum=lambda values: values.sum(),
    sum_squares=_sum_squares,
    dot=np.matmul,
    matvec=lambda matrix, vector: matrix @ vector,
    # NumPy has a fast path for **2 only; higher powers call pow on every element.
    cube=lambda values: values * values * values,
    sin=np.sin,
    cos=np.cos,
    tan=np.tan,
    exp=np.exp,
    sqrt=np.sqrt,
)


def indices(n: int) -> Array:
    """Return 1, 2, ..., n as floats."""
    return np.arange(1.0, n + 1)


def mesh(n: int) -> Array:
    """Return the n interior points of a uniform mesh on [0, 1]."""
    return indices(n) / (n + 1)


def sparse_matrix(rows: int, columns: int, per_row: int, rng: np.random.Generator) -> csr_array:
    """Return a matrix with `per_row` Gaussian entries at random places in each row."""
    places = rng.integers(0, columns, rows * per_row)
    row_starts = np.arange(0, places.size + 1, per_row)
    return csr_array((rng.standard_normal(places.size), places, row_starts), shape=(rows, columns))


def overlap(*parts: Array) -> Array:
    """Return the gradient of a chained sum, given its terms' derivatives in x[i], x[i+1], ..."""
    length = len(parts[0])
    total = np.zeros(length + len(parts) - 1)
    total[:length] = parts[0]
    for offset, part in enumerate(parts[1:], start=1):
        total[offset : offset + length] += part
    return total


def interleave(*parts: Array) -> Array:
    """Return the gradient of a sum over disjoint blocks, given the derivatives in each member."""
    total = np.empty(len(parts) * len(parts[0]))
    for offset, part in enumerate(parts):
        total[offset :: len(parts)] = part
    return total


def neighbours(values: Array, offsets: Iterable[int]) -> Array:
    """Return the sums of ``values[i + offset]`` over the offsets, with zeros beyond both ends."""
    total = np.zeros(len(values), dtype=values.dtype)
    for offset in offsets:
        if offset > 0:
            total[:-offset] += values[offset:]
        else:
            total[-offset:] += values[: offset or None]
    return total


def second_difference(values: Array) -> Array:
    """Return the product of the matrix tridiag(-1, 2, -1) with a vector."""
    result: Array = 2 * values - neighbours(values, (-1, 1))
    return result


def grid_differences(grid: Array) -> tuple[Array, Array]:
    """Return a grid's differences between adjacent rows, and between adjacent columns."""
    return grid[1:] - grid[:-1], grid[:, 1:] - grid[:, :-1]


def add_grid_fluxes(gradient: Array, down: Array, across: Array) -> Array:
    """Add derivatives in the `grid_differences` to a grid, in place, and return it flattened."""
    gradient[1:] += down
    gradient[:-1] -= down
    gradient[:, 1:] += across
    gradient[:, :-1] -= across
    return gradient.ravel()
