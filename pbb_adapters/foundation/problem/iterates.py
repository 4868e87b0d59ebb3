"""What a method gives to the driver: iterates, and in the end the reason why it can do no more."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from enum import Enum, auto
from typing import NamedTuple, Protocol

from ..core.point import Point
from ..core.vectors import Vector

#: A point is nearly feasible up to this violation.
NEARLY_FEASIBLE = 1e-4
#: The spectral method leads for as long as this many Newton steps take. A run needs some tens.
STEPS_OF_LEAD = 10.0
#: It does not, if that is no more than so many gradients.
CHEAP = 30.0
#: The least steps of a turn, with such cheap steps and with others.
_CHEAP_STEPS, _COSTLY_STEPS = 300, 60


class Kind(Enum):
    """The kind of step that led to an iterate."""

    PLAIN = auto()
    LEARNED = auto()
    NEWTON = auto()
    #: A Newton step on a secant model, with an active set.
    SQP = auto()


class Stall(Enum):
    """Why a method can do no more. None of these is a verdict."""

    #: Steps gain nothing.
    NO_DESCENT = auto()
    #: A line search has used all of its trials.
    LINE_SEARCH = auto()
    #: The functions are not finite where descent leads.
    NOT_FINITE = auto()
    #: The objective has reached minus infinity, or x has run away.
    DIVERGED = auto()
    #: Forward differences cannot resolve the next step.
    UNRESOLVED = auto()
    #: The violation of the constraints does not fall.
    INFEASIBLE = auto()
    #: The method could go on, but has gained next to nothing for a while.
    SLOW = auto()
    #: The steps were only a try for a quick end, so their failure says nothing about the point.
    PASSED = auto()


class Iterate(NamedTuple):
    point: Point
    #: None if no step was taken, as at the start.
    kind: Kind | None = None
    #: The length of a spectral step, and PBB's m for it.
    length: float = math.nan
    m: float = math.nan
    #: Set if a method can do no more after this point, and whether any method is left.
    stall: Stall | None = None
    is_last: bool = False
    #: A guess of the active bounds and constraints: -1 for the lower limit, 1 for the upper one.
    active_set: tuple[Vector, Vector] | None = None


Iterates = Generator[Iterate, None, Stall]
Method = Callable[[Point], Iterates]


class SecondOrder(Protocol):
    """A Newton method, which takes turns with a first-order one."""

    #: The steps that a turn may take, whatever they cost.
    least_steps: int
    has_run: bool

    def wait(self, point: Point, spent: float) -> float:
        """Return the work, in gradients, that the first-order method should have done first.

        If that is far above `spent`, it may be only a guess.
        """

    def iterates(self, point: Point, warm: bool = False) -> Iterates:
        """Yield the steps of a run from `point`. If that is `warm`, stay near it."""


def advance(steps: Iterates) -> Iterate | Stall:
    """Return a method's next iterate, or why it has none."""
    try:
        return next(steps)
    except StopIteration as ending:
        stall: Stall = ending.value
        return stall


def until(steps: Iterates, is_over: Callable[[], bool]) -> Generator[Iterate, None, Stall | None]:
    """Yield a method's iterates until its turn `is_over`, or return why it has no more."""
    while not is_over():
        if isinstance(iterate := advance(steps), Stall):
            return iterate
        yield iterate
        del iterate  # the steps up to the next one are not to keep its point
    return None


def worth_waiting(step_cost: float) -> tuple[float, int]:
    """Return the `wait` and the `least_steps` of a method whose step is worth so many gradients."""
    lead = STEPS_OF_LEAD * step_cost
    return (lead, _COSTLY_STEPS) if lead > CHEAP else (0.0, _CHEAP_STEPS)
