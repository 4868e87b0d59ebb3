"""From the bytes of an NL file to its checked contents.

The segments of one kind are read together, with array operations, so their order is free.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..foundation.core.vectors import Index, Vector
from .binary import split_binary
from .expressions import Forest, Terms, read_expressions
from .header import Header, read_header
from .lines import Lines, NLError, ranges
from .text import split_text, without_encoding

_SEGMENTS, _TOKENS = "COVJGSxdrbkK", "nslvo"
_TRUNCATED = "the file is truncated or inconsistent"


@dataclass(frozen=True)
class Contents:
    """An NL file, with one of its objectives.

    Expressions and terms have targets: 0 is the objective, 1 + i is row i, and 1 + m + j is
    defined variable j.
    """

    header: Header
    maximize: bool
    forest: Forest
    terms: Terms
    bounds: tuple[Vector, Vector]
    row_bounds: tuple[Vector, Vector]
    x0: Vector
    duals: Vector
    #: The suffix ``scaling_factor`` of variables, with 0 where it is not given.
    scaling: Vector
    #: sIPOPT's suffixes, by their kind and name.
    suffixes: dict[tuple[int, str], Vector]


class _Segments:
    def __init__(self, lines: Lines, header: Header) -> None:
        self.lines, self.header = lines, header
        everywhere = np.arange(lines.letters.size)
        is_head = lines.having(_SEGMENTS)
        lines.refuse(everywhere, ~lines.having(_SEGMENTS + _TOKENS + "\0"), "unexpected letter")
        lines.refuse(everywhere[:1], ~is_head[:1], "expected the start of a segment")
        self._heads = np.flatnonzero(is_head)
        self._ends = np.append(self._heads[1:], lines.letters.size)

    def find(self, letter: str, width: int, once: bool = False) -> tuple[Index, Index]:
        """Return where each segment of a kind begins, and where the next one does."""
        chosen = np.flatnonzero(self.lines.letters[self._heads] == ord(letter))
        heads = self._heads[chosen]
        self.lines.expect(heads, width)
        if once and heads.size > 1:
            raise self.lines.error(int(heads[1]), f"a second {letter} segment")
        return heads, self._ends[chosen]

    def owners(
        self, heads: Index, what: str, count: int, first: int = 0, every: bool = True
    ) -> Index:
        """Return what each segment describes. None may occur twice; with `every`, each must."""
        owners = self.lines.indices(heads, 0, what, first + count, first) - first
        seen = np.bincount(owners, minlength=count)
        self.lines.refuse(heads[::-1], seen[owners[::-1]] > 1, f"a second segment for this {what}")
        if every and not seen.all():
            raise self.missing(f"no expression for {what} {first + seen.argmin()}")
        return owners

    def missing(self, what: str) -> NLError:
        lines = self.lines
        place = f"{lines.unit} {lines.places[-1]}" if lines.places.size else "line 10"
        return NLError(f"{place}: at its end, the file has {what}; {_TRUNCATED}")

    def counts(self, heads: Index, column: int) -> Index:
        return self.lines.indices(heads, column, "the count", 1 << 53)

    def data(self, heads: Index, ends: Index, counts: Index, more: bool = False) -> Index:
        """Return the `counts` lines of plain numbers after each head. `more` may follow them."""
        present = ends - heads - 1
        wrong = present < counts if more else present != counts
        if wrong.any():
            index = wrong.argmax()
            message = f"this segment needs {counts[index]} lines and has {present[index]}"
            self.lines.refuse(heads, wrong, f"{message}; {_TRUNCATED}")
        at = ranges(heads + 1, counts)
        self.lines.refuse(at, self.lines.letters[at] != 0, "expected a line of numbers")
        return at

    def pairs(self, at: Index, what: str, limit: int) -> tuple[Index, Vector]:
        self.lines.expect(at, 2)
        return self.lines.indices(at, 0, what, limit), self.lines.reals(at, 1)

    def start_values(self, letter: str, what: str, size: int) -> Vector:
        heads, ends = self.find(letter, 1)
        at = self.data(heads, ends, self.counts(heads, 0))
        indices, values = self.pairs(at, what, size)
        self.lines.refuse(at, np.isinf(values), "a start value is infinite")
        result = np.zeros(size)
        result[indices] = values
        return result

    def bounds(self, letter: str, size: int) -> tuple[Vector, Vector]:
        lines = self.lines
        heads, ends = self.find(letter, 0, once=True)
        if size and not heads.size:
            raise self.missing(f"no {letter} segment, which holds bounds")
        at = self.data(heads, ends, np.full(heads.size, size))
        kinds = lines.indices(at, 0, "the kind of bound", 6)
        lines.refuse(at, kinds == 5, "a complementarity constraint, which pbb does not support")
        lines.expect(at, np.array([3, 2, 2, 1, 2])[kinds])
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        for side, having, column in ((lower, (0, 2, 4), 1), (upper, (1, 4), 1), (upper, (0,), 2)):
            chosen = np.isin(kinds, having)
            side[chosen] = lines.reals(at[chosen], column)
        return lower, upper

    def linear(self, letter: str, what: str, count: int, promised: int) -> Terms:
        heads, ends = self.find(letter, 2)
        owners, counts = self.owners(heads, what, count, every=False), self.counts(heads, 1)
        at = self.data(heads, ends, counts)
        if at.size != promised:
            raise self.missing(
                f"{at.size} lines in {letter} segments, where line 8 says {promised}"
            )
        return Terms(np.repeat(owners, counts), *self.pairs(at, "variable", self.header.variables))

    def check_column_counts(self) -> None:
        """They are not needed, but a short segment shows that the file was cut."""
        for letter in "kK":
            heads, ends = self.find(letter, 1, once=True)
            counts = np.full(heads.size, max(self.header.variables - 1, 0))
            wrong = np.maximum(self.lines.reals(heads), 0) != counts
            self.lines.refuse(
                heads, wrong, "this count must be one less than that of the variables"
            )
            self.lines.expect(self.data(heads, ends, counts), 1)

    def suffixes(self, objective: int) -> tuple[Vector, dict[tuple[int, str], Vector]]:
        """Check every suffix.

        Return the scaling factors of the variables, objective and rows; and those for sIPOPT.
        """
        header, lines = self.header, self.lines
        heads, ends = self.find("S", 2)
        kinds, counts = lines.indices(heads, 0, "the kind", 256) & 3, self.counts(heads, 1)
        sizes = (header.variables, header.rows, header.objectives, 1)
        factors, kept = [np.zeros(size) for size in sizes], dict[tuple[int, str], Vector]()
        for index, (head, kind) in enumerate(zip(heads.tolist(), kinds.tolist(), strict=True)):
            one = slice(index, index + 1)
            at = self.data(heads[one], ends[one], counts[one])
            indices, values = self.pairs(at, "index", sizes[kind])
            name = lines.names.get(head)
            if name in ("sosno", "sos") and values.any():
                raise lines.error(head, "the model has SOS constraints, which pbb does not support")
            if name == "scaling_factor":
                factors[kind][indices] = values
            elif name and name.startswith(("sens_", "red_hessian")):
                kept.setdefault((kind, name), np.zeros(sizes[kind]))[indices] = values
        chosen = factors[2][objective] if 0 <= objective < header.objectives else 0.0
        return np.concatenate([factors[0], [chosen], factors[1]]), kept


def read_contents(data: bytes, objective: int | None = 0) -> Contents:
    """Read and check a whole file, keeping the objective with that index if it has any."""
    data = without_encoding(data)
    header = read_header(data)
    lines = split_binary(data, header) if header.binary else split_text(data[header.end :])
    segments = _Segments(lines, header)
    n, m = header.variables, header.rows
    if objective and not 0 <= objective < header.objectives:
        raise NLError(
            f"there is no objective {objective} (AMPL's objno={objective + 1}): "
            f"the file has {header.objectives}"
        )
    objective = -1 if objective is None else objective

    row_heads, row_ends = segments.find("C", 1)
    goal_heads, goal_ends = segments.find("O", 2)
    defined_heads, defined_ends = segments.find("V", 3)
    term_counts = segments.counts(defined_heads, 1)
    term_lines = segments.data(defined_heads, defined_ends, term_counts, more=True)
    rows = 1 + segments.owners(row_heads, "constraint", m)
    goals = segments.owners(goal_heads, "objective", header.objectives)
    defined = 1 + m + segments.owners(defined_heads, "defined variable", header.defined, first=n)
    senses = lines.indices(goal_heads, 1, "the sense", 2)

    begins = np.concatenate([row_heads, goal_heads, defined_heads + term_counts]) + 1
    ends = np.concatenate([row_ends, goal_ends, defined_ends])
    targets = np.concatenate([rows, np.where(goals == objective, 0, -1), defined])
    order = np.argsort(ends)
    begins, ends, targets = begins[order], ends[order], targets[order]
    kept, limit = targets >= 0, n + header.defined
    read_expressions(lines, begins[~kept], ends[~kept], targets[~kept], limit)  # only to check
    forest = read_expressions(lines, begins[kept], ends[kept], targets[kept], limit)

    segments.check_column_counts()
    in_rows = segments.linear("J", "constraint", m, header.jacobian_entries)
    in_goals = segments.linear("G", "objective", header.objectives, header.gradient_entries)
    ours = in_goals.targets == objective
    variables, coefficients = segments.pairs(term_lines, "variable", limit)
    terms = Terms(
        np.concatenate(
            [in_goals.targets[ours] * 0, in_rows.targets + 1, defined.repeat(term_counts)]
        ),
        np.concatenate([in_goals.variables[ours], in_rows.variables, variables]),
        np.concatenate([in_goals.coefficients[ours], in_rows.coefficients, coefficients]),
    )
    return Contents(
        header,
        bool(senses[goals == objective].any()),
        forest,
        terms,
        segments.bounds("b", n),
        segments.bounds("r", m),
        segments.start_values("x", "variable", n),
        segments.start_values("d", "constraint", m),
        *segments.suffixes(objective),
    )
