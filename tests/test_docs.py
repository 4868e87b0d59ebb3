"""The examples in the README and docs run, their links resolve, and their tables are complete."""

import importlib.util
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pbb_adapters import Status
from pbb_adapters.bench.api import SUITES
from pbb_adapters.options.fields import FIELDS
from pbb_adapters.spectral.rules import RULES

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text_of(name):
    return PAGES[name].read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.MULTILINE | re.DOTALL)


def cases(found):
    return [
        pytest.param(code, id=name, marks=[pytest.mark.ipopt] * ("verify" in code))
        for name, code in found
        if code
    ]


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    return tmp_path


@pytest.mark.parametrize("code", cases((name, "\n".join(blocks(name, "python"))) for name in PAGES))
def test_python_examples(code, folder):
    for optional in re.findall(r"^import (torch|jax)$", code, re.MULTILINE):
        pytest.importorskip(optional)
    (folder / "example.py").write_text(code, "utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


COMMANDS = [
    (name, match)
    for name in PAGES
    for block in blocks(name, "console") + blocks(name, "sh")
    for match in re.findall(r"(?:^\$ |bin/)pbb (.*)", block, re.MULTILINE)
]


@pytest.mark.parametrize("line", cases(COMMANDS))
def test_command_examples(line, command, folder):
    done = command(*shlex.split(line))
    assert done.code == 0, done.err


def test_ci_runs_the_test_command_of_the_readme():
    assert blocks("README.md", "sh")[1].strip() in (ROOT / ".ci/run").read_text()


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(name)):
        target = PAGES[name].parent / file if file else PAGES[name]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    assert name == "README.md" or f"(docs/{name})" in text_of("README.md")


def test_references_are_complete():
    for word in [*FIELDS, *RULES, *Status.__members__]:
        assert f"`{word}`" in text_of("reference.md")
    for suite in SUITES:
        assert f"`{suite}" in text_of("benchmarks.md")


def test_the_idaes_recipe(folder):
    """Optional: it runs where idaes-pse is installed."""
    if importlib.util.find_spec("idaes") is None:
        pytest.skip("idaes-pse is not installed")
    test_python_examples(blocks("pyomo.md", "py")[0], folder)
