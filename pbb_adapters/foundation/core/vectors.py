"""Array types, and norms that are safe at any size."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

#: Up to this length, a vector's memory is of no account beside the time of a call.
SHORT = 10_000
#: A sum is taken to be rounded by this fraction of its terms.
ROUNDING = 16.0 * sys.float_info.epsilon


def sum_at(places: Any, terms: Any, size: int) -> Vector:
    """Return a vector of `size` entries, each the sum of the terms that have its place."""
    return np.bincount(places, terms, size).astype(float, copy=False)


def max_norm(vector: Vector) -> float:
    """Return the largest magnitude, 0 for no entries, without a temporary array."""
    if not vector.size:
        return 0.0
    # On a short vector, this takes a quarter of the time of max and min.
    top, bottom = vector.item(vector.argmax()), vector.item(vector.argmin())
    return (-bottom if -bottom > top else top) + 0.0


def two_norm(vector: Vector) -> float:
    """Return the 2-norm, also where its square is out of range."""
    square = float(vector.dot(vector))
    if 1e-200 < square < 1e200:
        return math.sqrt(square)
    largest = max_norm(vector)
    return largest * float(np.linalg.norm(vector / largest)) if 0 < largest < math.inf else largest


def real_array(name: str, value: Any) -> Vector:
    """Return `value` as float64, copying only to convert. Complex or non-numeric is an error."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or (array.dtype == object and None not in array.flat):
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    found = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else f"{value!r:.60}"
    raise ValueError(f"{name} must be real numbers, not {found}")
