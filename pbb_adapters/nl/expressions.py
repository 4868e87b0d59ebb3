"""Checking the expressions of an NL file, which are in prefix order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..foundation.core.vectors import Index, Vector
from .lines import Lines, ranges
from .operators import ARITIES, OPCODE_LIMIT, PIECEWISE

CONSTANT, VARIABLE = -1, -2
_UNKNOWN, _COUNTED = -1, -2
_ARITY = np.full(OPCODE_LIMIT + 1, _UNKNOWN)
_ARITY[list(ARITIES)] = [_COUNTED if arity is None else arity for arity in ARITIES.values()]


@dataclass(frozen=True)
class Forest:
    """Complete expressions, one after another, with an entry in each array for each token."""

    #: An opcode, CONSTANT or VARIABLE.
    codes: Index
    #: The value of a constant, or the index of a variable.
    values: Vector
    arities: Index
    #: For each expression: its first token, and its target.
    roots: Index
    targets: Index


@dataclass(frozen=True)
class Terms:
    """Linear terms, each to be added to its target."""

    targets: Index
    variables: Index
    coefficients: Vector


def read_expressions(
    lines: Lines, begins: Index, ends: Index, targets: Index, variables: int
) -> Forest:
    """Read the expressions on the lines from `begins` up to `ends`, in file order."""
    lines.refuse(begins - 1, begins >= ends, "an expression should follow; is the file truncated?")
    at = ranges(begins, ends - begins)
    bare = lines.letters[at] == 0
    tokens = at[~bare]
    lines.refuse(begins, lines.letters[begins] == 0, "expected an expression")
    lines.expect(at, 1)
    values = lines.reals(tokens)
    codes, arities = np.full(tokens.size, CONSTANT), np.zeros(tokens.size, dtype=np.intp)

    is_variable = lines.letters[tokens] == ord("v")
    codes[is_variable] = VARIABLE
    lines.indices(tokens[is_variable], 0, "variable", variables)

    operators = np.flatnonzero(lines.letters[tokens] == ord("o"))
    codes[operators] = lines.indices(tokens[operators], 0, "opcode", 1 << 31)
    arities[operators] = _ARITY[np.minimum(codes[operators], OPCODE_LIMIT)]
    if (unknown := arities == _UNKNOWN).any():
        lines.refuse(tokens, unknown, f"operator o{codes[unknown.argmax()]} is not supported")

    counted = np.flatnonzero(arities == _COUNTED)
    count_lines, found = tokens[counted] + 1, at[bare]
    lines.refuse(count_lines - 1, ~np.isin(count_lines, found), "a count should follow this line")
    lines.refuse(found, ~np.isin(found, count_lines), "expected an operator or an operand")
    counts = lines.indices(count_lines, 0, "the number of operands", at.size, least=1)
    arities[counted] = counts * np.where(codes[counted] == PIECEWISE, 2, 1)

    # The operands still owed after each token must reach zero at an expression's end, not before.
    roots = np.searchsorted(tokens, begins)
    sizes = np.diff(roots, append=tokens.size)
    owed = np.cumsum(arities - 1)
    owed += np.repeat(arities[roots] - owed[roots], sizes)
    last = np.zeros(tokens.size, dtype=bool)
    last[roots + sizes - 1] = True
    lines.refuse(tokens, last & (owed > 0), "operands are missing; is the file truncated?")
    lines.refuse(tokens + 1, ~last & (owed == 0), "the expression was complete before this line")
    return Forest(codes, values, arities, roots, targets)
