"""Importing this package registers the solver ``pbb`` with both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory

from .solver import PBB, LegacyPBB

SolverFactory.register("pbb", doc="Parameterized Barzilai-Borwein method")(PBB, LegacyPBB)

__all__: list[str] = []
