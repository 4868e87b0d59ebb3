"""The examples in the README and docs run, their links resolve, and their tables are complete."""

import importlib.util
import re
import shlex
import shutil
from pathlib import Path

import pytest
from examples import blocks, commands, needs_ipopt, run_python, script

from pbb_adapters import Status
from pbb_adapters.bench.api import SUITES
from pbb_adapters.foundation.options.fields import FIELDS
from pbb_adapters.methods.spectral.rules import RULES

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text_of(name):
    return PAGES[name].read_text("utf-8")


def cases(found):
    return [pytest.param(code, id=name, marks=needs_ipopt(code)) for name, code in found if code]


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    return tmp_path


@pytest.mark.parametrize("code", cases((name, script(text_of(name))) for name in PAGES))
def test_python_examples(code, folder):
    run_python(code, folder)


COMMANDS = [(name, line) for name in PAGES for line in commands(text_of(name))]


@pytest.mark.parametrize("line", cases(COMMANDS))
def test_command_examples(line, command, folder):
    done = command(*shlex.split(line))
    assert done.code == 0, done.err


def test_ci_runs_the_test_command_of_the_readme():
    assert blocks(text_of("README.md"), "sh")[1].strip() in (ROOT / ".ci/run").read_text()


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
    run_python(blocks(text_of("pyomo.md"), "py")[0], folder)
