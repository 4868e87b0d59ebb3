"""The comparison of two versions."""

import shutil
import subprocess

import pytest

from pbb_adapters.bench.scorecard import versions
from pbb_adapters.bench.scorecard.__main__ import main
from pbb_adapters.bench.scorecard.tables import losses


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A repository whose only commit is the package as it is now."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    package = shutil.copytree(versions.PACKAGE, tmp_path / "repository" / versions.PACKAGE.name)
    commit = ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "All"]
    for words in (["init", "-q"], ["add", "*.py"], commit):
        subprocess.run(["git", "-C", package.parent, *words], check=True)
    monkeypatch.setattr(versions, "PACKAGE", package)
    return package


def test_a_change_that_loses_a_problem_is_listed(checkout, tmp_path, capsys):
    words = ["HEAD", "--only", "scripts HS71", "--jobs", "1", "--out", str(tmp_path / "runs")]
    assert main(words) == 0
    assert "| lost | scripts" not in capsys.readouterr().out
    budget = checkout / "foundation/core/budget.py"
    budget.write_text(budget.read_text().replace("self.nit >= self._maxiter", "self.nit >= 1"))
    assert main(words) == 1
    assert "| lost   | scripts | HS71" in capsys.readouterr().out


def test_an_unknown_commit_is_named(checkout, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["nowhere", "--out", str(tmp_path)])
    assert "nowhere" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "named"),
    [({"nfev": 109}, []), ({"nfev": 111}, ["1.11 times"]), ({"false": True}, ["false verdict"])],
)
def test_a_dearer_route_or_a_false_verdict_is_a_loss(change, named):
    old = {"group": "fits", "solved": True, "claimed": True, "fun": 1.0, "nfev": 100}
    found = losses([(old, old | change)] * 2 + [(old | {"group": "other"},) * 2] * 50)
    assert len(found) == len(named)
    assert all(line.startswith(f"fits: {word}") for line, word in zip(found, named, strict=True))
