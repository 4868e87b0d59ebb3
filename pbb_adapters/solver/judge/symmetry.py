"""The directions that descent cannot have taken, and along which a saddle may therefore hide."""

from __future__ import annotations

import numpy as np

from ...foundation.core.vectors import Index, Mask, Vector
from .face import Face

#: A step is none, and values are equal, to the first fraction of their size. A variable is still
#: where it started to the second.
_EQUAL, _STILL = 1e-10, 1e-4
#: Ties are looked for among at most so many variables, to keep that cheap.
_SORTED = 20_000
#: Values are tied if they are so close that a pair would be by this chance, or by this fraction.
_CHANCE, _MOST_PARTED = 0.01, 1e-5


def unexplored(
    face: Face, step: Vector, concave: Mask, norms: Vector
) -> tuple[Vector, Vector] | None:
    """Return a random such direction if there is one, and the row `norms` with its symmetry.

    It moves the variables that have had no slope to speak of, by the Jacobi `step` or as their
    curvature seems `concave`; and it parts those that have moved alike, in any units.
    """
    x = face.point.x
    unmoved = face.free & (np.abs(x - face.problem.origin.x) <= _STILL * face.sizes())
    still = (
        unmoved & (concave | (np.abs(step) <= _EQUAL * face.sizes())) if unmoved.any() else unmoved
    )
    random = np.random.default_rng(0) if np.count_nonzero(still) else None
    direction = None if random is None else random.standard_normal(x.size) * still
    if x.size <= _SORTED:
        others = (face.free & ~still).nonzero()[0]
        values = np.where(unmoved, x, x - face.problem.origin.x)[others]
        ties = [_ties(key) for key in (values, values / face.problem.sizes.typical()[others])]
        if tied := [groups for groups in ties if groups is not None]:
            counts = np.bincount(groups := min(tied, key=np.max))
            draws = (random or np.random.default_rng(0)).standard_normal(groups.size)
            direction = np.zeros(x.size) if direction is None else direction
            direction[others] = draws - (np.bincount(groups, draws) / counts)[groups]
            norms = norms.copy()
            norms[others] = (np.bincount(groups, norms[others]) / counts)[groups]
    return None if direction is None else (direction * np.sqrt(norms), norms)


def _ties(values: Vector) -> Index | None:
    """Number the groups of equal values, unless all differ."""
    ordered = values[order := values.argsort()]
    # Rounding parts them a little, but among many values some are close by chance.
    closeness = min(max(_CHANCE / (values.size**2 + 1), _EQUAL), _MOST_PARTED)
    is_new = ordered[1:] - ordered[:-1] > closeness * np.abs(ordered[1:])
    if np.count_nonzero(is_new) == is_new.size:
        return None
    groups = np.zeros(values.size, np.intp)
    groups[order[1:]] = np.cumsum(is_new)
    return groups
