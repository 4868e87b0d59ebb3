"""The operators of the NL format, by opcode, on arrays.

An operator is applied to many nodes at once. Its operands are one array ``a``, with a row for each
operand and a column for each node; ``v`` is its value. Truth values are 0 and 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

# These are linear: the compiler folds them into the operands of the others.
PLUS, MINUS, NEGATE, SUM = 0, 1, 16, 54
TIMES, POWER, PIECEWISE = 2, 5, 64
#: Opcodes from here up differ between releases of AMPL's own library.
OPCODE_LIMIT = 76
# Not in files: what the compiler makes of constant exponents and of defined variables.
SQUARE, CUBE, FOURTH, CONSTANT_POWER, DEFINED = range(OPCODE_LIMIT, OPCODE_LIMIT + 5)


@dataclass(frozen=True)
class Operator:
    name: str
    #: None if the file gives the number of operands.
    arity: int | None
    value: Callable[[Any], Any]
    #: The derivative by each operand, from ``a`` and ``v``. None if piecewise constant.
    slopes: Callable[[Any, Any], Any] | None = None
    #: Whether a slope of zero means that the operand is not used, so that its NaN does no harm.
    selects: bool = False
    #: The pairs of operands by which second derivatives exist, and those, from ``a`` and ``v``.
    curved: tuple[tuple[int, int], ...] = ()
    seconds: Callable[[Any, Any], Any] | None = None


_Derivative = Callable[[Any, Any], Any]
_ALL_PAIRS = ((0, 0), (0, 1), (1, 1))


def _unary(
    name: str, value: Callable[[Any], Any], slope: _Derivative, second: _Derivative | None = None
) -> Operator:
    plain = Operator(name, 1, lambda a: value(a[0]), lambda a, v: (slope(a[0], v),))
    return plain if second is None else _curved(plain, ((0, 0),), lambda a, v: (second(a[0], v),))


def _curved(
    operator: Operator, pairs: tuple[tuple[int, int], ...], seconds: _Derivative
) -> Operator:
    return replace(operator, curved=pairs, seconds=seconds)


def _logical(name: str, arity: int | None, value: Callable[[Any], Any]) -> Operator:
    """A comparison or count, which passes NaN on rather than calling it false."""
    return Operator(name, arity, lambda a: np.where(np.isnan(a).any(axis=0), np.nan, value(a)))


def _comparison(name: str, compare: Callable[[Any, Any], Any]) -> Operator:
    return _logical(name, 2, lambda a: compare(a[0], a[1]))


def _all(a: Any) -> Any:
    """As with short-circuit evaluation, one false operand excuses NaN in the others."""
    return np.where((a == 0).any(axis=0), 0.0, np.where(np.isnan(a).any(axis=0), np.nan, 1.0))


def _any(a: Any) -> Any:
    return 1.0 - _all(np.where(np.isnan(a), np.nan, a == 0))


def _if(a: Any) -> Any:
    return np.where(np.isnan(a[0]), np.nan, np.where(a[0] != 0, a[1], a[2]))


def _first_that_equals(a: Any, v: Any) -> Any:
    return np.arange(len(a))[:, None] == (a == v).argmax(axis=0)


def _slope_in_base(a: Any) -> Any:
    return np.where(a[1] == 0, 0.0, a[1] * a[0] ** (a[1] - 1))


def _power_slopes(a: Any, v: Any) -> Any:
    return _slope_in_base(a), np.where(v == 0, 0.0, v * np.log(a[0]))


def _bend_in_base(a: Any) -> Any:
    factor = a[1] * (a[1] - 1)
    return np.where(factor == 0, 0.0, factor * a[0] ** (a[1] - 2))


def _power_seconds(a: Any, v: Any) -> Any:
    log, lower = np.log(a[0]), a[0] ** (a[1] - 1)
    mixed = np.where(lower == 0, 0.0, lower * (1 + a[1] * log))
    return _bend_in_base(a), mixed, np.where(v == 0, 0.0, v * log * log)


def _to_decimals(whole: Callable[[Any], Any], x: Any, decimals: Any) -> Any:
    decimals = np.trunc(decimals)
    unit = 10.0 ** np.abs(decimals)
    wide = x.astype(np.longdouble)  # or scaling would itself round 2.675 up to a tie

    def rounded(how: Callable[[Any], Any]) -> Any:
        up, down = how(wide * unit).astype(float), how(wide / unit).astype(float)
        return np.where(decimals >= 0, up / unit, down * unit)

    result = rounded(whole)  # 0.29 is a little below 29/100, yet has only two decimals
    return np.where(np.isfinite(result) & (rounded(np.rint) != x), result, x)


def _precision(a: Any) -> Any:
    decimals = np.maximum(np.trunc(a[1]), 1) - 1 - np.floor(np.log10(np.abs(a[0])))
    return np.where(np.trunc(a[1]) == 0, a[0], _to_decimals(np.rint, a[0], decimals))


def _distinct(a: Any) -> Any:
    return (np.diff(np.sort(a, axis=0), axis=0) != 0).all(axis=0)


def _piecewise(a: Any) -> Any:
    """Integrate the slopes from 0. The operands are slopes and breakpoints in turn, then x."""
    edges = np.pad(a[1:-1:2], ((1, 1), (0, 0)), constant_values=(-np.inf, np.inf))
    low, high = edges[:-1], edges[1:]
    return (a[:-1:2] * (np.clip(a[-1], low, high) - np.clip(0.0, low, high))).sum(axis=0)


def _piecewise_slopes(a: Any, v: Any) -> Any:
    slopes = np.zeros_like(a)
    slopes[-1] = a[2 * (a[1:-1:2] <= a[-1]).sum(axis=0), np.arange(a.shape[1])]
    return slopes


def _atan2_slopes(a: Any, v: Any) -> Any:
    radius = np.hypot(a[0], a[1])
    return a[1] / radius / radius, -a[0] / radius / radius


def _atan2_seconds(a: Any, v: Any) -> Any:
    first, second = _atan2_slopes(a, v)
    return 2 * first * second, second * second - first * first, -2 * first * second


_IF = Operator("if", 3, _if, lambda a, v: (0.0, a[0] != 0, a[0] == 0), selects=True)

OPERATORS: dict[int, Operator] = {
    TIMES: _curved(
        Operator("*", 2, lambda a: a[0] * a[1], lambda a, v: a[::-1]),
        ((0, 1),),
        lambda a, v: (1.0,),
    ),
    3: _curved(
        Operator("/", 2, lambda a: a[0] / a[1], lambda a, v: (1 / a[1], -v / a[1])),
        ((0, 1), (1, 1)),
        lambda a, v: (-1 / a[1] / a[1], 2 * v / a[1] / a[1]),
    ),
    4: Operator("mod", 2, lambda a: np.fmod(*a), lambda a, v: (1.0, -np.rint((a[0] - v) / a[1]))),
    POWER: _curved(
        Operator("power", 2, lambda a: a[0] ** a[1], _power_slopes), _ALL_PAIRS, _power_seconds
    ),
    6: Operator(
        "less",
        2,
        lambda a: np.maximum(a[0] - a[1], 0.0),
        lambda a, v: (1.0 * (a[0] >= a[1]), -1.0 * (a[0] >= a[1])),
        selects=True,
    ),
    11: Operator("min", None, lambda a: a.min(axis=0), _first_that_equals, selects=True),
    12: Operator("max", None, lambda a: a.max(axis=0), _first_that_equals, selects=True),
    13: Operator("floor", 1, lambda a: np.floor(a[0])),
    14: Operator("ceil", 1, lambda a: np.ceil(a[0])),
    15: _unary("abs", np.abs, lambda x, v: np.where(x < 0, -1.0, 1.0)),
    20: Operator("or", 2, _any),
    21: Operator("and", 2, _all),
    22: _comparison("<", np.less),
    23: _comparison("<=", np.less_equal),
    24: _comparison("==", np.equal),
    28: _comparison(">=", np.greater_equal),
    29: _comparison(">", np.greater),
    30: _comparison("!=", np.not_equal),
    34: _logical("not", 1, lambda a: a[0] == 0),
    35: _IF,
    37: _unary(
        "tanh", np.tanh, lambda x, v: np.cosh(x) ** -2.0, lambda x, v: -2 * v * np.cosh(x) ** -2.0
    ),
    38: _unary("tan", np.tan, lambda x, v: 1 + v * v, lambda x, v: 2 * v * (1 + v * v)),
    39: _unary("sqrt", np.sqrt, lambda x, v: 0.5 / v, lambda x, v: -0.25 / (v * x)),
    40: _unary("sinh", np.sinh, lambda x, v: np.cosh(x), lambda x, v: v),
    41: _unary("sin", np.sin, lambda x, v: np.cos(x), lambda x, v: -v),
    42: _unary(
        "log10",
        np.log10,
        lambda x, v: (1 / math.log(10)) / x,
        lambda x, v: (-1 / math.log(10)) / x / x,
    ),
    43: _unary("log", np.log, lambda x, v: 1 / x, lambda x, v: -1 / x / x),
    44: _unary("exp", np.exp, lambda x, v: v, lambda x, v: v),
    45: _unary("cosh", np.cosh, lambda x, v: np.sinh(x), lambda x, v: v),
    46: _unary("cos", np.cos, lambda x, v: -np.sin(x), lambda x, v: -v),
    47: _unary(
        "atanh",
        np.arctanh,
        lambda x, v: 1 / ((1 - x) * (1 + x)),
        lambda x, v: 2 * x / ((1 - x) * (1 + x)) ** 2,
    ),
    48: _curved(
        Operator("atan2", 2, lambda a: np.arctan2(*a), _atan2_slopes), _ALL_PAIRS, _atan2_seconds
    ),
    49: _unary(
        "atan", np.arctan, lambda x, v: 1 / (1 + x * x), lambda x, v: -2 * x / (1 + x * x) ** 2
    ),
    50: _unary(
        "asinh",
        np.arcsinh,
        lambda x, v: 1 / np.hypot(x, 1.0),
        lambda x, v: -x / np.hypot(x, 1.0) ** 3,
    ),
    51: _unary(
        "asin",
        np.arcsin,
        lambda x, v: 1 / np.sqrt((1 - x) * (1 + x)),
        lambda x, v: x / ((1 - x) * (1 + x)) ** 1.5,
    ),
    52: _unary(
        "acosh",
        np.arccosh,
        lambda x, v: 1 / (np.sqrt(x - 1) * np.sqrt(x + 1)),
        lambda x, v: -x / ((x - 1) * (x + 1)) ** 1.5,
    ),
    53: _unary(
        "acos",
        np.arccos,
        lambda x, v: -1 / np.sqrt((1 - x) * (1 + x)),
        lambda x, v: -x / ((1 - x) * (1 + x)) ** 1.5,
    ),
    55: Operator("div", 2, lambda a: np.trunc(a[0] / a[1])),
    56: Operator("precision", 2, _precision),
    57: Operator("round", 2, lambda a: _to_decimals(np.rint, *a)),
    58: Operator("trunc", 2, lambda a: _to_decimals(np.trunc, *a)),
    59: _logical("count", None, lambda a: (a != 0).sum(axis=0)),
    60: _logical("numberof", None, lambda a: (a[1:] == a[0]).sum(axis=0)),
    62: _comparison("atleast", np.less_equal),
    63: _comparison("atmost", np.greater_equal),
    PIECEWISE: Operator("piecewise-linear term", None, _piecewise, _piecewise_slopes),
    65: _IF,
    66: _comparison("exactly", np.equal),
    67: _comparison("not atleast", np.greater),
    68: _comparison("not atmost", np.less),
    69: _comparison("not exactly", np.not_equal),
    70: Operator("forall", None, _all),
    71: Operator("exists", None, _any),
    72: _IF,
    73: _logical("<==>", 2, lambda a: (a[0] != 0) == (a[1] != 0)),
    74: _logical("alldiff", None, _distinct),
    75: _logical("not alldiff", None, lambda a: ~_distinct(a)),
    SQUARE: _unary("square", np.square, lambda x, v: x + x, lambda x, v: 2.0),
    CUBE: _unary("cube", lambda x: x * x * x, lambda x, v: 3 * x * x, lambda x, v: 6 * x),
    FOURTH: _unary(
        "fourth power",
        lambda x: np.square(x * x),
        lambda x, v: 4 * x * x * x,
        lambda x, v: 12 * x * x,
    ),
    CONSTANT_POWER: _curved(
        Operator("power", 2, lambda a: a[0] ** a[1], lambda a, v: (_slope_in_base(a), 0.0)),
        ((0, 0),),
        lambda a, v: (_bend_in_base(a),),
    ),
    DEFINED: _unary("defined variable", lambda x: x, lambda x, v: 1.0),
}

#: The operands of each opcode that a file may hold; None where a line with a count follows.
ARITIES: dict[int, int | None] = {PLUS: 2, MINUS: 2, NEGATE: 1, SUM: None}
ARITIES |= {code: item.arity for code, item in OPERATORS.items() if code < OPCODE_LIMIT}
COUNTED = frozenset(code for code, arity in ARITIES.items() if arity is None)
