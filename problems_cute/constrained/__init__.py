"""Problems with general constraints. Importing a module registers its problems."""

from problems_cute.constrained import hock_schittkowski, scalable

__all__ = ["hock_schittkowski", "scalable"]
