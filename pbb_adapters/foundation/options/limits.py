"""Limits on the size of input, far above real use. An environment variable lifts each."""

from __future__ import annotations

import os
from dataclasses import dataclass

from . import parsing


@dataclass(frozen=True)
class Limit:
    variable: str
    default: int
    unit: str

    @property
    def value(self) -> int:
        return parsing.count(self.variable, os.environ.get(self.variable) or self.default)

    def objection(self, amount: float) -> str | None:
        """Return why `amount` is refused, if it is."""
        if not amount > self.value:
            return None
        return f"more than the limit of {self.value:,} {self.unit}; set {self.variable} to lift it"


FILE_SIZE = Limit("PBB_MAX_FILE_BYTES", 10**9, "bytes")
NESTING = Limit("PBB_MAX_NESTING", 500_000, "levels")
COVARIANCE = Limit("PBB_MAX_COVARIANCE", 10_000, "variables")
BATCH_VARIABLES = Limit("PBB_MAX_BATCH_N", 200, "variables for each member")
VARIABLES = Limit("PBB_MAX_N", 10**8, "variables")
