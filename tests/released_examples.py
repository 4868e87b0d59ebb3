"""The examples of every released README and manual still run, as they were released.

They come from git's history, so this file is run only when it is named, as `.ci/run` does.
"""

import io
import re
import shlex
import subprocess
import zipfile
from pathlib import Path

import pytest
from examples import commands, needs_ipopt, run_python, script

RELEASES = ["e301102", "13d4269", "805ceeb", "c61b253"]


def manual(release):
    words = ["git", "-C", Path(__file__).parents[1], "archive", "--format=zip", release]
    done = subprocess.run([*words, "README.md", "docs"], capture_output=True, check=True)
    return zipfile.ZipFile(io.BytesIO(done.stdout))


def examples(find):
    """Return each distinct example, with the first release that has it."""
    found = {}
    for release in RELEASES:
        archive = manual(release)
        for name in filter(re.compile(r".*\.md").fullmatch, archive.namelist()):
            for code in filter(None, find(archive.read(name).decode())):
                label = f"{release}-{Path(name).name}"
                param = pytest.param(release, code, id=label, marks=needs_ipopt(code))
                found.setdefault(code, param)
    return list(found.values())


@pytest.mark.parametrize(("release", "code"), examples(lambda text: [script(text)]))
def test_python_examples(release, code, tmp_path):
    manual(release).extractall(tmp_path)
    run_python(code, tmp_path)


@pytest.mark.parametrize(("release", "line"), examples(commands))
def test_command_examples(release, line, command, tmp_path):
    manual(release).extractall(tmp_path)
    done = command(*shlex.split(line))
    assert done.code == 0, done.err
