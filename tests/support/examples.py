"""Finding and running the examples on a page of the manual."""

import re
import subprocess
import sys

import pytest


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def script(text):
    return "\n".join(blocks(text, "python"))


def commands(text):
    shell = "\n".join(blocks(text, "console") + blocks(text, "sh"))
    return re.findall(r"(?:^\$ |bin/)pbb (.*)", shell, re.MULTILINE)


def needs_ipopt(code):
    return [pytest.mark.ipopt] * ("verify" in code)


def run_python(code, folder):
    for optional in re.findall(r"^import (torch|jax)$", code, re.MULTILINE):
        pytest.importorskip(optional)
    (folder / "example.py").write_text(code, "utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
