from types import SimpleNamespace

import pytest

from pbb_adapters.cli.main import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run ``pbb`` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as exit:
            code = exit.code
        captured = capsys.readouterr()
        return SimpleNamespace(code=code, out=captured.out, err=captured.err)

    return run
