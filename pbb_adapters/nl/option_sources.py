"""Gathering the options of a solve from a script, a command line and an option file.

No fault in the file is an error: the warning names it, and the rest of the file holds.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..foundation.options.fields import FIELDS
from ..solver.configure import parse_options
from .ipopt_options import Translation, cause_of, foreign_names, is_foreign, objection, unquoted
from .option_file import read_options
from .option_layers import Rank, Setting, resolve

#: A file with more unknown names than this was named by mistake.
_MOST_STRAY_WORDS = 50


def _from_file(
    path: Path, rule: Any, keywords: Collection[str], ignored: dict[str, str]
) -> dict[str, Any]:
    """Return the usable options of a file, and note the others in `ignored`."""
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        ignored["option_file_name"] = f"cannot read {path}: {cause}"
        return {}
    ours = {"rule", *FIELDS, *keywords}

    def is_name(word: str) -> bool:
        return word in ours or is_foreign(word)

    pairs, found = list(read_options(data, is_name)), dict[str, str]()
    if sum(not is_name(name) for name, _ in pairs) > _MOST_STRAY_WORDS:
        ignored["option_file_name"] = f"{path} is no option file"
        return {}
    for name, value in pairs:
        if found.setdefault(name, value) != value:
            ignored[f"a later {name} in {path.name}"] = "the first value stands"
        elif re.search("[\udc80-\udcff]", value):
            ignored[f"the encoding of {name} in {path.name}"] = "its bytes are kept; use UTF-8"

    usable: dict[str, Any] = {}
    for name in sorted(found, key=lambda name: name != "rule"):  # whose options the others may be
        try:
            if not found[name] and name != "output_file":
                raise ValueError("it has no value")
            if is_foreign(name):
                Translation().add({} if found[name] == "None" else {name: found[name]})
            elif name not in keywords:
                alone = {"rule": usable.get("rule", rule), name: found[name]}
                parse_options(alone, suggestions=foreign_names())
            usable[name] = found[name]
        except ValueError as error:
            ignored[f"{name:.60} in {path.name}"] = f"{cause_of(name, error):.200}"
    return usable


def _settings(
    layer: Mapping[str, Any], source: str, index: int, keywords: Collection[str]
) -> Iterator[Setting]:
    """As in AMPL's library, a known name may be in any case."""
    for key, value in layer.items():
        name, rank = str(key), Rank.PLAIN
        if name.startswith("OF_"):
            name, rank = name[3:], Rank.FOR_FILE
        if (lower := name.lower()) in {"rule", *FIELDS, *keywords} or is_foreign(lower):
            name = lower
        yield Setting(name, value, source, index, rank)


def _is_unset(setting: Setting) -> bool:
    """None takes back an earlier value of our own options and of the output file, but no other."""
    is_none = setting.value is None or (isinstance(setting.value, str) and setting.value == "None")
    return is_none and is_foreign(setting.option) and setting.name != "output_file"


def _of_the_file(
    settings: list[Setting], keywords: Collection[str], ignored: dict[str, str]
) -> list[Setting]:
    """Return the settings in the file that is named, if one is."""
    holding = resolve(settings)[0]
    if (named := holding.get("option_file_name")) is None and os.path.isfile("ipopt.opt"):
        ignored["those in ipopt.opt"] = "set option_file_name to have it read"
    if named is None or not named.value:
        return []
    path, rule = Path(unquoted(str(named.value))), holding.get("rule")
    found = _from_file(path, rule and rule.value, keywords, ignored)
    if found.pop("option_file_name", None):
        ignored[f"option_file_name in {path.name}"] = "only one file is read"
    return [Setting(*item, path.name, named.layer, Rank.FILE) for item in found.items()]


def translate_options(
    *layers: Mapping[str, Any],
    sources: Sequence[str] = (),
    keywords: Collection[str] = (),
    time_limit: float | None = None,
) -> Translation:
    """Translate sets of options, of which a later one comes first. Unknown names are kept.

    Parameters
    ----------
    sources
        What the user calls each layer.
    keywords
        The caller's own options, which an option file may hold too.
    time_limit
        Pyomo's keyword, which takes the place of ``max_cpu_time``.
    """
    result, names = Translation(), sources or ["the options"] * len(layers)
    settings = [Setting("time_limit", time_limit, "the configuration", -1, Rank.TIME_LIMIT)]
    for index, (layer, source) in enumerate(zip(layers, names, strict=True)):
        settings += _settings(layer, source, index, keywords)
    settings = [each for each in settings if not _is_unset(each)]
    settings += _of_the_file(settings, keywords, result.ignored)
    usable = []
    for setting in settings:
        if _is_unset(setting):
            continue
        if cause := objection(setting.option, setting.value):
            result.ignored[setting.name] = cause
        else:
            usable.append(setting)
    holding, result.overruled = resolve(usable)
    holding.pop("option_file_name", None)
    result.add({option: setting.value for option, setting in holding.items()})
    if os.environ.get("ipopt_options", "").strip():  # noqa: SIM112
        result.ignored["those in the environment variable ipopt_options"] = "pass them as options"
    result.finish()
    return result
