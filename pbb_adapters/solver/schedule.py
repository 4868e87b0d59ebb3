"""Going through the stages of a route."""

from __future__ import annotations

from collections.abc import Generator, Iterator

from ..foundation.core.point import Point
from ..foundation.core.state import RUN, Arrays
from ..foundation.problem.iterates import Iterate, Kind, Stall, advance
from ..foundation.problem.problem import Problem
from .incumbent import Incumbent
from .routes import LAST_RESORT, WARM_INTERIOR, Stage, route
from .stages import Stages


class Schedule:
    """Gives the iterates of each stage, and the best point after each stall."""

    def __init__(self, problem: Problem, incumbent: Incumbent, stages: Stages) -> None:
        self._problem, self._incumbent, self._stages = problem, incumbent, stages
        #: The number of the present stage, and the steps that each has taken.
        self._number, self._steps = 0, [0] * (1 if problem.rows is None else LAST_RESORT.number + 1)

    def iterates(self) -> Iterator[Iterate]:
        problem, start = self._problem, self._incumbent.best
        yield Iterate(start)
        if problem.rows is not None and problem.functions.lacks_derivatives:
            start.evaluation.jacobian()  # which shows the linear rows, and so what a step costs
            yield Iterate(start)
        if (last := self._take_up(start)) is not None:
            yield Iterate(last)
        del start, last  # a plain run is to keep no point but its last
        yield from self._rest()

    def resumed(self, iterate: Iterate) -> Iterator[Iterate]:
        """Go on from an iterate of the judge's."""
        if iterate.kind is not None:
            self._problem.budget.allow_iteration()
        self._stages.go_on_from(iterate.point)
        self._number = min(self._number, WARM_INTERIOR.number)
        yield iterate
        del iterate
        yield from self._rest()

    def _take_up(self, best: Point) -> Point | None:
        """Go to the stage that an earlier solve was cut off in, and return its last iterate."""
        problem, ledger = self._problem, self._problem.ledger
        saved = ledger.take(RUN + "stage", index=(), steps=(len(self._steps),), work=())
        last = ledger.take(RUN + "last", x=best.x.shape, multipliers=best.multipliers.shape)
        ledger.provide(RUN + "stage", self._stage_arrays)
        if problem.rows is not None:
            ledger.provide(RUN + "last", self._last_arrays)
        if saved is None:
            return None
        self._number, self._steps = int(saved["index"]) % len(self._steps), list(saved["steps"])
        problem.budget.earlier_work = float(saved["work"])
        if last is not None and (last["x"] != best.x).any():
            x, multipliers = problem.box.project(last["x"] + 0.0), last["multipliers"] + 0.0
            best = point if (point := problem.evaluate(x, multipliers)).finite else best
        self._stages.go_on_from(best)
        return best

    def _stage_arrays(self) -> Arrays:
        return {"index": self._number, "steps": self._steps[:], "work": self._problem.budget.work}

    def _last_arrays(self) -> Arrays:
        return {"x": self._incumbent.last.x, "multipliers": self._incumbent.last.multipliers}

    def _rest(self) -> Iterator[Iterate]:
        incumbent, stages, stall = self._incumbent, self._stages, Stall.NO_DESCENT
        try:
            for stage in route(self._problem, stages):
                ending = yield from self._run(stage)
                if ending is None or (ending is Stall.PASSED and not incumbent.accepted):
                    continue
                stall = stall if ending is Stall.PASSED else ending
                if ending is Stall.INFEASIBLE and not incumbent.feasible:
                    break
                yield Iterate(incumbent.best, stall=ending)
        except MemoryError:
            if not stages.do_with_less_memory():
                raise
            self._number = 0
            yield from self.resumed(Iterate(incumbent.best))
        else:
            yield Iterate(incumbent.best, stall=stall, is_last=True)

    def _run(self, stage: Stage) -> Generator[Iterate, None, Stall | None]:
        """Yield the iterates of a stage, and return why it has no more; None if it had no turn."""
        stages, steps, number = self._stages, self._steps, stage.number
        if number < self._number or steps[number] >= stage.limit:
            return None
        self._number = number
        if (start := stage.start(stages)) is None:
            return None
        iterates = stage.run(stages, start)
        del start
        while steps[number] < stage.limit:
            self._problem.budget.allow_iteration()
            if isinstance(iterate := advance(iterates), Stall):
                return iterate
            if iterate.kind is not None:
                steps[number] += 1
                if self._problem.rows is not None and iterate.kind is not Kind.NEWTON:
                    stages.reached = iterate.point
            yield iterate
            del iterate  # the steps up to the next one are not to keep its point
        return Stall.SLOW
