"""The step rules against Theorem 1 of the paper and against their definitions."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from pbb_adapters.methods.spectral.rules import (
    ABB,
    ATC,
    BBQ,
    PBB,
    RULES,
    TBB,
    ABBbon,
    ABBmin,
    terminating_step,
)


def pairs(count=100):
    """Random s and y = A s, with A positive definite."""
    rng = np.random.default_rng(1)
    for _ in range(count):
        s = rng.standard_normal(6)
        yield s, s * 10 ** rng.uniform(-2, 3, 6)


def products(s, y):
    return float(s @ s), float(s @ y), float(y @ y)


def with_steps(long, short):
    return long, 1.0, 1 / short


def test_step_grows_with_m_from_bb2_to_bb1():
    for s, y in pairs():
        ss, sy, yy = products(s, y)
        steps = [PBB(m=m).step(ss, sy, yy) for m in np.linspace(0, 1, 41)]
        assert np.all(np.diff(steps) > 0)
        assert steps[0] == approx(sy / yy, rel=1e-14)
        assert steps[20] == approx(np.sqrt(ss / yy), rel=1e-14)
        assert steps[-1] == approx(ss / sy, rel=1e-14)


@pytest.mark.parametrize("m", [0.05, 0.3, 0.5, 0.8, 1.0])
def test_step_minimises_the_interpolated_least_squares_model(m):
    def model(log_a, s, y):
        return np.sum((np.exp(m * log_a) * s - np.exp((m - 1) * log_a) * y) ** 2)

    for s, y in pairs(20):
        best = minimize_scalar(model, bounds=(-6, 8), args=(s, y), options={"xatol": 1e-9})
        assert PBB(m=m).step(*products(s, y)) == approx(np.exp(-best.x), rel=1e-5)


@pytest.mark.parametrize("m", [1e-300, 1e-17, 1e-9, 0.4999, 0.5001, 1 - 1e-12])
def test_root_is_accurate_where_the_printed_formula_cancels(m):
    with localcontext() as context:
        context.prec = 400
        ss, sy, yy, exact = Decimal(2), Decimal(3), Decimal(9), Decimal(m)
        middle = (2 * exact - 1) * sy
        root = middle + (middle**2 - 4 * exact * (exact - 1) * ss * yy).sqrt()
        expected = float(2 * exact * ss / root)
    assert PBB(m=m).step(2.0, 3.0, 9.0) == approx(expected, rel=1e-14)


def test_adaptive_m_as_printed():
    rule, previous = PBB(q=3, scale_free=False), 0.5
    for s, y in pairs(20):
        ss, sy, yy = products(s, y)
        cos2 = sy**2 / (ss * yy)
        zeta, previous = cos2**2 / previous, cos2
        rule.step(ss, sy, yy)
        assert rule.m == approx(zeta**3 / (sy / ss + zeta**3), rel=1e-11, abs=1e-8)


@pytest.mark.parametrize(("s_power", "y_power"), [(450, 450), (-450, -450), (450, -450), (-450, 9)])
def test_no_product_overflows_or_underflows(rule, s_power, y_power):
    plain, scaled = RULES[rule](), RULES[rule]()
    for s, y in pairs(30):
        step = scaled.step(*products(s * 2.0**s_power, y * 2.0**y_power))
        assert step == plain.step(*products(s, y)) * 2.0 ** (s_power - y_power)


def test_nearly_orthogonal_vectors_give_a_finite_step(rule):
    instance = RULES[rule]()
    for sy in (1e-150, 1.0, 1e-150, 1e-100):
        assert 0 < instance.step(1.0, sy, 1.0) < np.inf


def test_abb_switches_at_its_threshold():
    assert ABB().step(*with_steps(1.0, 0.14)) == approx(0.14)
    assert ABB().step(*with_steps(1.0, 0.16)) == 1.0


def test_abbmin_remembers_a_window_of_short_steps():
    rule = ABBmin(window=2)
    steps = [rule.step(*with_steps(1.0, short)) for short in (0.1, 0.5, 0.6, 0.9)]
    assert steps == approx([0.1, 0.1, 0.5, 1.0])


def test_abbbon_adapts_its_threshold():
    rule = ABBbon(window=1)  # thresholds 0.5, 0.45, 0.495
    assert [rule.step(*with_steps(1.0, 0.47)) for _ in range(3)] == approx([0.47, 1.0, 0.47])


def test_atc_clips_its_last_step_and_restarts():
    rule = ATC(cycle=4)
    given = [(2.0, 1.0), (5.0, 1.0), (5.0, 3.0), (9.0, 1.0), (4.0, 1.0)]
    assert [rule.step(*with_steps(*pair)) for pair in given] == approx([2, 2, 3, 9, 4])


def test_tbb_as_printed():
    for s, y in pairs(20):
        target = -1 / np.tan(np.arccos(s @ y / np.linalg.norm(s) / np.linalg.norm(y)))
        expected = s @ (y - target * s) / (y @ (y - target * s))
        assert TBB(scale_free=False).step(*products(s, y)) == approx(expected, rel=1e-9)


def test_bbq_step_ends_a_two_dimensional_quadratic():
    rng = np.random.default_rng(2)
    for _ in range(200):
        eigenvalues = np.array([1.0, rng.uniform(2, 1000)])
        g = rng.uniform(0.5, 2, 2) / [1, np.sqrt(eigenvalues[1])]
        first_norm, length, seen = np.linalg.norm(g), rng.uniform(0.2, 0.5) / eigenvalues[1], []
        for iteration in range(5):
            ss, sy, yy = products(g, eigenvalues * g)
            g = g - length * eigenvalues * g
            seen += [ss / sy, sy / yy]
            length = ss / sy
            if iteration == 1:
                length = terminating_step(*seen)
                assert length == approx(1 / eigenvalues[1], rel=1e-7)
            if not g.any():
                break
        assert np.linalg.norm(g) < 1e-8 * first_norm


def test_bbq_falls_back_when_its_formula_has_no_answer():
    rule = BBQ()
    assert [rule.step(*with_steps(1.0, 0.1)) for _ in range(2)] == approx([0.1, 0.1])
    rule.skip()
    assert rule.step(*with_steps(1.0, 0.15)) == approx(0.15)
