"""Importing this package registers the solver ``pbb`` with both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory

from .legacy import LegacyPBB
from .solver import PBB
from .stand_in import stand_in_for_ipopt

SolverFactory.register("pbb", doc="Parameterized Barzilai-Borwein method")(PBB, LegacyPBB)

__all__ = ["stand_in_for_ipopt"]
