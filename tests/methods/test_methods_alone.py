"""Each method by itself. In a whole solve, another method would hide a broken one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from parts import first_to_pass, from_library, problem_of
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import problems_cute
from pbb_adapters.foundation.derivatives.estimates import HessianEstimates
from pbb_adapters.foundation.problem.iterates import Kind, Stall
from pbb_adapters.foundation.problem.tolerances import Tolerances
from pbb_adapters.methods.interior.method import InteriorPoint
from pbb_adapters.methods.lagrangian.method import MultiplierMethod
from pbb_adapters.methods.newton.active_set import Finisher
from pbb_adapters.methods.newton.feasibility import Feasibility
from pbb_adapters.methods.newton.method import BoxNewton
from pbb_adapters.methods.spectral.descent import Descent
from pbb_adapters.methods.spectral.metric_choice import MetricChoice
from pbb_adapters.methods.spectral.projection import projected_iterates
from pbb_adapters.methods.sqp.method import SecantSQP
from pbb_adapters.solver.incumbent import Incumbent

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # which the driver silences
HOCK_SCHITTKOWSKI = [name for name in problems_cute.names("constrained") if name.startswith("HS")]


def reason(iterates):
    try:
        while True:
            next(iterates)
    except StopIteration as ending:
        return ending.value


@pytest.mark.parametrize("name", HOCK_SCHITTKOWSKI)
def test_the_interior_point_method_solves_hock_schittkowski(name):
    problem, start = from_library(entry := problems_cute.load(name))
    hessians = HessianEstimates(problem)
    steps = InteriorPoint(problem, hessians).iterates(start)
    end = first_to_pass(Finisher(problem, hessians).after(steps), 60)
    assert end.fun == pytest.approx(entry.f_min, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("name", HOCK_SCHITTKOWSKI)
def test_the_augmented_lagrangian_solves_hock_schittkowski(name):
    problem, start = from_library(entry := problems_cute.load(name))
    method = MultiplierMethod(problem, MetricChoice(problem), Tolerances(1e-7))
    end = first_to_pass(method.iterates(start), 5000)
    assert end.fun == pytest.approx(entry.f_min, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", HOCK_SCHITTKOWSKI)
def test_sqp_solves_hock_schittkowski(name):
    problem, start = from_library(entry := problems_cute.load(name))
    end = first_to_pass(SecantSQP(problem, MetricChoice(problem)).iterates(start), 30)
    assert end.fun == pytest.approx(entry.f_min, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("fun", "x0", "answer", "most"),
    [
        # Nocedal and Wright's example 15.4, on which the merit function alone creeps.
        (lambda x: (1e3 * (x @ x - 1) - x[0], 2e3 * x - [1, 0]), [0.8, 0.6], [1, 0], 15),
        (
            lambda x: (1 + np.sum((x - [3, 4]) ** 2), 2 * (x - [3, 4])),
            [3, 4 + 1e-9],
            [0.6, 0.8],
            12,
        ),
        (lambda x: (-x[0], np.array([-1.0, 0])), [0.0, 0], [1, 0], 12),
    ],
    ids=["the Maratos effect", "no first slope", "inconsistent rows"],
)
def test_sqp_on_a_circle(fun, x0, answer, most):
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    problem, start = problem_of(fun, x0, constraints=circle)
    end = first_to_pass(SecantSQP(problem, MetricChoice(problem)).iterates(start), most)
    assert_allclose(end.x, answer, atol=1e-5)


def test_both_say_when_the_violation_does_not_fall():
    rows = LinearConstraint([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1])
    problem, start = problem_of(lambda x: (x @ x, 2 * x), [0.0, 0], constraints=rows)
    interior = InteriorPoint(problem, HessianEstimates(problem))
    multipliers = MultiplierMethod(problem, MetricChoice(problem), Tolerances(1e-7))
    assert (
        reason(interior.iterates(start)) is reason(multipliers.iterates(start)) is Stall.INFEASIBLE
    )


@pytest.mark.parametrize("n", [4, 120], ids=["dense", "conjugate gradients"])
def test_newton_on_a_box(n):
    upper = np.r_[0.5, np.full(n - 1, np.inf)]
    curvatures = np.geomspace(1, 1e8, n)

    def pair(x):
        return curvatures @ np.cosh(x - 1), curvatures * np.sinh(x - 1)

    problem, start = problem_of(pair, np.zeros(n), bounds=Bounds(-np.inf, upper))
    end = first_to_pass(BoxNewton(problem, HessianEstimates(problem)).iterates(start), 25)
    assert_allclose(end.x, np.minimum(1, upper), atol=1e-6)


def test_a_known_hessian_is_factorised_to_precondition_newton():
    n = 2000
    bends = sparse.csr_array(sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)))
    problem, start = problem_of(
        lambda x: (0.5 * x @ (bends @ x) - x[0], bends @ x - np.eye(1, n)[0]),
        np.zeros(n),
        hess=lambda x: bends,
    )
    end = first_to_pass(BoxNewton(problem, HessianEstimates(problem)).iterates(start), 12, 1e-9)
    assert_allclose(end.x, np.arange(n, 0, -1) / (n + 1), atol=1e-5)
    assert problem.budget.algebra < 500  # plain conjugate gradients need n products


@pytest.mark.parametrize(("memory", "kind"), [(0, Kind.PLAIN), (5, Kind.LEARNED)])
def test_spectral_descent(memory, kind):
    problem, start = problem_of(rosen, [-1.2, 1.0], rosen_der, {"memory": memory})
    iterates = Descent(problem, problem.objective(), MetricChoice(problem)).iterates(start)
    assert [next(iterates).kind for _ in range(3)] == [Kind.PLAIN, kind, kind]
    assert_allclose(first_to_pass(iterates, 300).x, 1, atol=1e-5)


def test_projections_stay_feasible_and_end_when_the_constraint_bends():
    def run(constraint):
        problem, start = problem_of(
            lambda x: (np.sum((x - [3, 1]) ** 2), 2 * (x - [3, 1])),
            [0.0, 0],
            constraints=constraint,
        )
        return projected_iterates(problem, MetricChoice(problem), start)

    assert_allclose(first_to_pass(run(LinearConstraint([1, 1], 2, 2)), 10).x, [2, 0], atol=1e-6)
    curved = {
        "type": "eq",
        "fun": lambda x: x[0] + np.exp(x[1]) - 1,
        "jac": lambda x: [1, np.exp(x[1])],
    }
    assert [each.point.violation for each in run(curved)] == [0.0]


def test_newton_on_a_square_system_lifts_the_zeros_that_make_it_singular():
    def residuals(x):
        return [x[0] * x[1] - 2, x[0] * x[0] * x[1] - 3]

    def jacobian(x):
        return [[x[1], x[0]], [2 * x[0] * x[1], x[0] ** 2]]

    rows = NonlinearConstraint(residuals, 0, 0, jacobian)
    problem, start = problem_of(lambda x: (0.0, 0 * x), [0.0, 0], constraints=rows)
    steps = Feasibility(problem, HessianEstimates(problem).system).iterates(start)
    assert_allclose(first_to_pass(steps, 20).x, [1.5, 4 / 3], atol=1e-6)


def test_the_finisher_finds_multipliers_where_constraints_are_dependent():
    rows = LinearConstraint([[1, 1], [2, 2], [1, -1]], [2, 4, -5])
    problem, start = problem_of(lambda x: (x @ x, 2 * x), [1.001, 1], constraints=rows)
    end = first_to_pass(Finisher(problem, HessianEstimates(problem)).iterates(start), 12)
    assert_allclose([*end.x, end.multipliers @ [1, 2, 0], end.multipliers[2]], [1, 1, -2, 0], 1e-6)


def test_the_finisher_puts_an_interior_point_run_exactly_on_its_bounds():
    problem, start = from_library(problems_cute.load("HS71"))
    hessians = HessianEstimates(problem)
    steps = InteriorPoint(problem, hessians).iterates(start)
    assert first_to_pass(Finisher(problem, hessians).after(steps), 20).x[0] == 1.0


@pytest.mark.parametrize(("x", "is_ahead"), [(0.9, True), (-50.0, False)])
def test_a_first_order_point_is_handed_on_only_if_it_is_nearly_feasible(x, is_ahead):
    floor = NonlinearConstraint(lambda x: x, 1, np.inf, jac=lambda x: [[1.0]])
    problem, start = problem_of(lambda x: x[0], [-100.0], np.ones_like, constraints=floor)
    incumbent, reached = Incumbent(problem, start), problem.evaluate(np.array([x]), -np.ones(1))
    incumbent.offer(reached)
    assert incumbent.is_ahead(reached, start) == is_ahead
