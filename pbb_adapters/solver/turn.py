"""One method's turn, which a later solve can take up where it was cut off."""

from __future__ import annotations

from typing import NamedTuple

from ..core.budget import Budget
from ..core.state import Arrays


class Turn(NamedTuple):
    newton: bool
    #: The work and the count of steps at its beginning.
    began: float
    first_step: int
    #: The work that a first-order turn is to last, or that the one before Newton's did.
    length: float
    #: The KKT error at its beginning.
    error: float

    def arrays(self, budget: Budget) -> Arrays:
        """Count the steps back from the present one, since the next solve counts from 0."""
        return {
            **self._replace(first_step=self.first_step - budget.nit)._asdict(),
            "work": budget.work,
        }

    @classmethod
    def restored(cls, saved: Arrays, budget: Budget) -> Turn:
        """Return the turn, and let the work done so far count in the schedule."""
        budget.earlier_work = float(saved["work"])
        began, length, error = (float(saved[name]) for name in ("began", "length", "error"))
        return cls(bool(saved["newton"]), began, int(saved["first_step"]), length, error)
