"""Letting pbb answer to the name ``ipopt``."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import pyomo.environ  # noqa: F401  (it registers IPOPT, which must not happen afterwards)
from pyomo.common.factory import Factory
from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.opt import SolverFactory

from .appsi import AppsiPBB, LegacyAppsiPBB
from .legacy import LegacyPBB
from .solver import PBB


def stand_in_for_ipopt() -> ExitStack:
    """Make ``SolverFactory("ipopt")`` return pbb, for packages that accept no other name.

    This takes effect at once, for the whole process and for all of Pyomo's factories. To undo
    it, call ``close()`` on what is returned, or use that in a ``with`` statement.
    """
    undo = ExitStack()
    _replace(SolverFactory, "ipopt", LegacyPBB, undo)
    _replace(SolverFactory, "ipopt_v2", LegacyPBB, undo)
    _replace(SolverFactory, "ipopt_sens", LegacyPBB, undo)
    _replace(NewFactory, "ipopt", PBB, undo)
    _replace(AppsiFactory, "ipopt", AppsiPBB, undo)
    _replace(SolverFactory, "appsi_ipopt", LegacyAppsiPBB, undo)
    return undo


def _replace(factory: Any, name: str, solver: type, undo: ExitStack) -> None:
    # The base class's method, since the new factory's own would also rename the class.
    if name in factory:
        undo.callback(Factory.register(factory, name, factory.doc(name)), factory.get_class(name))
    else:
        undo.callback(factory.unregister, name)
    Factory.register(factory, name, "pbb, in the place of IPOPT")(solver)
