"""From expressions in prefix order to a graph of nonlinear nodes.

Sums, differences and constant factors are folded away, so that each operand of a node, and each
output, is a linear combination of sources: variables, the constant 1, and other nodes. Such a
place is called a slot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..foundation.core.vectors import Index, Mask, Vector
from . import operators as op
from .expressions import CONSTANT, VARIABLE, Forest, Terms
from .lines import NLError, ranges

_SMALL_POWERS = {2: op.SQUARE, 3: op.CUBE, 4: op.FOURTH}


@dataclass(frozen=True)
class Graph:
    """Nodes, and the entries ``slot += coefficient * source``.

    Sources are numbered: the n variables, the constant, then the nodes, defined variables first.
    Slots are numbered: the objective, the m rows, then the operands of each node in turn.
    """

    n: int
    outputs: int
    defined: int
    codes: Index
    arities: Index
    slots: Index
    sources: Index
    coefficients: Vector
    #: For each slot, the output or defined variable whose expression it is part of.
    owners: Index

    def levels(self) -> Index:
        """Return for each node the length of the longest chain of nodes that feeds it."""
        count = self.codes.size
        inner = (self.sources > self.n) & (self.slots >= self.outputs)
        feeders = self.sources[inner] - (self.n + 1)
        users = np.repeat(np.arange(count), self.arities)[self.slots[inner] - self.outputs]
        order = np.argsort(feeders, kind="stable")
        starts = np.searchsorted(feeders[order], np.arange(count + 1))
        waiting = np.bincount(users, minlength=count)
        ready = np.flatnonzero((waiting == 0) & (np.diff(starts) > 0)).tolist()
        # A plain loop: array operations level by level would crawl on a deep, narrow graph.
        level, left = [0] * count, waiting.tolist()
        first, user_of = starts.tolist(), users[order].tolist()
        for node in ready:
            above = level[node] + 1
            for user in user_of[first[node] : first[node + 1]]:
                left[user] -= 1
                if not left[user]:
                    level[user] = above  # nodes are met level by level, so this is the longest
                    ready.append(user)
        if any(left):
            index = self.n + next(node for node, number in enumerate(left) if number)
            raise NLError(f"segment V{index}: defined variables depend on each other in a circle")
        return np.array(level, dtype=np.intp)


def _children(forest: Forest) -> tuple[Index, Index]:
    """Return the operands of all operators in turn, and the position of each one's first.

    Read from the left, an operator pushes one vacancy for each operand on a stack, and each token
    fills the top one. At any one height, pushes and fills alternate, so sorting pairs them.
    """
    arities = forest.arities
    heights = np.cumsum(arities - 1) - (arities - 1)
    heights += np.searchsorted(forest.roots, np.arange(arities.size), side="right")
    parents = np.flatnonzero(arities)
    pushes = -ranges(1 - heights[parents] - arities[parents], arities[parents])
    fills = np.delete(np.arange(arities.size), forest.roots)
    children = np.empty_like(fills)
    children[np.argsort(pushes, kind="stable")] = fills[np.argsort(heights[fills], kind="stable")]
    return children, np.cumsum(arities) - arities


class _Folding:
    """Decides which tokens are linear, and with what factor each token enters its parent."""

    def __init__(self, forest: Forest) -> None:
        self.children, self.first = _children(forest)
        self.codes, self.arities, self._values = (
            forest.codes.copy(),
            forest.arities.copy(),
            forest.values,
        )
        self.factors = np.ones(self.codes.size)
        additive = np.isin(self.codes, (op.PLUS, op.MINUS, op.SUM))
        self.linear: Mask = additive | (self.codes == op.NEGATE)
        self.factors[self._operand(np.flatnonzero(self.codes == op.NEGATE), 0)] = -1.0
        self.factors[self._operand(np.flatnonzero(self.codes == op.MINUS), 1)] = -1.0
        for side in (0, 1):
            self._fold_products(side, additive)
        self._specialise_powers()

    def _operand(self, tokens: Index, position: int) -> Index:
        return self.children[self.first[tokens] + position]

    def _fold_products(self, side: int, additive: Mask) -> None:
        products = np.flatnonzero((self.codes == op.TIMES) & ~self.linear)
        constant, other = self._operand(products, side), self._operand(products, 1 - side)
        factor = self._values[constant]
        # c * (a - b) stays a product: as c*a - c*b it would lose the digits that cancel.
        chosen = (self.codes[constant] == CONSTANT) & (~additive[other] | (np.abs(factor) == 1))
        chosen &= factor != 0  # 0 * log(x) still has a domain
        self.linear[products[chosen]] = True
        self.factors[other[chosen]] = factor[chosen]
        self.factors[constant[chosen]] = 0.0

    def _specialise_powers(self) -> None:
        powers = np.flatnonzero(self.codes == op.POWER)
        powers = powers[self.codes[self._operand(powers, 1)] == CONSTANT]
        exponents = self._operand(powers, 1)
        self.codes[powers] = op.CONSTANT_POWER
        for exponent, code in _SMALL_POWERS.items():
            chosen = self._values[exponents] == exponent
            self.codes[powers[chosen]], self.arities[powers[chosen]] = code, 1
            self.factors[exponents[chosen]] = 0.0


def build_graph(forest: Forest, terms: Terms, n: int, m: int, defined: int) -> Graph:
    """Build the graph. The targets of expressions and terms are its first slots."""
    folding = _Folding(forest)
    codes, factors, size = folding.codes, folding.factors, forest.codes.size
    nodes = np.flatnonzero((codes >= 0) & ~folding.linear)
    arities = folding.arities[nodes]

    # The token at the top of each slot's linear combination.
    tops = np.concatenate([forest.roots, folding.children[ranges(folding.first[nodes], arities)]])
    first_operand = 1 + m + defined
    slot_of = np.full(size, -1)
    slot_of[tops] = np.concatenate([forest.targets, first_operand + np.arange(arities.sum())])

    # Every other token climbs to such a top, gathering factors, in strides that double.
    above = np.zeros(size, dtype=np.intp)
    above[folding.children] = np.repeat(np.arange(size), forest.arities)
    climbing = np.flatnonzero((slot_of < 0) & (folding.linear[above] | (factors != 0)))
    while climbing.size:
        parents = above[climbing]
        factors[climbing] *= factors[parents]
        slot_of[climbing], above[climbing] = slot_of[parents], above[parents]
        climbing = climbing[slot_of[climbing] < 0]

    def source(variables: Index) -> Index:
        return variables + (variables >= n)

    sources = np.full(size, n)
    sources[nodes] = n + 1 + defined + np.arange(nodes.size)
    is_variable, is_constant = codes == VARIABLE, codes == CONSTANT
    sources[is_variable] = source(forest.values[is_variable].astype(np.intp))
    np.multiply(factors, forest.values, out=factors, where=is_constant & (factors != 0))
    kept, given = ~folding.linear & (factors != 0), terms.coefficients != 0
    node_owners = forest.targets[np.searchsorted(forest.roots, nodes, side="right") - 1]
    return Graph(
        n,
        1 + m,
        defined,
        codes=np.concatenate([np.full(defined, op.DEFINED), codes[nodes]]),
        arities=np.concatenate([np.ones(defined, dtype=np.intp), arities]),
        slots=np.concatenate([slot_of[kept], terms.targets[given]]),
        sources=np.concatenate([sources[kept], source(terms.variables[given])]),
        coefficients=np.concatenate([factors[kept], terms.coefficients[given]]),
        owners=np.concatenate([np.arange(first_operand), np.repeat(node_owners, arities)]),
    )
