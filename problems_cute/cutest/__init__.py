"""Problems of the CUTEst collection, one module per family.

Docstrings count variables from 1. "Chain" is a sum over (a, b) = (x[i], x[i+1]), and "pairs" is a
sum over (a, b) = (x[2i-1], x[2i]).
"""

from problems_cute.cutest import (
    blocks,
    dixmaan,
    grids,
    least_squares,
    quadratics,
    quartics,
    rosenbrock,
    scattered,
    transcendental,
)

__all__ = [
    "blocks",
    "dixmaan",
    "grids",
    "least_squares",
    "quadratics",
    "quartics",
    "rosenbrock",
    "scattered",
    "transcendental",
]
