"""Arranging records for comparison, and the performance profiles of Dolan and More."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..foundation.core.vectors import Vector
from .job import Record


def grouped(records: Iterable[Record], key: Callable[[Record], Any]) -> dict[Any, list[Record]]:
    """Return the records by key, both in the order of their first appearance."""
    groups: dict[Any, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return groups


def by_field(records: Iterable[Record], name: str) -> dict[Any, list[Record]]:
    return grouped(records, lambda record: record[name])


def contests(records: Iterable[Record]) -> list[dict[str, Record]]:
    """Return, for each problem and tolerance, the record of each solver that took it on."""

    def instance(record: Record) -> str:
        return json.dumps([record[name] for name in ("problem", "n", "parameters", "tolerance")])

    return [{run["solver"]: run for run in runs} for runs in grouped(records, instance).values()]


def cost(record: Record | None, measure: str) -> Any:
    """Return a measure of a run that solved its problem, or else None."""
    return record.get(measure) if record is not None and record["solved"] else None


def geometric_mean(values: Iterable[float]) -> float | None:
    logs = [math.log(value) for value in values if value > 0]
    return math.exp(sum(logs) / len(logs)) if logs else None


def mean_ratio(
    records: Sequence[Record], solver: str, baseline: str, measure: str
) -> tuple[float | None, int]:
    """Return the geometric mean of solver / baseline where both solved, and how often they did."""
    pairs = [
        (cost(runs.get(solver), measure), cost(runs.get(baseline), measure))
        for runs in contests(records)
    ]
    ratios = [ours / theirs for ours, theirs in pairs if ours and theirs]
    return geometric_mean(ratios), len(ratios)


@dataclass(frozen=True)
class Profile:
    """For each solver, its sorted costs over the least cost of each problem; inf if unsolved.

    Only problems that every solver took on count.
    """

    title: str
    ratios: dict[str, Vector]

    @classmethod
    def of(cls, title: str, records: Sequence[Record], measure: str) -> Profile:
        solvers = list(by_field(records, "solver"))
        shared = [runs for runs in contests(records) if len(runs) == len(solvers)]
        costs = np.array(
            [[cost(runs[name], measure) for name in solvers] for runs in shared], float
        ).reshape(len(shared), len(solvers))
        costs = np.where(np.isnan(costs), np.inf, np.maximum(costs, 1e-9))
        least = costs.min(axis=1, keepdims=True)
        ratios = costs / np.where(np.isinf(least), 1.0, least)
        return cls(title, dict(zip(solvers, np.sort(ratios, axis=0).T, strict=True)))

    def share(self, solver: str, factor: float) -> float:
        """Return the share of problems that `solver` solves within `factor` of the best."""
        return float(np.mean(self.ratios[solver] <= factor))


@dataclass(frozen=True)
class Curves:
    """For each solver, the lowest value of one objective after each evaluation."""

    title: str
    values: dict[str, Vector]
