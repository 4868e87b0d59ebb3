"""Which problems the scorecard holds, by route."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import problems_cute

from ...nl.lines import NLError
from ...nl.model import read_nl
from ..problems import fits, scripts
from ..problems.restated import restatements
from . import families, problems
from .measure import Call, through_a_file, through_minimize
from .versions import digest

#: The route, the problem's name, and what runs it on a version of the package.
Trial = tuple[str, str, Callable[[Any], Any]]

#: Files with at most so many variables and constraints are also solved as black boxes.
_BLACK_BOX = 25
#: And up to this size, from a start that has the second number for each 0.
_RESTARTED, _HAIR = 200, 1e-9


def _call(route: str, name: str, build: Callable[..., Call], *given: Any, **named: Any) -> Trial:
    return route, name, partial(through_minimize, partial(build, *given, **named))


def _of_the_library() -> Iterator[Trial]:
    for entry in problems_cute.catalogue():
        name, small, large = entry.name, entry.nearest_size(10), entry.nearest_size(200)
        constrained = entry.collection == "constrained"
        route = "library, constraints" if constrained else "library"
        for n in dict.fromkeys((small, large)):
            yield _call(route, f"{name} {n}", problems.library, name, n)
        if constrained:
            yield _call(route, f"{name} far", problems.library, name, small, distance=10)
            yield _call("newton=False", name, problems.library, name, small, newton=False)
        else:
            yield _call("no gradient", name, problems.library, name, entry.nearest_size(4), False)
            plain = {"memory": 0, "newton": False, "gtol": 1e-4, "maxiter": 300}
            yield _call("plain rule", name, problems.library, name, small, **plain)


def _generated() -> Iterator[Trial]:
    for name in scripts.SCRIPTS:
        for seed in range(3):
            yield _call("scripts", f"{name} {seed}", problems.script, name, seed)
    for name in fits.GENERATORS:
        for seed in range(20):
            yield _call("fits", f"{name} {seed}", problems.fit, name, seed)
    for name in problems_cute.names("constrained"):
        if name.startswith("HS"):
            yield _call("scripts", name, problems.fit, name, 0)
    for route, build, count in (
        ("planted", families.planted, 144),
        ("planted, wide", partial(families.planted, is_wide=True), 36),
        ("float32", families.single_precision, 40),
        ("mixtures", families.mixing_weights, 18),
        ("infeasible", problems.infeasible, 30),
        ("project and prox", problems.mapped, 36),
    ):
        for seed in range(count):
            yield _call(route, f"{route} {seed}", build, seed)
    for seed in range(24):
        yield "warm starts", f"loop {seed}", partial(families.warm_loop, seed)
    for seed in range(3):
        for job, ways in restatements(seed):
            name = f"{job}, {' and '.join(ways)} {seed}"
            yield "restated", name, partial(families.restated, job, ways, seed)


def _of_a_folder(folder: Path, largest: int) -> Iterator[Trial]:
    """An ``expected.json`` may give each file's ``options``, and if it is ``feasible``."""
    if not (paths := sorted(folder.absolute().glob("*.nl"))):
        raise ValueError(f"there is no .nl file in {folder}")
    listing = folder / "expected.json"
    facts = json.loads(listing.read_text("utf-8"))["files"] if listing.exists() else {}
    for path in paths:
        try:
            model = read_nl(path)
        except NLError:
            continue
        known, m = facts.get(path.name, {}), model.constraint_lower.size
        name, feasible = f"{path.stem} {digest([path])[:4]}", known.get("feasible")
        if (size := model.x0.size + m) <= largest:
            route = folder.resolve().name if m else "files, no constraints"
            yield route, name, partial(through_a_file, path, known)
        if m and size <= min(largest, _RESTARTED) and "options" not in known and not model.x0.all():
            yield "files, from near 0", name, partial(through_a_file, path, known, zero=_HAIR)
        for gradient in (True, False) if m and size <= _BLACK_BOX else ():
            route = "black boxes" + ", no gradient" * (not gradient)
            yield _call(route, name, problems.black_box, path, gradient, feasible)


def trials(folders: Sequence[Path], largest: int) -> Iterator[Trial]:
    for folder in folders:
        yield from _of_a_folder(folder, largest)
    yield from _of_the_library()
    yield from _generated()
