"""A pytest plugin: sends calls for one of SciPy's methods to PBB, and notes who made them."""

import os

import pytest
import scipy.optimize

from pbb_adapters import pbb

original = scipy.optimize.minimize
reached = set()


def pytest_addoption(parser):
    parser.addoption("--redirect", help="the method to replace")


def pytest_configure(config):
    replaced = config.getoption("--redirect")

    def minimize(fun, x0, args=(), method=None, *rest, **keywords):
        if isinstance(method, str) and method.lower() == replaced:
            reached.add(os.environ["PYTEST_CURRENT_TEST"].split("[")[0].removesuffix(" (call)"))
            method = pbb
        return original(fun, x0, args, method, *rest, **keywords)

    scipy.optimize.minimize = minimize


def pytest_collection_modifyitems(config, items):
    """Drop the cases that are parametrised with another method."""
    replaced = config.getoption("--redirect")

    def is_ours(item):
        method = getattr(item, "callspec", None) and item.callspec.params.get("method")
        return not isinstance(method, str) or method.lower() == replaced

    items[:] = filter(is_ours, items)


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    for name in sorted(reached):
        terminalreporter.write_line(f"redirected {name.rpartition('::')[2]}")
