"""Imports run one way, and the paths of earlier releases still lead somewhere."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import pbb_adapters
import problems_cute

# From the bottom up. Those on one line know nothing of each other.
LAYERS = [
    ["foundation.core", "_old_pickles"],
    ["foundation.options", "foundation.regions", "foundation.linalg"],
    ["foundation.problem"],
    ["foundation.derivatives"],
    ["methods.spectral"],
    ["methods.newton", "methods.interior", "methods.lagrangian", "methods.sqp", "solver.judge"],
    ["solver"],
    ["scipy", "nl"],
    ["pyomo", "torch", "batch", "cyipopt"],
    ["tooling"],
    ["ipopt"],
    ["bench"],
    ["cli"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imports(path):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def layer(parts):
    return next((name for name in (".".join(parts[:2]), parts[0]) if name in HEIGHT), None)


def test_no_layer_imports_a_later_one():
    root, edges = Path(pbb_adapters.__file__).parent, set()
    for path in root.glob("*/**/*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in imports(path):
            if getattr(node, "level", 0) and node.module:
                edges.add((layer(parts), layer([*parts[: -node.level], *node.module.split(".")])))
    assert ("nl", "foundation.core") in edges
    assert not [(a, b) for a, b in edges if a != b and HEIGHT[a] <= HEIGHT[b]]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("core.outcome", "foundation.core.outcome"),
        ("spectral.rules", "methods.spectral.rules"),
        ("judge.verify", "solver.judge.verify"),
        ("text_output", "tooling.text_output"),
    ],
)
def test_an_old_path_gives_the_very_module_of_the_new_one(old, new):
    code = f"""if True:
        import pbb_adapters.{old}, pbb_adapters.{new} as new
        assert pbb_adapters.{old} is new
        assert new.__name__ == new.__spec__.name == "pbb_adapters.{new}"
    """
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_a_path_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError, match="nothing"):
        importlib.import_module("pbb_adapters.core.nothing")


def test_the_library_stands_alone():
    paths = list(Path(problems_cute.__file__).parent.rglob("*.py"))
    assert paths
    assert not [p for p in paths for node in imports(p) if "pbb_adapters" in ast.unparse(node)]
