"""Evaluating the members of a block, within their budgets."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..foundation.core.outcome import Status, Stop
from .function import Function
from .members import Array, where

#: A call gets about so many entries of data, lest its temporaries outgrow the cache; but as many
#: rows as this range allows. Data that are not in `args` are taken to have the last size.
_ENTRIES, _FEWEST_ROWS, _MOST_ROWS, _UNKNOWN = 50_000, 512, 2048, 50
OUT_OF_TIME = "maxtime was spent before this member was finished."


class Objective:
    """A member whose `maxfun` does not allow an evaluation gets NaN, and `is_spent`."""

    def __init__(
        self, function: Function, args: Sequence[Any], count: int, deadline: float
    ) -> None:
        self.function, self.args, self.deadline = function, args, deadline
        self.precision, self.is_differenced = function.precision, function.jac is None
        self.nfev, self.njev = np.zeros((2, count), int)
        entries = sum(each[:1].size for each in args) or _UNKNOWN
        self._most = min(max(_ENTRIES // entries, _FEWEST_ROWS), _MOST_ROWS)
        self.maxfun, self.is_spent = sys.maxsize, np.zeros(count, bool)

    def values(self, x: Array, index: Array) -> tuple[Array, Array | None]:
        """Return f at the columns of x, which belong to the members `index`; and perhaps g."""
        is_joint, allowed = self.function.jac is True, np.isfinite(np.add.reduce(x))
        if self.maxfun < sys.maxsize:
            self.is_spent |= self.nfev + np.bincount(index, minlength=self.nfev.size) > self.maxfun
            allowed &= ~self.is_spent[index]
        f, g = np.empty(index.size), np.empty(x.shape) if is_joint else None
        if not allowed.all():
            f[:], (part, slopes) = np.nan, self.values(x[:, allowed], index[allowed])
            f[allowed] = part
            if g is not None:
                g[:], g[:, allowed] = np.nan, slopes
            return f, g

        def fill(part: slice) -> None:
            f[part], slopes = self.function(x[:, part].T.copy(), self._rows(index[part]))
            if g is not None and slopes is not None:
                g[:, part] = slopes.T

        np.add.at(self.nfev, index, 1)
        for failed in self._in_parts(fill, index.size):
            f[failed] = np.nan
        return f, g

    def supplied_gradients(self, x: Array, index: Array) -> Array:
        """Return what the function `jac` gives."""
        g = np.empty(x.shape)

        def fill(part: slice) -> None:
            g[:, part] = self.function.gradients(x[:, part].T.copy(), self._rows(index[part])).T

        np.add.at(self.njev, index, 1)
        for failed in self._in_parts(fill, index.size):
            g[:, failed] = np.nan
        return g

    def pairs(self, x: Array, index: Array) -> tuple[Array, Array]:
        """Return f and the supplied gradient."""
        f, g = self.values(x, index)
        if g is None:
            g, finite = np.full(x.shape, np.nan), where(np.isfinite(f))
            g[:, finite] = self.supplied_gradients(x[:, finite], index[finite])
        return f, g

    @contextlib.contextmanager
    def without_budget(self) -> Iterator[None]:
        maxfun, self.maxfun = self.maxfun, sys.maxsize
        try:
            yield
        finally:
            self.maxfun = maxfun

    def check_time(self) -> None:
        if time.time() >= self.deadline:
            raise Stop(Status.BUDGET_SPENT, OUT_OF_TIME)

    def _rows(self, index: Array) -> list[Any]:
        return [each.take(index, 0) for each in self.args]

    def _in_parts(self, fill: Callable[[slice], None], count: int) -> list[int]:
        """Fill all columns. Return those that raise an error of range, as found by bisection."""
        most, failed = self._most, []
        parts = [(k, min(k + most, count)) for k in range(0, count, most)]
        for start, end in parts:
            self.check_time()
            try:
                fill(slice(start, end))
            except (OverflowError, FloatingPointError):
                if (middle := (start + end) // 2) > start:
                    parts += (start, middle), (middle, end)
                else:
                    failed.append(start)
        return failed
