"""A plugin that moves each start by a few units in its last place: ``pytest -p last_bits``.

It shows the tests that hang on rounding. Those that compare with a start, or with counts that are
exact for it, are expected to fail too. PBB_LAST_BITS seeds it.
"""

import os

import numpy as np
import pytest

from pbb_adapters.solver import start


@pytest.fixture(autouse=True)
def moved_start(monkeypatch):
    admitted, seed = start._admitted, int(os.environ.get("PBB_LAST_BITS", 0))

    def moved(problem, x, is_iterate):
        if not (is_iterate or problem.options.warm_start is not None):
            x = x * (1 + 2.0**-52 * np.random.default_rng(seed).choice([-2, -1, 1, 2], x.size))
        return admitted(problem, x, is_iterate)

    monkeypatch.setattr(start, "_admitted", moved)
