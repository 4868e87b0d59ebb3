"""Importing this package registers the solver ``pbb`` with all of Pyomo's solver factories."""

from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacyFactory

from .appsi import AppsiPBB, LegacyAppsiPBB
from .legacy import LegacyPBB
from .solver import PBB
from .stand_in import stand_in_for_ipopt

SolverFactory.register("pbb", doc="Parameterized Barzilai-Borwein method")(PBB, LegacyPBB)
AppsiFactory.register("pbb", doc="Parameterized Barzilai-Borwein method")(AppsiPBB)
LegacyFactory.unregister("appsi_pbb")  # Pyomo's own wrapper would drop the message
LegacyFactory.register("appsi_pbb", doc="Parameterized Barzilai-Borwein method")(LegacyAppsiPBB)

__all__ = ["stand_in_for_ipopt"]
