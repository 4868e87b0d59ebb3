"""`minimize_batch`: the batch in blocks, here or on workers."""

from __future__ import annotations

import contextlib
import inspect
import math
import os
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm import tqdm

from ..foundation.core.outcome import Status, Stop, Verdict
from ..scipy.workers import Map, opened
from ..solver.driver import Interrupted, prime_allocator
from .block import Block, BlockSolver
from .function import Function
from .inputs import Batch, read_batch
from .objective import OUT_OF_TIME
from .result import Answers, BatchResult, is_finished
from .settings import REFUSED, read_settings, refusal

#: A block has at most so many members, and so many entries in their n by n matrices.
_MOST_MEMBERS, _MOST_ENTRIES = 16_384, 400_000
#: Each worker gets about so many blocks at a time, but none of fewer members than this.
_BLOCKS_FOR_EACH, _FEWEST_MEMBERS = 4, 16
#: A map of the user's is taken to have so many workers.
_WORKERS_OF_A_MAP = 16
_BY_CALLBACK = Verdict(Status.STOPPED, "The callback stopped the batch before this member ended.")
_BY_USER = Verdict(Status.STOPPED, "Interrupted by the user before this member ended.")


def minimize_batch(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **others: Any,
) -> OptimizeResult:
    """Minimise many small, independent problems in one call.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gets any rows of the batch, in any order and perhaps repeated, as x of
        shape (b, n). It returns their values, of shape (b,).
    x0 : array_like
        The starts, of shape (B, n); or (n,) for all members, if `args` tell B.
    args : tuple of array_like
        Each has a row for each member, and is cut to the same rows as x. Data that all members
        share go in a closure.
    jac : bool or callable, optional
        True if `fun` also returns the gradients, of shape (b, n); or a function for those. By
        default they come from differences.
    bounds : sequence or Bounds, optional
        As in `scipy.optimize.minimize`; or a `Bounds` of shape (B, n), for each member.
    tol : float, optional
        Sets ``gtol``.
    callback : callable, optional
        Called after each round with all of x, or with ``intermediate_result``. It may raise
        `StopIteration`.
    options : dict, optional
        Those of one solve, such as ``gtol``, ``maxiter``, ``maxtime``, ``x_scale``, ``rule``,
        ``covariance``, ``workers`` and ``disp``; docs/batch.md has all.

    Returns
    -------
    OptimizeResult
        Its fields are arrays, with one row for each member. A member that fails raises nothing.

    Examples
    --------
    >>> import numpy as np
    >>> from pbb_adapters import minimize_batch
    >>> centres = np.array([[1.0, 2.0], [3.0, 4.0]])
    >>> minimize_batch(lambda x, c: np.cosh(x - c).sum(axis=1), [0, 0], args=(centres,)).x.round(3)
    array([[1., 2.],
           [3., 4.]])
    """
    for name, value in others.items():
        if name not in REFUSED:
            raise TypeError(f"minimize_batch() got an unexpected keyword argument {name!r}")
        if not (value is None or (isinstance(value, tuple | list) and not value)):
            raise ValueError(refusal(name))
    for name, value in (("fun", fun), ("callback", callback or print)):
        if not callable(value):
            raise ValueError(f"{name} must be callable, not {value!r:.60}")
    given = {"tol": tol, **(options or {})}
    workers, scale = given.pop("workers", None), given.pop("x_scale", None)
    batch = read_batch(x0, args, bounds, scale)
    settings = read_settings(given, scale is not None, batch.x0.shape[1])
    deadline = time.time() + settings.options.maxtime
    function = Function(fun, _read_jac(jac))
    with np.errstate(all="ignore"):
        function = function.tried(batch.beside_start, batch.args, len(batch))
    return _Run(BlockSolver(function, settings, deadline), batch, callback).result(workers)


def _read_jac(jac: Any) -> Any:
    if callable(jac):
        return jac
    if jac is None or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs")):
        return None
    if not isinstance(jac, bool | np.bool_):
        raise ValueError(f"jac must be True, a function or None, not {jac!r:.60}")
    return True if jac else None


def _takes_result(callback: Callable[..., Any]) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # some built-ins have no signature
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    return False


class _Run:
    def __init__(
        self, solver: BlockSolver, batch: Batch, callback: Callable[..., Any] | None
    ) -> None:
        self._solver, self._batch, self._callback = solver, batch, callback
        self._options = solver.settings.options
        self._answers = solver.blank_answers(batch)

    def result(self, workers: Any) -> OptimizeResult:
        answers, ending = self._answers, Verdict(Status.BUDGET_SPENT, OUT_OF_TIME)
        prime_allocator(_MOST_ENTRIES)
        bar = tqdm(
            total=len(self._batch), unit=" members", file=sys.stdout, disable=not self._options.disp
        )
        try:
            with bar, opened(workers, self._solver, False) as spread:
                if spread is None:
                    self._solve_here(bar.update)
                else:
                    count = _WORKERS_OF_A_MAP if callable(workers) else workers
                    self._solve_on(spread, count if count > 0 else os.cpu_count() or 1, bar.update)
        except Stop as stop:
            ending = stop.verdict
        except KeyboardInterrupt:
            ending = _BY_USER
        unfinished = ~is_finished(answers)
        answers["status"][unfinished], answers["message"][unfinished] = ending[:2]
        result = BatchResult(success=answers["status"] == Status.CONVERGED, **answers)
        if self._options.disp:
            print(result)
        if ending is _BY_USER:
            raise Interrupted(result)
        return result

    def _blocks(self, least: int) -> list[slice]:
        """Cut the batch into blocks of about one size: at `least` so many, if they are not tiny."""
        count, n = self._batch.x0.shape
        most = min(
            _MOST_MEMBERS, max(_MOST_ENTRIES // n**2, 1), max(count // least, _FEWEST_MEMBERS)
        )
        size = math.ceil(count / math.ceil(count / most)) if count else 1
        return [slice(start, start + size) for start in range(0, count, size)]

    def _solve_here(self, advance: Callable[[int], Any]) -> None:
        on_round = self._call_back if self._callback else None
        for rows in self._blocks(1):
            part = {name: each[rows] for name, each in self._answers.items()}
            Block(self._solver, self._batch[rows], part, on_round, advance).solve()

    def _solve_on(self, spread: Map, workers: int, advance: Callable[[int], Any]) -> None:
        """Hand out some blocks at a time, so that few copies of their data exist at once."""
        blocks = self._blocks(wave := _BLOCKS_FOR_EACH * workers)
        for start in range(0, len(blocks), wave):
            places = blocks[start : start + wave]
            parts: Any = spread({}, [self._batch[rows] for rows in places])  # type: ignore[misc]
            with contextlib.closing(each for each in parts) as results:
                del parts  # an executor cancels the rest once nothing holds its iterator
                for rows, part in zip(places, results, strict=True):
                    self._take(rows, part)
                    advance(int(is_finished(part).sum()))
                    if self._callback:
                        self._call_back()
            if time.time() >= self._solver.deadline:
                break

    def _take(self, rows: slice, part: Answers | Exception) -> None:
        if isinstance(part, Exception):
            raise part
        for name, each in part.items():
            self._answers[name][rows] = each

    def _call_back(self) -> None:
        callback, answers = self._callback, self._answers
        assert callback is not None
        try:
            if _takes_result(callback):
                fields = {name: answers[name].copy() for name in ("x", "fun", "nit", "nfev")}
                callback(intermediate_result=OptimizeResult(fields, finished=is_finished(answers)))
            else:
                callback(answers["x"].copy())
        except StopIteration:
            raise Stop(*_BY_CALLBACK[:2]) from None
