"""How a solve ends."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple


class Status(IntEnum):
    """The ``status`` of a result. Only `CONVERGED` is a success."""

    CONVERGED = 0
    BUDGET_SPENT = 1
    NO_PROGRESS = 2
    NOT_FINITE = 3
    UNBOUNDED = 4
    INFEASIBLE = 5
    STOPPED = 99


class Verdict(NamedTuple):
    status: Status
    message: str
    #: After a success, the name of the test that holds.
    criterion: str | None = None


class Stop(Exception):
    """Ends a solve from any depth, for a budget or the user. Only the driver catches it.

    An `error` is an exception of the user's own, which the driver raises again.
    """

    def __init__(self, status: Status, message: str, error: BaseException | None = None) -> None:
        super().__init__(status, message)
        self.verdict, self.error = Verdict(status, message), error
