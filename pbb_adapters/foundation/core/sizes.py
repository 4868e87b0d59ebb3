"""How large each variable is, on the problem's own scale."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse

from .box import Box
from .vectors import SHORT, Index, Vector, max_norm

#: A size within this factor of 1 is no sign of odd units.
_ORDINARY = 100.0
#: Below this, a variable's size may be inferred from the equations that it is in.
TINY = 1e-3


def _draws(n: int, seed: int) -> Vector:
    return np.random.default_rng(seed).random(n)


#: To seed a generator takes as long as a step on a small problem.
_kept_draws = functools.lru_cache(maxsize=4)(_draws)


def nudged(x: Vector, sizes: Vector, share: float = 1e-2, seed: int = 0) -> Vector:
    """Move `x` at random by a `share` of its sizes, as off 0, which is a saddle for x**2 == 1."""
    draws = (_kept_draws if x.size <= SHORT else _draws)(x.size, seed)
    return x + (2.0 * share * draws - share) * sizes


class Sizes:
    """A variable's typical size is its `x_scale`; or that of its start; or, from 0, it is 1."""

    def __init__(self, start: Vector, box: Box, scale: Vector | None) -> None:
        self.start, self._box, self._scale = start, box, scale
        #: Sizes from an earlier solve, below which none is taken to be.
        self.least: Vector | None = None
        #: The last start, and the sizes that it gave, if they are few.
        self._known: tuple[Vector, Vector] | None = None
        #: The entries that were taken for zeros.
        self.leftovers = np.arange(0)
        self._slopes: Vector | None = None
        #: The entries that `revise` has last set. They may yet outgrow those sizes.
        self._revised = np.arange(0)

    def disregard(self, entries: Index) -> None:
        """Take some entries of the start for zeros."""
        if entries.size:
            self.start, self.leftovers = self.start.copy(), entries
            self.start[entries] = 0.0

    def inferred(self, x: Vector, gradient: Vector, jacobian: Any, residuals: Vector) -> Vector:
        """Return `start` with sizes for the variables of no known size that seem tiny by nature.

        Such a one starts at a tiny value, and all terms of its equations are tiny too. One that
        starts at 0 has the size of the terms beside it, if no other in that equation does.
        But they may all be traces that will grow, unless the objective turns on them as they are.
        `jacobian` has the equations as its rows.
        """
        entries = sparse.coo_array(abs(jacobian))
        rows, columns, slopes = entries.row, entries.col, entries.data
        terms = np.abs(residuals)
        np.fmax.at(terms, rows, slopes * np.abs(x[columns]))
        zeros = np.bincount(rows, x[columns] == 0.0, terms.size)
        counts, sizes = (x[columns] != 0.0) | (zeros[rows] == 1), np.abs(x)
        np.fmax.at(sizes, columns[counts], (terms[rows] / slopes)[counts])
        is_seen = np.bincount(columns[counts], minlength=x.size) > 0
        tiny = is_seen & (sizes > 0.0) & (sizes < TINY)
        new = tiny & (self.start == 0.0)
        effects = np.abs(gradient) * np.where(new, sizes, self.at(x))
        if new.any() and max_norm(effects[tiny]) > max_norm(effects) / _ORDINARY:
            return np.where(new, np.where(self._box.upper > 0.0, sizes, -sizes), self.start)
        return self.start

    def note_slopes(self, gradient: Vector) -> None:
        """Keep the first slopes, for `revise`, if some variable starts at 0."""
        if self._scale is None and gradient.size <= SHORT and not self.start.all():
            self._slopes = np.abs(gradient)

    def revise(self, x: Vector, change: float) -> None:
        """Give a variable that started at 0 a size far below 1, if it has turned out to have one.

        It has if it is still that small, and its first slope makes the whole `change` in f over
        so short a distance. One that has had no slope is taken to be no larger than all others.
        """
        if self._slopes is not None and change > 0.0:
            if self._revised.size:
                self.start = self.start.copy()
                self.start[self._revised] = 0.0
            sizes = np.maximum(np.abs(x), change / self._slopes)
            if 0 < np.count_nonzero(is_blank := np.isinf(sizes) & (x == 0.0)) < x.size:
                sizes[is_blank] = sizes[~is_blank].max()
            small = (self.start == 0.0) & (sizes < self.typical() / _ORDINARY)
            self._revised = small.nonzero()[0]
            if self._revised.size:
                self.start = np.where(small, np.copysign(sizes, x), self.start)

    def typical(self) -> Vector:
        """Return the typical sizes, as a new array."""
        if self._scale is not None:
            return self._scale + 0.0
        if self._known is not None and self._known[0] is self.start:
            sizes = self._known[1].copy()
        else:
            sizes = np.abs(self.start)
            if self._box.bounded:
                sizes = np.where(sizes > 0.0, np.abs(self._box.project(self.start + 0.0)), 0.0)
                sizes = np.where(
                    sizes > 0.0, sizes, np.minimum(self._box.upper - self._box.lower, 1)
                )
            sizes[sizes == 0.0] = 1.0
            self._known = (self.start, sizes.copy()) if sizes.size <= SHORT else None
        return sizes if self.least is None else np.maximum(sizes, self.least, out=sizes)

    def units(self) -> Vector:
        """Return the sizes to scale by: 1, unless `x_scale` is set or a size is far from that."""
        sizes = self.typical()
        if self._scale is None:
            sizes[(sizes > 1.0 / _ORDINARY) & (sizes < _ORDINARY)] = 1.0
        return sizes

    def at(self, x: Vector, fraction: float = 1.0) -> Vector:
        """Return the magnitudes of `x`, but at least a `fraction` of the typical sizes."""
        sizes = self.typical()
        if fraction != 1.0:
            sizes *= fraction
        return np.maximum(np.abs(x), sizes, out=sizes)
