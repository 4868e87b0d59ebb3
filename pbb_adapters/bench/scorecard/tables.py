"""What has changed between two versions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ...tooling.text_output import Table
from ..job import Record
from ..profiles import geometric_mean

Pair = tuple[Record, Record]

#: The changes that fail the comparison.
_LOSSES = ("lost", "false verdict")
#: So does a route whose evaluations have grown by this factor.
_DEARER = 1.1
#: Two values of f are one minimum if they agree to this fraction, or to this much near zero.
_SAME_MINIMUM = 1e-4
#: A problem is listed if its evaluations have grown by this factor, and by more than a few.
_SLOWER, _FEW = 3.0, 50


def change(old: Record, new: Record) -> str | None:
    if new.get("false") and not old.get("false"):
        return "false verdict"
    if old["solved"] != new["solved"]:
        return "won" if new["solved"] else "lost"
    if old.get("status") != new.get("status"):
        return "other verdict"
    if not new["solved"]:
        return None
    if new["claimed"] and abs(new["fun"] - old["fun"]) > _SAME_MINIMUM * max(abs(old["fun"]), 1.0):
        return "other minimum"
    return "slower" if new["nfev"] > _SLOWER * old["nfev"] + _FEW else None


def _outcome(run: Record) -> str:
    if "error" in run:
        return str(run["error"])[:60]
    value = "-" if run["fun"] is None else f"{run['fun']:.7g}"
    return f"status {run['status']}, f {value}, {run['nfev']} evaluations"


def _ratio(pairs: Sequence[Pair], cost: str) -> float:
    both = [
        (old, new)
        for old, new in pairs
        if old["solved"] and new["solved"] and change(old, new) != "other minimum"
    ]
    return geometric_mean(new[cost] / (old[cost] or 1) for old, new in both) or 1.0


def _by_route(pairs: Sequence[Pair]) -> dict[str, list[Pair]]:
    routes: dict[str, list[Pair]] = {}
    for pair in pairs:
        routes.setdefault(pair[1]["group"], []).append(pair)
    return routes


def losses(pairs: Sequence[Pair]) -> list[str]:
    """Return a line for each thing that fails the comparison."""
    found = []
    for route, own in _by_route(pairs).items():
        changes = Counter(change(*pair) for pair in own)
        found += [
            f"{route}: {kind}, {changes[kind]} of {len(own)}" for kind in _LOSSES if changes[kind]
        ]
        if (ratio := _ratio(own, "nfev")) > _DEARER:
            found.append(f"{route}: {ratio:.2f} times the evaluations")
    return found


def _row(route: str, pairs: Sequence[Pair]) -> list[object]:
    changes = Counter(change(*pair) for pair in pairs)
    same = ("x_checksum", "nfev")
    return [
        route,
        len(pairs),
        *(sum(bool(pair[side]["solved"]) for pair in pairs) for side in (0, 1)),
        changes["lost"],
        sum(bool(new.get("false")) for _, new in pairs),
        sum(all(old.get(key) == new.get(key) for key in same) for old, new in pairs),
        *(f"{_ratio(pairs, cost):.3f}" for cost in ("nfev", "seconds")),
    ]


def tables(pairs: Sequence[Pair], commit: str) -> list[Table]:
    changed = [
        [kind, new["group"], new["problem"], _outcome(old), _outcome(new)]
        for old, new in pairs
        if (kind := change(old, new))
    ]
    rows = [_row(*route) for route in _by_route(pairs).items()]
    header = ["route", "problems", "solved then", "now", "lost", "false", "identical"]
    note = (
        "Ratios are now over then, as geometric means where both found the same minimum. An "
        "infeasible problem is solved by saying so. "
        "Identical means the same x to the bit, after as many evaluations."
    )
    return [
        Table("Changes", ["change", "route", "problem", commit, "now"], sorted(changed)),
        Table("Routes", [*header, "evaluations", "CPU time"], [*rows, _row("all", pairs)], note),
    ]
