"""`Problem` beside cyipopt's own."""

import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from pbb_adapters.cyipopt import CyIpoptEvaluationError, Problem

LIMITS = {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [2e19, 40]}
START, ANSWER = [1, 5, 5, 1], [1, 4.7429996, 3.8211500, 1.3794083]  # Hock and Schittkowski's 71
KEYS = ("x", "g", "obj_val", "mult_g", "mult_x_L", "mult_x_U")


class FirstOrder:
    def objective(self, x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    def gradient(self, x):
        return [x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]

    def constraints(self, x):
        return x.prod(), x @ x

    def jacobian(self, x):
        return np.array([x.prod() / x, 2 * x])


class SecondOrder(FirstOrder):
    def hessian(self, x, weights, factor):
        matrix = weights[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * weights[1] * np.eye(
            4
        )
        matrix[:3, 0] += factor * x[3] * np.array([2, 1, 1])
        matrix[3, :3] += factor * (x[0] + np.eye(3)[0] * x[:3].sum())
        return matrix[np.tril_indices(4)]


class Chain:
    """Sparse, with each entry of the Hessian in up to three parts."""

    def __init__(self, n):
        self.target, self.rows = 1 + np.sin(np.arange(n)), np.arange(n - 1)
        self.limits = {"lb": np.full(n, 0.1), "cu": np.ones(n - 1)}

    def objective(self, x):
        return np.sum((x - self.target) ** 2)

    def gradient(self, x):
        return 2 * (x - self.target)

    def constraints(self, x):
        return x[:-1] ** 2 + x[1:] ** 2

    def jacobianstructure(self):
        return np.tile(self.rows, 2), np.r_[self.rows, self.rows + 1]

    def jacobian(self, x):
        return 2 * np.r_[x[:-1], x[1:]]

    def hessianstructure(self):
        return (np.r_[: self.target.size, self.rows, self.rows + 1],) * 2

    def hessian(self, x, weights, factor):
        return 2 * np.r_[factor + 0 * x, weights, weights]


def problem(callbacks=None, kind=Problem, limits=LIMITS, n=4, m=2, **options):
    made = kind(n, m, callbacks or SecondOrder(), **limits)
    for name, value in {"print_level": 0, "sb": "yes", **options}.items():
        made.add_option(name, value)
    return made


def assert_as_cyipopt(start, prepare=id, **given):
    import cyipopt

    infos = []
    for kind in (cyipopt.Problem, Problem):
        prepare(made := problem(kind=kind, **given))
        x, info = made.solve(start)
        assert x is info["x"]
        infos.append(info)
    theirs, ours = infos
    assert {k: type(v) for k, v in ours.items()} == {k: type(v) for k, v in theirs.items()}
    assert ours["status"] == theirs["status"]
    for key in KEYS if ours["status"] == 0 else ():
        assert_allclose(ours[key], theirs[key], atol=2e-3, err_msg=key)


@pytest.mark.ipopt
@pytest.mark.parametrize(
    "given",
    [
        {},
        {"callbacks": FirstOrder()},
        {"hessian_approximation": "limited-memory", "tol": 1e-9},
        {"obj_scaling_factor": -1.0},
        {"max_iter": 2},
        {"tol": 1e-5},
        {"limits": {"lb": [1] * 4, "ub": [5] * 4}, "m": 0, "callbacks": FirstOrder()},
        {"limits": {**LIMITS, "cl": [200, 40]}},
        {"limits": {**LIMITS, "ub": [0, 5, 5, 5]}},
    ],
)
def test_as_cyipopt(given):
    assert_as_cyipopt(START, **given)


@pytest.mark.ipopt
@pytest.mark.parametrize("factor", [3.0, -3.0])
def test_scaling_as_cyipopt(factor):
    def scale(made):
        made.set_problem_scaling(factor, [2, 1, 1, 1], [0.1, 10])

    assert_as_cyipopt(START, scale, nlp_scaling_method="user-scaling")


@pytest.mark.ipopt
@pytest.mark.parametrize("hessian", ["exact", "limited-memory"])
def test_sparse_as_cyipopt(hessian, n=600):
    chain, options = Chain(n), {"hessian_approximation": hessian, "tol": 1e-10}
    assert_as_cyipopt(
        np.full(n, 0.5), callbacks=chain, limits=chain.limits, n=n, m=n - 1, **options
    )


def test_a_subclass_with_its_own_attributes_and_intermediate(capsys):
    class Own(Problem, SecondOrder):
        def __init__(self):
            super().__init__(n=4, m=2, **LIMITS)
            self.n = self._options = self.seen = []

        def intermediate(self, mode, count, value, violation, norm, *rest):
            now, errors = self.get_current_iterate(), self.get_current_violations()
            assert len(rest) == 6 and value == self.objective(now["x"])
            assert violation == pytest.approx(errors["g_violation"].max())
            assert norm == pytest.approx(np.abs(errors["grad_lag_x"]).max(), abs=1e-9)
            self.seen.append(count)

    x, info = (own := Own()).solve(START)
    assert_allclose(x, ANSWER, rtol=1e-6)
    assert own.seen == list(range(len(own.seen))) and info["status"] == 0
    assert f"Number of Iterations....: {own.seen[-1]}" in capsys.readouterr().out
    with pytest.raises(RuntimeError, match="intermediate"):
        own.get_current_iterate()


@pytest.mark.parametrize("last", [0, 3])
def test_intermediate_stops_it(last):
    callbacks, seen = SecondOrder(), []
    callbacks.intermediate = lambda mode, count, *rest: seen.append(count) or count < last
    assert problem(callbacks).solve(START)[1]["status"] == 5 and seen[-1] == last


def test_starting_multipliers_save_steps():
    callbacks, seen = SecondOrder(), []
    callbacks.intermediate = lambda mode, count, *rest: seen.append(count)
    x, info = (made := problem(callbacks, warm_start_init_point="yes")).solve(START)
    again = made.solve(x, lagrange=info["mult_g"], zl=info["mult_x_L"], zu=info["mult_x_U"])[1]
    assert seen[-1] == 0 and again["status"] == 0
    assert_allclose(again["mult_g"], [-0.55229366, 0.16146857], rtol=1e-6)


def test_derivatives_may_rest_on_the_last_evaluation():
    class Stateful(SecondOrder):
        def objective(self, x):
            self.of_f = x
            return super().objective(x)

        def constraints(self, x):
            self.of_g = x
            return super().constraints(x)

        def gradient(self, x):
            assert (x == self.of_f).all()
            return super().gradient(x)

        def hessian(self, x, *weights):
            assert (x == self.of_f).all() and (x == self.of_g).all()
            return super().hessian(x, *weights)

    assert_allclose(problem(Stateful()).solve(START)[0], ANSWER, rtol=1e-6)


@pytest.mark.parametrize(("start", "lower"), [(30.0, None), (0.0, [0]), (30.0, [0])])
def test_where_the_function_is_not_defined(start, lower):
    class Logarithm:
        def objective(self, x):
            if x[0] < 0:
                raise CyIpoptEvaluationError
            return x[0] - math.log(x[0])

        def gradient(self, x):
            return 1 - 1 / x

    made = problem(Logarithm(), limits={"lb": lower}, n=1, m=0, covariance=True)
    x, info = made.solve([start])
    assert info["status"] == 0 and x == pytest.approx([1])
    assert info["covariance"].item() == pytest.approx(1, rel=1e-4)


def test_mistakes_are_named():
    for name, value in (("max_itr", 3), ("tol", "small"), (b"maxiter", -1)):
        with pytest.raises(TypeError, match=r"max_?iter|tol"):
            problem().add_option(name, value)
    with pytest.raises(ValueError, match="lb must be 4"):
        problem(limits={**LIMITS, "lb": [0]})
    with pytest.raises(ValueError, match="callback objective"):
        Problem(1, 0)
    for name, value, words in (
        ("jacobian", [1.0], "jacobian returned 1 values, where 8"),
        ("jacobianstructure", ([2], [0]), "outside the shape"),
        ("hessianstructure", ([0], [1]), "lower triangle"),
    ):
        setattr(callbacks := SecondOrder(), name, lambda *given, value=value: value)
        with pytest.raises(ValueError, match=words):
            problem(callbacks).solve(START)
    with pytest.warns(OptimizeWarning, match="mu_strategy"):
        (made := problem(mu_strategy="adaptive")).solve(START)
    made.close()
    with pytest.raises(RuntimeError, match="closed"):
        made.solve(START)


def test_it_loads_neither_cyipopt_nor_pyomo():
    code = "import sys, pbb_adapters.cyipopt; assert not {'cyipopt', 'pyomo'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
