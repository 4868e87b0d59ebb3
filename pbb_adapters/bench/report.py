"""What a benchmark gives back, and the suite type that produces it."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .. import __version__
from ..tooling.text_output import Table
from .job import Job, Record
from .plots import save_curves, save_profiles
from .profiles import Curves, Profile, by_field


@dataclass(frozen=True)
class Report:
    """The outcome of a benchmark. Print it for its tables.

    Attributes
    ----------
    records : list of dict
        One for each run, as in the results file.
    reused : int
        How many of them were read from that file rather than run.
    """

    records: list[Record]
    reused: int
    _tables: Sequence[Table]
    _profiles: Sequence[Profile | Curves]
    #: The other versions of this package that measured some of the reused runs.
    _versions: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        records: list[Record],
        reused: list[Record],
        tables: Sequence[Table],
        profiles: Sequence[Profile | Curves],
    ) -> Report:
        versions = {str(record["environment"]).partition(",")[0] for record in reused}
        return cls(
            records, len(reused), tables, profiles, sorted(versions - {f"pbb {__version__}"})
        )

    def __str__(self) -> str:
        parts = [str(table) for table in self._tables]
        failed = [record for record in self.records if "error" in record]
        if failed:
            rows = [[run["problem"], run["solver"], run["error"]] for run in failed]
            parts.append(str(Table("Runs that raised", ["problem", "solver", "error"], rows)))
        measured = (record for record in self.records if "error" not in record)
        parts.extend(f"Measured with {text}." for text in by_field(measured, "environment"))
        if self.reused:
            parts.append(f"{self.reused} of {len(self.records)} runs were read from saved results.")
        if self._versions:
            parts.append(
                f"Some of those came from another version, {' and '.join(self._versions)}; this is "
                f"pbb {__version__}. Start afresh to compare like with like."
            )
        return "\n\n".join(parts)

    @property
    def has_figure(self) -> bool:
        """Whether there are performance profiles or curves to draw."""
        return bool(self._profiles)

    def save_figure(self, path: str | os.PathLike[str]) -> None:
        """Draw them. This needs matplotlib."""
        if not self.has_figure:
            raise ValueError("this benchmark has no performance profile")
        if curves := [panel for panel in self._profiles if isinstance(panel, Curves)]:
            save_curves(curves, path)
        else:
            save_profiles([each for each in self._profiles if isinstance(each, Profile)], path)


#: Turns records into tables and profiles.
Summary = Callable[[list[Record]], tuple[list[Table], Sequence[Profile | Curves]]]


@dataclass(frozen=True)
class Suite:
    """A named experiment. `jobs` is told whether to run at full size."""

    description: str
    jobs: Callable[[bool], list[Job]]
    summarise: Summary
