"""The descent loop, shared by every rule, preset and interface."""

from __future__ import annotations

import math

from ..core.box import Box
from ..core.budget import Budget
from ..core.diagnosis import check_gradient, stalled, unbounded
from ..core.options import Options
from ..core.point import Observer, Point
from ..core.program import Objective
from ..core.stopping import GradientTest
from ..core.vectors import max_norm
from .line_search import MEMORY, LineSearch
from .metric_choice import MetricChoice
from .paper_search import PaperSearch
from .step import Step

_PATIENCE = 3 * MEMORY
#: With a noisy gradient, so many steps without gain call for a closer look at the noise.
_NOISY_PATIENCE = 10
_FAR = 1e30


class Descent:
    """Spectral projected gradient descent on a box.

    Attributes
    ----------
    best
        The point that passed the test, or else the best one so far. It is valid at any moment,
        whatever ends the run.
    """

    def __init__(
        self,
        objective: Objective,
        box: Box,
        start: Point,
        metrics: MetricChoice,
        options: Options,
        budget: Budget,
    ) -> None:
        self._metrics = metrics
        self._objective, self._box, self._options, self._budget = objective, box, options, budget
        self._as_printed = options.preset != "default"
        self.resume(start)

    def resume(self, start: Point) -> None:
        """Go on from `start`, which was found by other means."""
        self.best = start
        search = PaperSearch if self._as_printed else LineSearch
        self._search = search(self._objective, self._box, self._options, start)
        self._first = self._lowest = start.f
        self._detour = math.inf
        self._horizon = _FAR * max(1.0, max_norm(start.x))
        self._taken = self._last_gain = 0

    def run(self, test: GradientTest, observe: Observer | None, steps: float = math.inf) -> bool:
        """Descend until `test` holds, and return True; after `steps`, False. Or raise `Stop`."""
        search, budget, metrics, point = self._search, self._budget, self._metrics, self.best
        self._rule, self._m = self._options.new_rule(), math.nan
        if not (metrics.current.learned or test.passed(point)):
            metrics.length = self._options.first_step or search.first_length(metrics.fixed, point)
        while not test.passed(point):
            self._check_progress(point)
            if self._taken >= steps:
                return False
            budget.allow_iteration()
            metric = metrics.current
            step = search.propose(metric, point, metrics.length)
            proposed, point = step.length, search.search(step)
            if metrics.learning and step.length == proposed:
                step, point = search.lengthen(step, point)
            budget.nit += 1
            budget.metric_steps += metric.learned
            self._record(point)
            if observe is not None:
                observe(point, step.length * (metrics.length if metric.learned else 1.0), self._m)
            metrics.length = self._next_length(step, point)
            del step  # and with it the old point, before the next arrays are made
        self._check_ending(point)
        self.best = point
        return True

    def _next_length(self, step: Step, end: Point) -> float:
        """Let the metric measure a step, and the rule turn that into the next length."""
        metrics = self._metrics
        before, learner = metrics.current, metrics.learner(step, end)
        ss, sy, yy = learner.measure(step, end)
        if metrics.current is not before:  # the rule's memory is in other units
            self._rule = self._options.new_rule()
        if sy > 0.0 and 0.0 < ss / sy < math.inf and yy > 0.0 and sy / yy > 0.0:
            length: float = self._rule.step(ss, sy, yy)
            if not length >= 0.0:
                raise ValueError(f"the step rule returned {length!r}, not a positive length")
            self._m = getattr(self._rule, "m", math.nan)
            return length
        self._m = math.nan
        if hasattr(self._rule, "skip"):
            self._rule.skip()
        if metrics.current.learned:
            return metrics.length * max(step.length, 2.0)
        if before.learned:
            return self._search.first_length(metrics.fixed, end)
        return self._search.fallback_length(step, end, ss, yy)

    @property
    def noise(self) -> float:
        """The noise in the best value."""
        return self._search.noise(self.best.f)

    def _record(self, point: Point) -> None:
        """Keep the best point. Among values that differ only by noise, the flattest wins."""
        self._taken += 1
        noise = self._search.noise(point.f)
        self._lowest = min(self._lowest, point.f)
        if point.f < self.best.f - noise or (
            point.f <= min(self._lowest + noise, self._first) and point.norm < self.best.norm
        ):
            self.best, self._last_gain = point, self._taken

    def _check_ending(self, point: Point) -> None:
        """A wrong gradient also has zeros. Suspect it if the run ends well above its best value."""
        climb = point.f - self.best.f - 100.0 * self.noise
        suspect = climb > 1e-6 * (self._first - self.best.f) and not self._as_printed
        if suspect and self._objective.supplied()[0]:
            check_gradient(self._objective, self._box, self.best, self.noise)

    def _check_progress(self, point: Point) -> None:
        """Stop a run that has left for infinity, or has long gained nothing."""
        far = self._taken % 8 == 0 and max_norm(point.x) > self._horizon
        if far and point is self.best and self._box.escape(point.x) > self._horizon:
            raise unbounded()
        # Slow runs have long dry spells, so patience grows with the length of the run.
        noisy = self._objective.noisy and self._metrics.current.learned
        patience = _NOISY_PATIENCE if noisy else _PATIENCE
        if self._taken > 1.5 * self._last_gain + patience and not self._as_printed:
            noise = self.noise
            if self.best.f + 100.0 * noise < point.f < self._detour - 100.0 * noise:
                # Still falling, in another valley than that of the best point.
                self._detour, self._last_gain = point.f, self._taken
                return
            check_gradient(self._objective, self._box, self.best, noise)
            raise stalled(self.best, self._search.obstacle)
