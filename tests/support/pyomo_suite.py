"""Pyomo's own solver tests, with our plugin in IPOPT's place. It alters Pyomo, so it runs alone."""

import pyomo.contrib.solver.solvers.ipopt as ipopt_module
import pyomo.environ  # noqa: F401
from pyomo.contrib.solver.common.factory import SolverFactory

from pbb_adapters.pyomo.legacy import LegacyPBB
from pbb_adapters.pyomo.solver import PBB

ipopt_module.Ipopt = PBB
SolverFactory.register("ipopt", legacy_name="ipopt_v2")(PBB, LegacyPBB)

from pyomo.contrib.solver.tests.solvers.test_solvers import (  # noqa: E402, F401
    TestDualSignConvention,
    TestLegacySolverInterface,
    TestSolvers,
)
