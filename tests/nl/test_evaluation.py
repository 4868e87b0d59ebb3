"""Values and derivatives: closed forms, Pyomo's own, and ASL's on the corpus."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from nl_files import CORPUS, EXPECTED, header, needs_corpus, objective_file, shifted_start
from numpy.testing import assert_allclose
from pyomo.core.expr.calculus.derivatives import differentiate

from pbb_adapters import NLError, read_nl
from pbb_adapters.nl.model import NLModel
from pbb_adapters.nl.operators import ARITIES
from pbb_adapters.pyomo.translation import translate

A, B = 0.7, -2.4
UNARY = {13: math.floor, 14: math.ceil, 15: abs, 37: math.tanh, 38: math.tan, 39: math.sqrt}
UNARY |= {40: math.sinh, 41: math.sin, 42: math.log10, 43: math.log, 44: math.exp, 45: math.cosh}
UNARY |= {46: math.cos, 47: math.atanh, 49: math.atan, 50: math.asinh, 51: math.asin, 53: math.acos}
FORMULAS = {
    **{f"o{code} v0": lambda a, b, f=f: f(a) for code, f in UNARY.items()},
    "o52 o16 v1": lambda a, b: math.acosh(-b),
    "o0 o1 v0 v1 o3 v0 v1": lambda a, b: a - b + a / b,
    "o2 n3 o54 3 v0 o2 v1 n2 n1": lambda a, b: 3 * (a + 2 * b + 1),
    "o2 n-1 o1 o2 n2 n3 o2 n0 v1": lambda a, b: -6,
    "o4 v1 v0": lambda a, b: math.fmod(b, a),
    "o5 v0 v1": lambda a, b: a**b,
    "o5 n2 v1": lambda a, b: 2**b,
    "o5 v1 o16 n2": lambda a, b: b**-2,
    **{f"o5 v1 n{p}": lambda a, b, p=p: b**p for p in (-1, 0, 1, 2, 3, 4, 5)},
    "o0 o6 v0 v1 o6 v1 v0": lambda a, b: a - b,
    "o11 3 v0 v1 n0": lambda a, b: b,
    "o12 3 v1 v0 v0": lambda a, b: a,
    "o48 v0 v1": math.atan2,
    "o55 v1 v0": lambda a, b: -3,
    "o56 o2 n1234 v0 n2": lambda a, b: 860,
    "o57 o3 v1 n9 n2": lambda a, b: -0.27,
    "o58 o3 v1 n9 n2": lambda a, b: -0.26,
    "o57 o2 v0 n123 n-1": lambda a, b: 90,
    "o58 n0.29 n2": lambda a, b: 0.29,
    "o57 n0.15 n1": lambda a, b: 0.1 if np.finfo(np.longdouble).nmant > 52 else 0.2,
    "o56 n1234.5 n0": lambda a, b: 1234.5,
    "o56 n1234.5 n-2": lambda a, b: 1000,
    "o59 3 v0 n0 v1": lambda a, b: 2,
    "o60 4 n1 n1 v0 n1": lambda a, b: 2,
    "o64 3 n-1 n-2 n2 n0.5 n5 v0": lambda a, b: 1 + 5 * (a - 0.5),
    "o64 3 n-1 n-2 n2 n0.5 n5 v1": lambda a, b: -4 - (b + 2),
    "o65 n0 v0 v1": lambda a, b: b,
    # The branch not taken has neither a value nor a derivative.
    "o35 o29 v1 n0 o43 v1 o2 v0 v1": lambda a, b: a * b,
    "o35 o22 v1 n0 v0 o2 v0 o39 v1": lambda a, b: a,
    "o35 o21 o29 v1 n0 o29 o43 v1 n0 v0 v1": lambda a, b: b,
    "o12 2 v0 o39 o1 v0 v0": lambda a, b: a,
}
TRUE = ["o20 n0 n2", "o21 n1 n2", "o22 v1 v0", "o23 v0 v0", "o24 v0 v0", "o28 v0 v0", "o29 v0 v1"]
TRUE += ["o30 v0 v1", "o34 n0", "o62 n1 n2", "o63 n2 n1", "o66 n1 n1", "o67 n2 n1", "o68 n1 n2"]
TRUE += ["o69 n1 n2", "o70 2 n1 n1", "o71 2 n0 n1", "o72 n0 n0 n1", "o73 n0 n0", "o74 2 v0 v1"]
TRUE += ["o75 3 v0 v1 v0"]
FALSE = ["o20 n0 n0", "o21 n1 n0", "o22 v0 v0", "o29 v0 v0", "o62 n2 n1", "o74 3 v0 v1 v0"]
FORMULAS |= {f"o35 {test} v0 v1": lambda a, b: a for test in TRUE}
FORMULAS |= {f"o35 {test} v0 v1": lambda a, b: b for test in FALSE}


def test_every_operator_has_a_formula():
    assert {f"o{code}" for code in ARITIES} <= set(" ".join(FORMULAS).split())


@pytest.mark.parametrize("expression", FORMULAS)
def test_operator(expression):
    formula, h = FORMULAS[expression], 1e-6
    value, gradient = NLModel(objective_file(expression, 2)).value_and_gradient([A, B])
    slopes = [formula(A + h, B) - formula(A - h, B), formula(A, B + h) - formula(A, B - h)]
    assert value == pytest.approx(formula(A, B), rel=1e-14)
    assert_allclose(gradient, np.array(slopes) / (2 * h), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("expression", FORMULAS)
def test_second_derivatives_of_operator(expression):
    model, x = NLModel(objective_file(expression, 2)), np.array([A, B])
    columns = [model.gradient(x + step) - model.gradient(x - step) for step in 1e-6 * np.eye(2)]
    assert_allclose(model.hessian(x).toarray(), np.array(columns) / 2e-6, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    "expression", ["o35 o29 o43 v0 n0 n1 n2", "o11 2 n1 o39 v0", "o2 n0 o43 v0"]
)
def test_nan_in_what_is_used_comes_through(expression):
    assert math.isnan(NLModel(objective_file(expression, 1)).objective([-1]))


def test_a_zero_adjoint_does_not_hide_an_infinite_slope():
    assert math.isnan(NLModel(objective_file("o46 o39 v0", 1)).gradient([0])[0])


def test_a_row_that_fails_spoils_neither_the_objective_nor_other_rows():
    body = (
        "V2 0 0\no39\nv0\nC0\nv2\nC1\no35\nv1\no2\nv0\nv1\nv2\nO0 0\no2\nv0\nv0\nr\n3\n3\nb\n3\n3\n"
    )
    model = NLModel((header(2, m=2, defined=1) + body).encode())
    assert model.gradient([-1, 3]).tolist() == [-2, 0]
    assert_allclose(model.jacobian([-1, 3]).toarray(), [[np.nan, 0], [3, -1]])


def test_shared_subexpressions_stay_shared():
    """Written out in full, this expression would have 2**60 leaves."""
    chain = "".join(f"V{i + 1} 0 0\no2\nn0.5\no0\nv{i}\no15\nv{i}\n" for i in range(60))
    model = NLModel(f"{header(1, m=1, defined=60)}{chain}C0\nv60\nO0 0\nv60\nr\n3\nb\n3\n".encode())
    assert (model.objective([3]), *model.gradient([3]), model.jacobian([3])[0, 0]) == (3, 1, 1)


def random_expression(rng, leaves, depth):
    if depth == 0:
        return leaves[rng.integers(len(leaves))]
    a, b = (random_expression(rng, leaves, rng.integers(depth)) for _ in range(2))
    c = rng.uniform(-2, 2)
    forms = [
        a + b,
        a - b,
        a * b,
        a / (2 + b**2),
        -a,
        c * a + 1,
        c * (a - b),
        a**3,
        1.3 ** pyo.sin(a),
    ]
    forms += [pyo.cos(a), pyo.atan(a) * b, pyo.log(1 + a**2), (1 + a**2) ** c, pyo.sqrt(1 + b**4)]
    return forms[rng.integers(len(forms))]


@pytest.mark.parametrize("seed", range(40))
def test_random_expressions_against_pyomo(seed):
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(4), initialize=lambda *_: rng.uniform(-1, 1))
    model.named, leaves = pyo.Expression(range(4)), list(model.x.values())
    for named in model.named.values():
        named.set_value(random_expression(rng, leaves, 3))
        leaves.append(named)
    model.goal = pyo.Objective(expr=random_expression(rng, leaves, 5))
    rows = range(200 if seed == 0 else 3)  # enough, once, for the sparse products
    model.row = pyo.Constraint(rows, rule=lambda *_: random_expression(rng, leaves, 4) <= 1)

    ours, info = translate(model)
    bodies = [model.goal.expr, *(row.body for row in info.constraints)]
    values = [ours.objective(ours.x0), *ours.constraints(ours.x0)]
    slopes = [ours.gradient(ours.x0), *ours.jacobian(ours.x0).toarray()]
    # The writer moves a row's constant to its bound.
    shifts = [0, *(1 - ours.constraint_upper)]
    assert_allclose(np.add(values, shifts), list(map(pyo.value, bodies)), rtol=1e-10, atol=1e-12)
    expected = [differentiate(body, wrt_list=info.variables) for body in bodies]
    assert_allclose(slopes, expected, rtol=1e-10, atol=1e-12)


REFUSED = {"integer": "integer", "complementarity": "complementarity"}
REFUSED |= {"logical_constraint": "logical", "external_function": "imported"}


@needs_corpus
@pytest.mark.parametrize("name", EXPECTED)
def test_corpus_agrees_with_asl(name):
    expected = EXPECTED[name]
    causes = [REFUSED[f] for f in expected["features"] if f in REFUSED] + ["SOS"] * ("sos" in name)
    if causes:
        with pytest.raises(NLError, match=causes[0]):
            read_nl(CORPUS / name)
        return
    model = read_nl(CORPUS / name)
    for point, x in (("start", model.x0), ("shifted", shifted_start(model))):
        value, gradient = model.value_and_gradient(x)
        rows = model.constraints(x)
        found = {
            "x_sum": x.sum(),
            "objective": value,
            "grad_norm": np.linalg.norm(gradient),
            "grad_sum": gradient.sum(),
            "con_sum": rows.sum(),
            "con_norm": np.linalg.norm(rows),
            "jtw_norm": np.linalg.norm(model.jacobian(x).T @ (1 + np.arange(rows.size) % 3)),
        }
        known = {key: number for key, number in expected[point].items() if number is not None}
        assert {key: found[key] for key in known} == pytest.approx(known, rel=1e-9, abs=1e-9)
