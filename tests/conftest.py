import importlib.util
import os
import sysconfig
from types import SimpleNamespace

# Pyomo looks for the pbb executable on the path, also when no environment is activated.
os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])

# Test processes run side by side, where spinning BLAS threads would only slow each other down.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402

import pbb_adapters  # noqa: E402
from pbb_adapters.cli.main import main  # noqa: E402

RULE_NAMES = ["pbb", "bb1", "bb2", "abb", "abbmin", "abbbon", "atc", "tbb", "bbq"]


def pytest_runtest_setup(item):
    if item.get_closest_marker("ipopt") and not importlib.util.find_spec("cyipopt"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("cyipopt is not installed")


@pytest.fixture(params=RULE_NAMES)
def rule(request):
    return request.param


@pytest.fixture
def method(rule):
    return getattr(pbb_adapters, rule)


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
