"""The state of many problems, as arrays with one column for each."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

#: An array whose last axis runs over members. NumPy's loops are then long, however small n is.
Array = Any
#: The noise in a value is taken to be this many roundings of it.
_ROUNDINGS = 10.0
#: A distant start overstates the decrease. It counts up to this many times f, or up to the second.
_MOST_DECREASE, _ORDINARY_DECREASE = 1e3, 1e2

_Self = TypeVar("_Self", bound="Columns")


def dot(a: Array, b: Array) -> Array:
    return np.einsum("ib,ib->b", a, b)


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijb,jb->ib", matrices, vectors)


def largest(vectors: Array) -> Array:
    return np.maximum.reduce(np.abs(vectors))


def where(mask: Array) -> Array:
    return mask.nonzero()[0]


class Columns:
    """A record, all of whose attributes are such arrays."""

    def take(self: _Self, chosen: Array) -> _Self:
        part = copy.copy(self)
        vars(part).update({name: each.take(chosen, -1) for name, each in vars(self).items()})
        return part

    def put(self, chosen: Array, part: Columns) -> None:
        for name, each in vars(part).items():
            getattr(self, name)[..., chosen] = each


@dataclass
class Members(Columns):
    #: Their places in the block.
    index: Array
    x: Array
    f: Array
    g: Array
    lower: Array
    upper: Array
    #: The typical size of each variable; and a shorter length, if its curvature has shown one.
    typical: Array
    shorter: Array
    #: f at the start, and the largest entry of a projected gradient so far.
    first_f: Array
    steepest: Array
    #: The 2-norm of the gradient that `rtol` allows; the max-norm that a refuted member aims at.
    allowed: Array
    aim: Array
    nit: Array

    def sizes(self) -> Array:
        return np.maximum(np.abs(self.x), self.typical)

    def lengths(self) -> Array:
        """Return the distances over which f is expected to change much."""
        return np.minimum(self.sizes(), self.shorter)

    def held(self) -> Array:
        """Mark the variables that are fixed, or that the gradient presses against a bound."""
        at_lower, at_upper = self.x <= self.lower, self.x >= self.upper
        return (at_lower & (at_upper | (self.g > 0.0))) | (at_upper & (self.g < 0.0))

    def project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def decrease(self) -> Array:
        """Return the total decrease in f, as far as that says something of its scale here."""
        most = np.maximum(_MOST_DECREASE * np.abs(self.f), _ORDINARY_DECREASE)
        return np.clip(self.first_f - self.f, 0.0, most)

    def noise(self, precision: float) -> Array:
        return _ROUNDINGS * precision * np.abs(self.f)
