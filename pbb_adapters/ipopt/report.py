"""The outcome of a cross-check."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

from ..foundation.core.vectors import Vector, max_norm
from ..tooling.text_output import Table
from .assessment import Solution

Verdict = Literal["agree", "different-minimum", "pbb-failed", "ipopt-failed", "both-failed"]


def _brief(values: Vector) -> str:
    return ", ".join([f"{value:.6g}" for value in values[:4]] + ["..."] * (values.size > 4))


def _label(what: str, names: list[str] | None) -> str:
    return f"{what} ({', '.join(names[:4])})" if names else what


@dataclass(frozen=True)
class CrossCheck:
    """What `verify` found. Print it for a table.

    Attributes
    ----------
    verdict : str
        ``agree``, ``different-minimum``, ``pbb-failed``, ``ipopt-failed`` or ``both-failed``.
    explanation : str
        The reason for the verdict.
    pbb, ipopt : Solution
        The two sides. If an answer was given, it is the first one.
    restart : Solution or None
        IPOPT's second run, from our point, if the objectives differed.
    answer_given : bool
    variable_names, constraint_names : list of str, or None
        In the order of ``x`` and ``duals``, for a model that has names.
    """

    problem: str
    verdict: Verdict
    explanation: str
    pbb: Solution
    ipopt: Solution
    restart: Solution | None = None
    answer_given: bool = False
    variable_names: list[str] | None = None
    constraint_names: list[str] | None = None

    @property
    def distance(self) -> float:
        """The max-norm of the difference between the two points."""
        return max_norm(self.pbb.x - self.ipopt.x)

    def as_dict(self) -> dict[str, Any]:
        """Return everything, as ``pbb verify --json`` prints it."""
        return {**dataclasses.asdict(self), "distance": self.distance}

    def __str__(self) -> str:
        sides = {"given" if self.answer_given else "pbb": self.pbb, "IPOPT": self.ipopt}
        if self.restart is not None:
            sides["IPOPT, restarted"] = self.restart
        measures = ("violation", "stationarity", "complementarity", "iterations", "evaluations")
        rows = [
            ["objective", *(f"{side.fun:.12g}" for side in sides.values())],
            *(
                [name, *(getattr(side, name) for side in sides.values())]
                for name in (*measures, "seconds")
            ),
            [_label("x", self.variable_names), *(_brief(side.x) for side in sides.values())],
        ]
        if self.pbb.duals.size:
            rows.append(
                [
                    _label("duals", self.constraint_names),
                    *(_brief(side.duals) for side in sides.values()),
                ]
            )
        notes = [f"The points differ by {self.distance:.3g} in the max-norm."]
        notes += [f"{name}: {side.message}" for name, side in sides.items()]
        title = f"{self.problem}: {self.verdict}. {self.explanation}"
        return str(Table(title, ["", *sides], rows, "\n".join(notes)))
