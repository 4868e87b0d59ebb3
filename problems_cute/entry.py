"""Catalogue entries: what is known about a problem before it is built."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, TypeVar

from problems_cute.formula import Definition


def _is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_finite(value: Any) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and bool(abs(value) < math.inf)


@dataclass(frozen=True)
class Sizes:
    """The multiples of `step` from `least` to `most`, or their squares if `square` is set."""

    least: int = 1
    most: int | None = None
    step: int = 1
    square: bool = False

    def around(self, n: float) -> list[int]:
        """Return the valid sizes next to `n` on either side, or `n` alone if it is valid."""
        power = 2 if self.square else 1
        whole = max(math.floor(n), 0)
        below = (math.isqrt(whole) if self.square else whole) // self.step * self.step
        sides = [below] if below**power == n else [below, below + self.step]
        return sorted({max(self.least, min(side, self.most or side)) ** power for side in sides})

    def nearest(self, n: float) -> int:
        """Return the valid size nearest to `n`; the smaller one in a tie."""
        return min(self.around(n), key=lambda size: abs(size - n))

    def __str__(self) -> str:
        if self.square:
            return f"{'even ' if self.step == 2 else ''}squares from {self.least**2}"
        if self.most is not None:
            return (
                f"only {self.most}" if self.least == self.most else f"{self.least} to {self.most}"
            )
        if self.step == 1:
            return "any" if self.least == 1 else f"{self.least} or more"
        multiples = "even numbers" if self.step == 2 else f"multiples of {self.step}"
        return multiples if self.least == self.step else f"{multiples} from {self.least}"


@dataclass(frozen=True)
class Parameter:
    """A numeric parameter and its range. It takes only integers if its default is one."""

    default: float
    least: float
    most: float = math.inf

    def accepts(self, value: Any) -> bool:
        """Tell whether `value` is of the right kind and in range."""
        of_kind = _is_integer if isinstance(self.default, int) else _is_finite
        return of_kind(value) and bool(self.least <= value <= self.most)

    def __str__(self) -> str:
        kind = "an integer" if isinstance(self.default, int) else "a finite number"
        if self.most == math.inf:
            return f"{kind} >= {self.least:g}"
        return f"{kind} from {self.least:g} to {self.most:g}"


SEED = Parameter(0, least=0)


@dataclass(frozen=True)
class Entry:
    """One line of the catalogue.

    Attributes
    ----------
    name : str
        The name to give to `load`.
    collection : {"cutest", "paper", "family", "application", "uneven", "constrained"}
        The set that the problem belongs to.
    description : str
        One line on what the problem is.
    default_n : int
        The number of variables when `load` is given none.
    kind : {"unconstrained", "bounds", "constrained"}
        What restricts the variables. A constrained problem may have bounds as well.
    source : str
        Where the definition comes from.
    parameters : mapping
        The keywords that `load` takes for this problem; each value has a ``default``.
    """

    name: str
    collection: str
    description: str
    default_n: int
    kind: str
    source: str
    parameters: Mapping[str, Parameter] = field(hash=False)
    _sizes: Sizes = field(repr=False)
    _builder: Callable[..., Definition] = field(repr=False, compare=False)

    @property
    def sizes(self) -> str:
        """The valid numbers of variables, in words."""
        return str(self._sizes)

    def nearest_size(self, n: float) -> int:
        """Return the valid number of variables nearest to `n`; the smaller one in a tie."""
        if not _is_finite(n):
            raise ValueError(f"n must be a finite number, not {n!r}")
        return self._sizes.nearest(n)

    def _check_size(self, n: Any) -> int:
        if n is None:
            return self.default_n
        nearest = self._sizes.around(n) if _is_finite(n) else [self.default_n]
        if _is_integer(n) and n in nearest:
            return int(n)
        rule = f"valid sizes: {self.sizes}" if _is_integer(n) else "n must be an integer"
        advice = " or ".join(f"n={size}" for size in nearest)
        raise ValueError(f"{self.name} cannot take n={n!r} ({rule}); try {advice}")

    def _check_parameters(self, given: Mapping[str, Any]) -> dict[str, float]:
        values = {name: parameter.default for name, parameter in self.parameters.items()}
        for name, value in given.items():
            if name not in self.parameters:
                valid = ", ".join(["n", *self.parameters])
                raise ValueError(f"{self.name} has no parameter {name!r}; it takes {valid}")
            parameter = self.parameters[name]
            if not parameter.accepts(value):
                raise ValueError(f"{name} of {self.name} must be {parameter}, not {value!r}")
            values[name] = type(parameter.default)(value)
        return values


ENTRIES: dict[str, Entry] = {}
"""Every registered entry, under its name and its alias in lower case."""

Builder = TypeVar("Builder", bound=Callable[..., Definition])


@dataclass(frozen=True)
class Collection:
    """A set of problems, with the source, size and kind that its members have unless they say."""

    name: str
    source: str
    default_n: int
    kind: str = "unconstrained"

    def add(
        self,
        name: str,
        description: str,
        sizes: Sizes,
        *,
        n: int | None = None,
        kind: str | None = None,
        source: str | None = None,
        alias: str | None = None,
        **parameters: Parameter,
    ) -> Callable[[Builder], Builder]:
        """Return a decorator that registers ``builder(n, **parameters) -> Definition``.

        The builder must be picklable: a module-level function, or a ``partial`` of one.
        """

        def register(builder: Builder) -> Builder:
            entry = Entry(
                name=name,
                collection=self.name,
                description=description,
                default_n=sizes.nearest(n or self.default_n),
                kind=kind or self.kind,
                source=source or self.source,
                parameters=parameters,
                _sizes=sizes,
                _builder=builder,
            )
            for key in {name.lower(), (alias or name).lower()}:
                if key in ENTRIES:
                    raise ValueError(f"the name {key!r} is already taken")
                ENTRIES[key] = entry
            return builder

        return register


_PAPER = "Xu, A Parameterized Barzilai-Borwein Method via Interpolated Least Squares"

CUTEST = Collection("cutest", "CUTEst (Gould, Orban and Toint, 2015)", 1000)
PAPER = Collection("paper", f"{_PAPER}, after Andrei (2008)", 100)
FAMILY = Collection("family", _PAPER, 1000)
APPLICATION = Collection("application", "Written for this library, with synthetic data", 10_000)
UNEVEN = Collection("uneven", APPLICATION.source, 10_000)
CONSTRAINED = Collection("constrained", "Written for this library", 1000, kind="constrained")
COLLECTIONS = [
    collection.name for collection in (CUTEST, PAPER, FAMILY, APPLICATION, UNEVEN, CONSTRAINED)
]

ONLY_TWO = Sizes(2, most=2)
PAIRS = Sizes(2, step=2)
QUADRUPLES = Sizes(4, step=4)
