"""Imports run one way."""

import ast
from pathlib import Path

import pbb_adapters
import problems_cute

# From the bottom up. Those on one line know nothing of each other.
LAYERS = [
    ["core"],
    ["options", "regions", "linalg"],
    ["problem"],
    ["derivatives"],
    ["spectral"],
    ["newton", "interior", "lagrangian", "sqp", "judge"],
    ["solver"],
    ["scipy", "nl"],
    ["pyomo", "torch"],
    ["text_output", "any_problem"],
    ["ipopt"],
    ["bench"],
    ["cli"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imports(path):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def test_no_layer_imports_a_later_one():
    root, edges = Path(pbb_adapters.__file__).parent, set()
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in imports(path):
            if parts[0][0] != "_" and getattr(node, "level", 0) == len(parts) and node.module:
                edges.add((parts[0], node.module.partition(".")[0]))
    assert ("nl", "core") in edges
    assert not [edge for edge in edges if HEIGHT[edge[0]] <= HEIGHT[edge[1]]]


def test_the_library_stands_alone():
    paths = list(Path(problems_cute.__file__).parent.rglob("*.py"))
    assert paths
    assert not [p for p in paths for node in imports(p) if "pbb_adapters" in ast.unparse(node)]
