"""Variational inequalities on a square grid, after More and Toraldo.

The n variables are the grid's nodes, row by row. Those on the boundary are kept, fixed at zero.
"""

from dataclasses import replace
from math import isqrt

import numpy as np

from problems_cute.entry import CUTEST, Sizes
from problems_cute.formula import (
    Array,
    Definition,
    Evaluation,
    Formula,
    Math,
    add_grid_fluxes,
    grid_differences,
)

_SQUARES = Sizes(3, square=True)
_EVEN_SQUARES = Sizes(4, step=2, square=True)


def _interior(n: int) -> Array:
    """Return a grid of ones, with zeros on the boundary."""
    return np.pad(np.ones((isqrt(n) - 2,) * 2), 1)


def _energy(forward: Array, backward: Array, load: Array, aspect: float = 1) -> Formula:
    """Return a weighted sum of squared differences between neighbours, minus load . x.

    A node's `forward` weight applies to its differences with the next row and the next column,
    and its `backward` weight to those with the previous ones. `aspect` is the spacing of the
    columns over that of the rows.
    """
    down_weights = (forward[:-1] + backward[1:]) * aspect
    across_weights = (forward[:, :-1] + backward[:, 1:]) / aspect
    half_load = load / 2

    def formula(x: Array, math: Math) -> Evaluation:
        down, across = grid_differences(x.reshape(load.shape))
        down_flux, across_flux = down_weights * down, across_weights * across
        energy = math.dot(down_flux.ravel(), down.ravel())
        yield energy + math.dot(across_flux.ravel(), across.ravel()) - math.dot(load.ravel(), x)
        yield 2 * add_grid_fluxes(-half_load, down_flux, across_flux)

    return formula


def _membrane(n: int, force: float) -> Formula:
    """Return the energy of a membrane on the unit square under a uniform force."""
    interior = _interior(n)
    return _energy(interior / 4, interior / 4, force / (len(interior) - 1) ** 2 * interior)


def _ripples(n: int, across: float, down: float) -> Array:
    """Return a product of sines with these frequencies, and zeros on the boundary."""
    points = np.linspace(0, 1, isqrt(n))
    ripples: Array = _interior(n) * np.outer(np.sin(down * points), np.sin(across * points))
    return ripples


@CUTEST.add(
    "TORSION1", "Elastic-plastic torsion, from the upper bound", _EVEN_SQUARES, kind="bounds"
)
def torsion1(n: int) -> Definition:
    """Define a membrane under force 5, no higher or lower than its distance to the boundary."""
    points = np.linspace(0, 1, isqrt(n))
    to_edge = np.minimum(points, points[::-1])
    distance = np.minimum.outer(to_edge, to_edge)
    return Definition(_membrane(n, force=5), start=distance, bounds=(-distance, distance))


@CUTEST.add("TORSION2", "Elastic-plastic torsion, from the origin", _EVEN_SQUARES, kind="bounds")
def torsion2(n: int) -> Definition:
    """Define TORSION1 with another start."""
    return replace(torsion1(n), start=0)


@CUTEST.add("OBSTCLAE", "Membrane over an obstacle", _SQUARES, kind="bounds")
def obstclae(n: int) -> Definition:
    """Define a membrane under force 1, above sin(3.2 s) sin(3.3 t)."""
    bounds = _ripples(n, 3.2, 3.3), 2000 * _interior(n)
    return Definition(_membrane(n, force=1), start=_interior(n), bounds=bounds)


@CUTEST.add("OBSTCLBL", "Membrane between two obstacles", _SQUARES, kind="bounds")
def obstclbl(n: int) -> Definition:
    """Define a membrane under force 1, between r^3 and r^2 + 0.02 for r = sin(9.2 s) sin(9.3 t)."""
    ripples = _ripples(n, 9.2, 9.3)
    lower, upper = ripples**2 * ripples, ripples**2 + 0.02 * _interior(n)
    return Definition(_membrane(n, force=1), start=lower, bounds=(lower, upper))


@CUTEST.add("JNLBRNG1", "Pressure in a journal bearing, eccentricity 0.1", _SQUARES, kind="bounds")
def jnlbrng1(n: int) -> Definition:
    """Define linear finite elements for Reynolds's equation on [0, 2 pi] x [0, 20]."""
    interior, side, eccentricity = _interior(n), isqrt(n), 0.1
    angle_step, axial_step = 2 * np.pi / (side - 1), 20 / (side - 1)
    angles = angle_step * np.arange(side)[:, np.newaxis]
    film = (1 + eccentricity * np.cos(angles)) ** 3
    forward, backward = np.zeros((2, side, side))
    forward[:-1, :-1] = (2 * film[:-1] + film[1:]) / 12
    backward[1:, 1:] = (2 * film[1:] + film[:-1]) / 12
    wave = interior * np.sin(angles)
    load = eccentricity * angle_step * axial_step * wave
    formula = _energy(forward, backward, load, aspect=axial_step / angle_step)
    return Definition(formula, start=wave, bounds=(0, np.where(interior, np.inf, 0)))
