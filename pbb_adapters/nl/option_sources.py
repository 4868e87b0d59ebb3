"""Gathering the options of a solve from a script, a command line and an option file.

No fault in the file is an error: the warning names it, and the rest of the file holds.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..options.fields import FIELDS
from ..solver.configure import parse_options
from .ipopt_options import Translation, cause_of, foreign_names, is_foreign, unquoted
from .option_file import read_options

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
                Translation().add({name: found[name]})
            elif name not in keywords:
                alone = {"rule": usable.get("rule", rule), name: found[name]}
                parse_options(alone, suggestions=foreign_names())
            usable[name] = found[name]
        except ValueError as error:
            ignored[f"{name:.60} in {path.name}"] = f"{cause_of(name, error):.200}"
    return usable


def _with_option_file(
    layers: Sequence[Mapping[str, Any]], keywords: Collection[str], ignored: dict[str, str]
) -> list[dict[str, Any]]:
    """Return the layers with the file that is named last. As in IPOPT, its options come first."""
    plain = [  # OF_ is Pyomo's mark for an option that it puts in such a file
        {str(key).removeprefix("OF_"): layer[key] for key in sorted(layer, key=_is_for_file)}
        for layer in layers
    ]
    named = [(index, each.pop("option_file_name", None)) for index, each in enumerate(plain)]
    named = [(index, name) for index, name in named if str(name) != "None"]
    if not named and os.path.isfile("ipopt.opt"):
        ignored["those in ipopt.opt"] = "set option_file_name to have it read"
    if named and named[-1][1]:
        index, name = named[-1]
        rule = {key: value for each in plain for key, value in each.items()}.get("rule")
        found = _from_file(Path(unquoted(str(name))), rule, keywords, ignored)
        plain[index].update(found)
        for later in plain[index + 1 :]:
            later.update({key: found[key] for key in filter(is_foreign, later.keys() & found)})
    return plain


def _is_for_file(key: object) -> bool:
    return str(key).startswith("OF_")


def translate_options(*layers: Mapping[str, Any], keywords: Collection[str] = ()) -> Translation:
    """Translate sets of options, of which a later one comes first. Unknown names are kept.

    `keywords` are the caller's own options, which an option file may hold too.
    """
    result = Translation()
    for layer in _with_option_file(layers, keywords, result.ignored):
        result.add(layer)
    result.finish()
    return result
