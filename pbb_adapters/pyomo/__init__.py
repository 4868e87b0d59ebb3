"""Importing this package registers the solver ``pbb`` with both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory

from .legacy import LegacyPBB
from .solver import PBB

SolverFactory.register("pbb", doc="Parameterized Barzilai-Borwein method")(PBB, LegacyPBB)

__all__: list[str] = []
