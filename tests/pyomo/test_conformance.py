"""Pyomo's own solver tests, run against the plugin."""

import re

import foreign
from foreign import run_pytest


def test_in_the_place_of_ipopt(tmp_path):
    suite = foreign.__file__.replace("foreign.py", "pyomo_suite.py")
    output = run_pytest(tmp_path, suite, "-k", "ipopt and not external_function")
    assert int(re.search(r"(\d+) passed", output)[1]) >= 85
