"""What a method gives to the driver: iterates, and in the end the reason why it can do no more."""

from __future__ import annotations

import math
from collections.abc import Generator
from enum import Enum, auto
from typing import NamedTuple, Protocol

from .point import Point


class Kind(Enum):
    """The kind of step that led to an iterate."""

    PLAIN = auto()
    LEARNED = auto()
    NEWTON = auto()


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
    COARSE = auto()
    #: The violation of the constraints does not fall.
    INFEASIBLE = auto()
    #: The method could go on, but has gained next to nothing for a while.
    SLOW = auto()


class Iterate(NamedTuple):
    point: Point
    #: None if no step was taken, as at the start.
    kind: Kind | None = None
    #: The length of a spectral step, and PBB's m for it.
    length: float = math.nan
    m: float = math.nan


Iterates = Generator[Iterate, None, Stall]


class SecondOrder(Protocol):
    """A Newton method, which takes turns with a first-order one."""

    #: The steps that a turn may take, whatever they cost.
    least_steps: int
    #: Whether a run has state of its own, so that its next turn should take it up again.
    resumable: bool

    def wait(self, point: Point, spent: float) -> float:
        """Return the work, in gradients, that the first-order method should have done first.

        If that is far above `spent`, it may be only a guess.
        """

    def iterates(self, point: Point, warm: bool = False) -> Iterates:
        """Yield the steps of a run from `point`. If that is `warm`, stay near it."""
