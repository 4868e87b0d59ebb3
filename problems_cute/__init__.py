"""Scalable test problems for smooth optimisation, with analytic gradients and Pyomo models."""

from problems_cute.entry import Entry
from problems_cute.library import catalogue, load, names
from problems_cute.problem import Problem

__all__ = ["Entry", "Problem", "catalogue", "load", "names"]
