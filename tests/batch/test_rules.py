"""The batch's rules and metric, against the single solver's and against dense algebra."""

import numpy as np
import pytest
from batches import decay, decays
from numpy.testing import assert_allclose

from pbb_adapters import minimize_batch
from pbb_adapters.batch.rules import Memory, for_many
from pbb_adapters.methods.spectral.rules import RULES
from pbb_adapters.solver.configure import parse_options

OWN = [{"q": 3}, {"m": 0.2}, {"m": 1}, {"rule": "abbmin", "window": 2}, {"rule": "atc", "cycle": 3}]


@pytest.mark.parametrize("options", [{"rule": name} for name in RULES] + OWN, ids=str)
def test_each_member_gets_the_steps_of_its_own_rule(options):
    new_rule, rng = parse_options(options).new_rule, np.random.default_rng(0)
    rule, memory, singles = for_many(new_rule, False), Memory(), [new_rule() for _ in range(20)]
    for _ in range(40):
        long, ok = 10 ** rng.uniform(-3, 3, 20), rng.random(20) < 0.8
        short = long * rng.uniform(0.01, 1, 20)
        with np.errstate(all="ignore"):
            lengths = rule(memory, long, short, ok)
        for k, single in enumerate(singles):
            if ok[k]:
                assert lengths[k] == pytest.approx(single.step(long[k], 1, 1 / short[k]), rel=1e-7)
            elif hasattr(single, "skip"):
                single.skip()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("plain", [{}, {"memory": 0, "newton": False}])
def test_each_rule_solves_and_the_result_says_which_steps_did_the_work(rule, plain):
    answers, data = decays(30)
    res = minimize_batch(decay, [1, 1], data, jac=True, options={"rule": rule, **plain})
    assert res.success.all() and not res.alone.any()
    assert_allclose(res.x, answers, rtol=1e-3)
    assert (res.metric_steps + res.newton_steps == res.nit * (not plain)).all()


def test_the_plain_rule_is_barzilai_and_borweins():
    weights, seen = np.array([1.0, 3, 4]), []
    options = {"rule": "bb1", "memory": 0, "newton": False, "maxiter": 4}
    given = {"jac": lambda x: weights * x, "callback": seen.append, "options": options}
    minimize_batch(lambda x: x**2 @ weights / 2, [[3, 2, 1]], **given)
    old, x, new = np.array(seen)[:3, 0]
    assert_allclose(new, x - weights * x * ((x - old) @ (x - old)) / ((x - old) ** 2 @ weights))


def test_the_diagonal_is_learned():
    """With a fixed one, this takes over twice as many steps."""
    weights, centres = np.geomspace(1, 1e6, 15), np.random.default_rng(0).normal(size=(20, 15))

    def pair(x, centres):
        return np.cosh(x - centres) @ weights, np.sinh(x - centres) * weights

    res = minimize_batch(pair, np.zeros(15), centres, jac=True)
    assert res.success.all() and res.nit.mean() < 50
