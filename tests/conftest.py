import os
import sysconfig

# Pyomo looks for the pbb executable on the path, also when no environment is activated.
os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])

# Test processes run side by side, where spinning BLAS threads would only slow each other down.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402

import pbb_adapters  # noqa: E402

RULE_NAMES = ["pbb", "bb1", "bb2", "abb", "abbmin", "abbbon", "atc", "tbb", "bbq"]


@pytest.fixture(params=RULE_NAMES)
def rule(request):
    return request.param


@pytest.fixture
def method(rule):
    return getattr(pbb_adapters, rule)
