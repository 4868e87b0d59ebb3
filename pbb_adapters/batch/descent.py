"""Descent in lockstep: each round evaluates one trial point for every member that is left."""

from __future__ import annotations

import copy
from collections.abc import Callable, Generator

import numpy as np

from ..foundation.core.objective import SUFFICIENT_DECREASE
from .derivatives import forward_share, gradients
from .members import Array, Columns, Members, dot, largest, where
from .metrics import Learned, Plain
from .objective import Objective
from .rules import Memory
from .settings import Settings

#: The values that the nonmonotone search remembers, in the learned metric and by the plain rule.
_WINDOW = {True: 3, False: 30}
#: The trials that may pass without a decrease in f or in the gradient.
_PATIENCE = {True: 12, False: 200}
#: The first step is this fraction of the sizes. None goes further than the second at first,
#: or later than the third times the longest so far.
_FIRST_STEP, _FIRST_RADIUS, _RADIUS_GROWTH = 0.1, 0.3, 3.0
#: After a step that has kept this fraction of its slope, the next is so many times as long.
_STEEP, _GROWTH = 0.9, 4.0
#: A rise of f by less than the precision to this power may be noise, so the slopes decide.
_NOISY = 2 / 3
#: Forward differences cannot resolve a step of less than so many of their own.
_UNRESOLVED = 300.0
#: A member has run away beyond this many times its typical size.
_HORIZON = 1e20
#: Fewer members than this wait for the others, since a check has a cost of its own.
_FEWEST_ENDED = 200


class _Search(Columns):
    """The line searches."""

    def __init__(self, z: Members, window: int) -> None:
        #: The share of the metric's step to try next, and the most that it may go, in sizes.
        self.share, self.radius = np.ones(z.f.size), np.full(z.f.size, _FIRST_RADIUS)
        self.recent, self.lowest = np.tile(z.f, (window, 1)), z.f
        #: The trials since the last step, and since the last gain; and the gradient after that.
        self.trials, self.idle, self.norm = np.zeros((3, z.f.size))


class Descent:
    """Runs until each member passes the test, stalls, or has had its rounds."""

    def __init__(
        self, objective: Objective, settings: Settings, listen: Callable[[Members], None] | None
    ) -> None:
        self._objective, self._settings, self._listen = objective, settings, listen
        self.is_central = False

    def _metric(self, z: Members, inverse_hessian: Array | None) -> Plain:
        g = z.g * ~z.held()
        if not self._settings.is_learned:
            units = z.typical if self._settings.has_scale else np.ones(g.shape)
            return Plain(units * units, 1.0 / largest(g * units))
        units = z.lengths()
        return Learned(units * units, _FIRST_STEP / np.hypot.reduce(g * units), inverse_hessian)

    def run(
        self, block: Members, chosen: Array, rounds: int, inverse_hessian: Array | None
    ) -> Generator[Array, None, None]:
        """Move the `chosen` members of the block, from an `inverse_hessian` if one is known.

        Yield those that have ended, each time that they outnumber the rest.
        """
        settings, z = self._settings, block.take(chosen)
        metric, memory = self._metric(z, inverse_hessian), Memory()
        search, is_over = _Search(z, _WINDOW[settings.is_learned]), np.zeros(chosen.size, bool)
        is_bounded = bool(np.isfinite(z.lower).any() or np.isfinite(z.upper).any())
        ended = chosen[:0]
        try:
            for count in range(rounds):
                held = z.held() if is_bounded else None
                is_over |= self._is_over(z, search, z.g if held is None else z.g * ~held)
                if is_over.any():
                    self._leave(block, z.take(where(is_over)))
                    ended, left = np.append(ended, z.index[is_over]), where(~is_over)
                    z, search = z.take(left), search.take(left)
                    metric, memory = metric.take(left), memory.take(left)
                    if not left.size:
                        break
                    held = None if held is None else held.take(left, 1)
                    if ended.size >= max(left.size, _FEWEST_ENDED):
                        yield ended
                        ended = chosen[:0]
                is_over = self._round(block, z, search, metric, memory, held)
                search.recent[count % len(search.recent)] = z.f
                if self._listen:
                    self._listen(z)
        finally:
            self._leave(block, z)
        yield np.append(ended, z.index)

    def _is_over(self, z: Members, search: _Search, projected: Array) -> Array:
        options, norm = self._settings.options, largest(projected)
        np.maximum(z.steepest, norm, out=z.steepest)
        is_lower = z.f < search.lowest - z.noise(self._objective.precision)
        gained = is_lower | ((norm < 0.5 * search.norm) & (search.trials == 0))
        search.idle = (search.idle + 1.0) * ~gained
        search.norm = np.where(gained, norm, search.norm)
        search.lowest = np.minimum(search.lowest, z.f)
        return (
            (self._settings.holds(z, projected, norm) & (norm <= z.aim))
            | (search.idle > _PATIENCE[self._settings.is_learned])
            | (search.trials >= options.maxls)
            | (z.nit >= options.maxiter)
            | self._objective.is_spent[z.index]
        )

    def _round(
        self,
        block: Members,
        z: Members,
        search: _Search,
        metric: Plain,
        memory: Memory,
        held: Array | None,
    ) -> Array:
        """Try one step for each member. Return which can do no more."""
        objective, share = self._objective, search.share
        step = metric.step(z, held, share, search.radius)
        x = z.x + step
        if held is not None:  # so that a step to a bound ends exactly on it
            x = np.where(
                step <= z.lower - z.x, z.lower, np.where(step >= z.upper - z.x, z.upper, x)
            )
            x = z.project(x)
        s, (f, g) = x - z.x, objective.values(x, z.index)
        slope, rise = dot(s, z.g), f - z.f
        is_lower = f <= np.maximum.reduce(search.recent) + SUFFICIENT_DECREASE * slope
        is_near = rise <= objective.precision**_NOISY * np.abs(z.f)
        ok = (is_lower | is_near) & (slope < 0.0) & (f > -np.inf)
        if g is None:
            g, end = z.g.copy(), copy.copy(z)
            end.x, end.f = x, f
            g[:, ok] = gradients(objective, end.take(where(ok)), self.is_central)
        y = g - z.g
        curvature = dot(s, y)
        ok &= (is_lower | (curvature < -1.9 * slope)) & np.isfinite(curvature)
        is_usable = self._learn(metric, memory, s, y, curvature, ok)

        relative = s / z.lengths()
        distance = np.sqrt(dot(relative, relative))
        shorter = share * np.fmin(np.fmax(slope / (2.0 * (slope - rise)), 0.1), 0.5)
        if self._settings.is_learned:
            is_short = curvature < (_STEEP - 1.0) * slope
            longer = np.where(
                is_usable, np.where(is_short, _GROWTH, 1), _GROWTH * np.fmax(share, 1)
            )
        else:
            longer = np.ones(ok.size)
            metric.length = np.where(ok & ~is_usable, _GROWTH * metric.length, metric.length)
        search.share = np.where(ok, longer, shorter)
        search.radius = np.fmax(search.radius, _RADIUS_GROWTH * distance * ok)
        search.trials = (search.trials + 1.0) * ~ok
        if (rising := where(ok & (rise > 0.0) & (z.f <= search.lowest))).size:
            self._leave(block, z.take(rising))
        if (back := where(~ok)).size:
            x[:, back], f[back], g[:, back] = z.x[:, back], z.f[back], z.g[:, back]
        z.x, z.f, z.g, z.nit = x, f, g, z.nit + ok

        is_forward = objective.is_differenced and not self.is_central
        least = _UNRESOLVED * forward_share(objective) if is_forward else 4.0 * np.finfo(float).eps
        return ~(distance > min(least, 1e-2)) | (largest(x / z.typical) > _HORIZON)

    def _learn(
        self, metric: Plain, memory: Memory, s: Array, y: Array, curvature: Array, ok: Array
    ) -> Array:
        """Update the metric and the step length. Return which pairs had positive curvature."""
        is_usable = ok & (curvature > 1e-10 * dot(np.abs(s), np.abs(y)))
        unit = 1.0 / np.sqrt(np.where(is_usable, curvature, np.inf))
        if (unusable := where(~is_usable)).size:
            s, y[:, unusable] = s.copy(), 0.0
            s[:, unusable] = 0.0
        s, y = s * unit, y * unit
        moved = y * (s != 0.0)  # a variable that did not move says nothing about curvature
        metric.fit(s, moved)
        long, short = dot(s, s / metric.diagonal), 1.0 / dot(moved, moved * metric.diagonal)
        length = self._settings.rule(memory, long, short, is_usable)
        is_valid = is_usable & (length > 0.0) & (length < np.inf)
        metric.length = np.where(is_valid, length, metric.length)
        metric.update(s, y)
        return is_usable

    def _leave(self, block: Members, z: Members) -> None:
        """Write members back, unless the point that the block holds is clearly lower."""
        block.nit[z.index], block.steepest[z.index] = z.nit, z.steepest
        is_best = z.f <= block.f[z.index] + self._objective.precision**0.5 * np.abs(z.f)
        index = z.index[is_best]
        block.x[:, index], block.f[index] = z.x[:, is_best], z.f[is_best]
        block.g[:, index] = z.g[:, is_best]
