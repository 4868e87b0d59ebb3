"""The result of a batch, and its summary."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..foundation.core.outcome import Status
from .members import Array

#: The summary names so many of the members that have ended in one way.
_NAMED = 8
#: The fields of a result, with members as rows.
Answers = dict[str, Array]


def blank_answers(start: Array, covariances: int) -> Answers:
    """Return the answers of members that have not begun, with `covariances` of so many."""
    count = len(start)
    answers = {"x": start, "jac": np.full(start.shape, np.nan)}
    answers.update({name: np.full(count, np.nan) for name in ("fun", "optimality")})
    answers["status"] = np.full(count, int(Status.STOPPED))
    answers.update({name: np.full(count, None) for name in ("message", "criterion")})
    for name in ("nit", "nfev", "njev", "metric_steps", "newton_steps"):
        answers[name] = np.zeros(count, np.int32)
    answers["alone"] = np.zeros(count, bool)
    if covariances:
        answers["covariance"] = np.full((count, covariances, covariances), np.nan)
    return answers


def is_finished(answers: Answers) -> Array:
    return answers["status"] != Status.STOPPED


class BatchResult(OptimizeResult):  # type: ignore[misc]
    """Arrays with one row for each member. It prints as a summary."""

    def __repr__(self) -> str:
        count, n = self.x.shape
        lines = [
            f"{np.count_nonzero(self.success):,} of {count:,} members converged, with n = {n}."
        ]
        for status in np.unique(self.status[~self.success]).tolist():
            members = np.flatnonzero(self.status == status)
            named = ", ".join(map(str, members[:_NAMED])) + ", ..." * (members.size > _NAMED)
            lines.append(f"{members.size:,} with status {status}, {Status(status).name}: {named}")
            first = f"Member {members[0]}: {self.message[members[0]]}"
            lines += textwrap.wrap(first, 100, initial_indent="  ", subsequent_indent="  ")
        if count:
            lines.append(
                f"A member took {self.nit.mean():.1f} iterations and {self.nfev.mean():.1f} "
                f"evaluations on average; {np.count_nonzero(self.alone):,} were finished alone."
            )
        return "\n".join([*lines, f"Arrays: {', '.join(self)}"])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))
