"""Importing this package registers the solver ``pbb`` with all of Pyomo's solver factories."""

from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
from pyomo.contrib.solver.common.factory import SolverFactory

from .appsi import AppsiPBB
from .legacy import LegacyPBB
from .solver import PBB
from .stand_in import stand_in_for_ipopt

SolverFactory.register("pbb", doc="Parameterized Barzilai-Borwein method")(PBB, LegacyPBB)
AppsiFactory.register("pbb", doc="Parameterized Barzilai-Borwein method")(AppsiPBB)

__all__ = ["stand_in_for_ipopt"]
