"""Making sure: the check of `solver.judge`, on the whole Hessian of each member.

It vouches only for what is clear. A member that it leaves in doubt is solved alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .derivatives import evaluate
from .lines import Lines
from .local_model import LocalModel, local_model
from .members import Array, Members, dot, largest, times, where
from .objective import Objective
from .settings import Settings

#: A Newton step is negligible below this fraction of each variable, if it also gains less than
#: these fractions of the total decrease and of f.
_SMALL_STEP, _OF_DECREASE, _OF_VALUE = 1e-4, 1e-7, 1e-5
#: So is one below this fraction of the lengths, that gains less than this one of both.
_LARGE_STEP, _TRACE = 0.1, 1e-8
#: Towards an optimum at infinity, x grows by this factor between checks, and the gain shrinks.
_GROWTH, _SHRINKAGE = 1.05, 0.3
#: Even where f tends to zero, a gain below this fraction of its total decrease is noise.
_LEAST_GAIN = 1e-26
#: A variable that tends to zero counts as this fraction of its length.
_LEAST_MAGNITUDE = 1e-3
#: The Hessian serves again after a step of up to this fraction of the lengths, up to so often.
_MINOR_STEP, _MOST_POLISHES = 1e-2, 4
#: A point is nearly a solution if its slope is below this fraction of those nearby.
_NEARLY_STATIONARY = 1e-4
#: A gradient is at fault if its error displaces the answer by this fraction of the lengths.
_DISPLACED = 1e-3
#: That error must show alike over moves of these fractions of them, as noise does not.
_CONFIRMATIONS = (3e-4, 3e-3)
#: Below this fraction of the total decrease, it is no reason for blame.
_VANISHED = 1e-10
#: A slope that holds a variable on its bound is tested over this fraction of its length.
_INWARD = 1e-5
#: The first and the greatest multiple of a direction that is as long as the lengths.
_FIRST_MULTIPLE, _LONGEST = 0.1, 10.0


@dataclass
class History:
    """For each member of the block, at its last check: f, the extent of x, the predicted gain."""

    f: Array
    extent: Array
    gain: Array


@dataclass
class Findings:
    #: Whether f has decreased since the last check, so that more descent may help.
    has_gained: Array
    #: The test holds; or else, with no tolerance set, it holds as far as rounding allows.
    passes: Array
    is_precise: Array
    #: The model predicts nothing that matters, and may be believed.
    is_settled: Array
    is_flat: Array
    has_wrong_gradient: Array
    #: A lower point was found, and if it may be gone to, it is here.
    is_refuted: Array
    moves: Array
    ends: Array
    newton_steps: Array
    inverse_hessian: Array


class Check:
    """Examines the members `z`, and polishes those that a minor Newton step would finish."""

    def __init__(self, objective: Objective, settings: Settings, z: Members) -> None:
        self._objective, self._settings, self._z = objective, settings, z
        self._model: LocalModel = local_model(objective, z)
        is_near = largest(z.g * ~z.held()) < _NEARLY_STATIONARY * self._model.slope_nearby
        z.steepest = np.maximum(z.steepest, self._model.slope_nearby * is_near)

    def run(self, history: History) -> Findings:
        z, model, options = self._z, self._model, self._settings.options
        is_suspect = (misfit := self._misfit_of_gradient()) > 0.0
        newton_steps = self._polish(where(model.is_sound & ~is_suspect & options.newton))
        step, gain = _newton_step(z, model)
        rounding, precision = z.noise(self._objective.precision), self._objective.precision
        noise = rounding + _LEAST_GAIN * z.decrease()
        passes, is_same = self._passes(z, model), (z.held() | model.free).all(axis=0)
        scales = np.minimum(np.maximum(np.abs(z.x), model.reach), z.lengths())
        is_lost = (np.abs(step) <= 10.0 * precision ** (2 / 3) * scales).all(axis=0)
        is_precise = ((gain <= rounding) | is_lost) & is_same & options.default_gtol
        recedes, trace = _recedes(z, gain, history), _TRACE * z.decrease()
        is_settled = _is_negligible(z, model, step, gain, noise) | recedes

        # Where f has all but vanished, it may have lost terms to cancellation.
        is_wrong = misfit > _VANISHED * z.decrease()
        usable = model.is_sound & ~is_wrong & (recedes | ~is_suspect)
        lines = self._ways_out(usable & (passes | is_precise | is_settled))
        least = noise + np.where(is_settled, 10.0 * gain + _TRACE * _height(z), 0.0)
        moves, ends = lines.search(self._objective, least + trace * recedes)
        is_refuted = np.zeros(z.f.size, bool)
        is_refuted[moves] = True
        lines = Lines(z)
        lines.add(usable & ~is_settled & ~is_refuted, step / _reach(z, step), 1e-3, 1.0, 1.0)
        lower, points = lines.search(self._objective, noise)
        is_refuted[lower], all_ends = True, z.x.copy()
        all_ends[:, moves], all_ends[:, lower] = ends, points
        may_move = is_refuted.copy()
        may_move[lower] = options.newton
        is_settled |= passes & _is_slight(z, gain)  # since the step was tried
        # A variable at 0 may be of any size, so if f is level or concave in it, look much further.
        is_blank = (model.level == model.free).all(axis=0) & (model.level & (z.x == 0)).any(axis=0)
        is_blank |= ((model.steepest_down != 0.0) & (z.x == 0.0)).any(axis=0)
        has_gained = z.f < history.f[z.index] - noise
        history.f[z.index] = z.f
        return Findings(
            has_gained & usable,
            passes,
            is_precise,
            is_settled & usable & ~is_blank,
            recedes | model.level.any(axis=0) | model.flat.any(axis=0),
            is_wrong,
            is_refuted,
            may_move,
            all_ends,
            newton_steps,
            model.inverse,
        )

    def _passes(self, z: Members, model: LocalModel) -> Array:
        projected = np.abs(z.g * ~z.held())
        if self._objective.is_differenced:  # their error counts against the tolerance
            projected += model.error
        return self._settings.holds(z, projected, largest(projected))

    def _polish(self, chosen: Array) -> Array:
        """Take minor Newton steps while they help a member to pass. Return how many."""
        counts, precision = np.zeros(self._z.f.size, int), self._objective.precision
        chosen = chosen[~self._passes(self._z, self._model)[chosen]]
        for _ in range(_MOST_POLISHES):
            z, model = self._z.take(chosen), self._model.take(chosen)
            (step, gain), highest = _newton_step(z, model), z.f + precision ** (2 / 3) * np.abs(z.f)
            is_minor = (largest(step / z.lengths()) <= _MINOR_STEP) & (gain > 0.0)
            if not (keep := where(is_minor & (z.nit < self._settings.options.maxiter))).size:
                break
            z, model, chosen = z.take(keep), model.take(keep), chosen[keep]
            z.x, z.nit = z.project(z.x + step[:, keep]), z.nit + 1
            evaluate(self._objective, z, is_central=True)
            helps = (z.f <= highest[keep]) & (_newton_step(z, model)[1] < 0.25 * gain[keep])
            self._z.put(chosen[helps], z.take(where(helps)))
            counts[chosen[helps]] += 1
            chosen = chosen[helps & ~self._passes(z, model)]
        return counts

    def _misfit_of_gradient(self) -> Array:
        """Return the change in f that a gradient misses, if that displaces the answer; else 0."""
        z, model, misfit = self._z, self._model, np.zeros(self._z.f.size)
        if self._objective.is_differenced or not model.error.any():
            return misfit
        displacement = largest(times(model.inverse, model.error) / z.lengths())
        suspects = where(displacement > _DISPLACED)
        for share in _CONFIRMATIONS:
            z, error = self._z.take(suspects), model.error[:, suspects]
            x = z.project(z.x - share * np.sign(error) * z.lengths())
            x = np.where(x == z.x, z.project(z.x + share * np.sign(error) * z.lengths()), x)
            (f, g), move = self._objective.pairs(x, z.index), x - z.x
            miss = f - z.f - 0.5 * dot(g + z.g, move)
            is_clear = np.abs(miss) > 10.0 * z.noise(self._objective.precision)
            is_alike = np.abs(miss / dot(error, move) - 1.0) < 0.3
            misfit[suspects] = np.where(is_clear & is_alike, np.abs(miss), 0.0)
            suspects = suspects[is_clear & is_alike]
        return misfit

    def _ways_out(self, chosen: Array) -> Lines:
        """Return the lines along which the model cannot rule out a decrease."""
        z, model, lines = self._z, self._model, Lines(self._z)
        lengths, is_zero = z.lengths(), np.abs(z.x) < _LEAST_MAGNITUDE * z.typical
        inward = (z.x <= z.lower).astype(float) - (z.x >= z.upper)
        # Only its slope holds a variable on a bound, so the values are asked too.
        pressed = inward * ~model.free * lengths
        lines.add(chosen & pressed.any(axis=0), pressed, *[_INWARD] * 3)
        # A product of variables that are all 0 changes only when they move together.
        signs = np.where(inward == 0.0, np.sign(np.cos(np.arange(len(z.x))))[:, None], inward)
        together = signs * model.level * (model.level.sum(axis=0) > 1) * lengths
        # An even product has one sign along a whole line, so one factor also goes the other way.
        is_inner = model.level & (inward == 0.0)
        other = np.where(is_inner & (is_inner.cumsum(axis=0) == 1), -together, together)
        directions = [(model.negative, 1e-7), (model.steepest_down, 1e-7), (model.flat, 1e-2)]
        directions += [(together, 1e-2), (other * (is_inner.sum(axis=0) > 1), 1e-2)]
        for k in where(model.level.any(axis=1)):
            directions.append((lengths * model.level * (np.arange(len(z.x)) == k)[:, None], 1e-2))
        for direction, shortest in directions:
            if (has_one := chosen & direction.any(axis=0)).any():
                unit = direction / largest(direction / lengths)
                # A variable at 0 has no known size, so it may be as large as any other.
                is_unknown = ((np.abs(unit) > 0.1 * lengths) & is_zero).any(axis=0)
                ratio = np.where(is_unknown, np.maximum(largest(z.x) / largest(unit), 1.0), 1.0)
                for side in (unit, -unit):
                    lines.add(has_one, side, shortest, _FIRST_MULTIPLE, _LONGEST * ratio)
        return lines


def _newton_step(z: Members, model: LocalModel) -> tuple[Array, Array]:
    step = -times(model.inverse, g := z.g * ~z.held())
    return step, -0.5 * dot(step, g)


def _reach(z: Members, step: Array) -> Array:
    return np.maximum(largest(step / z.sizes()), 1.0)


def _height(z: Members) -> Array:
    """Return what a gain is measured beside. A distant start overstates the total decrease."""
    return np.minimum(z.decrease(), np.abs(z.f))


def _is_slight(z: Members, gain: Array) -> Array:
    return gain <= _OF_DECREASE * z.decrease() + _OF_VALUE * np.abs(z.f)


def _is_negligible(z: Members, model: LocalModel, step: Array, gain: Array, noise: Array) -> Array:
    lengths = z.lengths()
    magnitudes = np.minimum(np.maximum(np.abs(z.x), _LEAST_MAGNITUDE * model.reach), lengths)
    is_small = (np.abs(step) <= _SMALL_STEP * magnitudes).all(axis=0)
    is_trace = (largest(step / lengths) <= _LARGE_STEP) & (gain <= _TRACE * _height(z))
    is_rounding = (np.abs(step) <= 100.0 * np.finfo(float).eps * np.abs(z.x)).all(axis=0)
    return (gain <= noise) | (is_small & _is_slight(z, gain)) | is_trace | is_rounding


def _recedes(z: Members, gain: Array, history: History) -> Array:
    """Mark the members whose optimum is at infinity: x keeps growing, for a vanishing gain."""
    extent = largest(z.x / z.typical)
    grows = extent > _GROWTH * np.maximum(history.extent[z.index], 1.0)
    shrinks = gain < np.minimum(_SHRINKAGE * history.gain[z.index], _TRACE * z.decrease())
    history.extent[z.index], history.gain[z.index] = extent, gain
    return grows & shrinks
