"""How a solve ends."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """The ``status`` of a result. Only `CONVERGED` is a success."""

    CONVERGED = 0
    BUDGET_SPENT = 1
    NO_PROGRESS = 2
    NOT_FINITE = 3
    UNBOUNDED = 4
    INFEASIBLE = 5
    STOPPED = 99


class Stop(Exception):
    """Ends a solve, from any depth, with a status and a message for the user."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


class TooCoarse(Stop):
    """The gradient has done what it can. The solve goes on if it can be sharpened."""
