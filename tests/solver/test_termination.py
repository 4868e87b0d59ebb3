"""Each change of state, on iterates of our choosing."""

import numpy as np
import pytest
from parts import problem_of

from pbb_adapters import Status
from pbb_adapters.foundation.derivatives.estimates import HessianEstimates
from pbb_adapters.foundation.problem.iterates import Iterate, Stall
from pbb_adapters.solver.incumbent import Incumbent
from pbb_adapters.solver.judge.scale import Scale
from pbb_adapters.solver.termination import Polishing, Refuted, Searching, Termination


class Judged:
    """A bowl around 1, whose slopes are all below gtol if it is faint."""

    def __init__(self, weight=1.0, ripple=0.0, jac=True, **options):
        def fun(x):
            return weight * np.sum((x - 1) ** 2) + ripple * np.sin(1e14 * x.sum())

        gradient = (lambda x: 2 * weight * (x - 1)) if jac else None
        self.problem, start = problem_of(fun, np.zeros(2), gradient, {"gtol": 1e-5, **options})
        self.incumbent, hessians = Incumbent(self.problem, start), HessianEstimates(self.problem)
        self.termination = Termination(self.problem, self.incumbent, hessians, Scale(self.problem))

    @property
    def state(self):
        return type(self.termination.state)

    def at(self, x, **ending):
        self.incumbent.offer(point := self.problem.evaluate(np.full(2, float(x))))
        with np.errstate(all="ignore"):
            return self.termination(Iterate(point, **ending))


def test_searching_goes_on_until_the_tolerances_hold():
    judged = Judged()
    assert (judged.at(0.5), judged.state) == (None, Searching)
    assert judged.at(1).criterion == "gtol"


def test_searching_ends_with_the_last_stall():
    assert Judged().at(0.5, stall=Stall.NO_DESCENT, is_last=True).status == Status.NO_PROGRESS


@pytest.mark.parametrize("ending", ["aim", "stall", "deadline"])
def test_polishing_lasts_until_the_aim_a_stall_or_the_deadline(ending):
    judged = Judged()
    judged.termination.aim.tighten(1e-12)
    assert (judged.at(1 - 1e-6), judged.state) == (None, Polishing)
    assert judged.at(1 - 1e-7) is None
    judged.problem.budget.njev += 1000 * (ending == "deadline")
    stall = Stall.NO_DESCENT if ending == "stall" else None
    assert judged.at(1 if ending == "aim" else 1 - 1e-8, stall=stall).criterion == "gtol"


def test_finer_differences_begin_the_search_again():
    judged = Judged(jac=False)
    onward = judged.at(1)
    assert judged.state is Searching and not onward.point.evaluation.is_forward


def test_a_refuted_point_gives_way_to_a_lower_one():
    judged = Judged(1e-9)
    assert judged.at(0).point.x == pytest.approx(1, abs=0.2) and judged.state is Refuted
    assert (judged.at(1).criterion, judged.state) == ("gtol", Polishing)


def test_a_refuted_point_is_no_success_because_nothing_improves_on_it():
    judged = Judged(1e-9)
    judged.at(0)
    assert judged.at(0, stall=Stall.PASSED) is None and judged.termination.state.is_confirmed
    verdict = judged.at(0, stall=Stall.NO_DESCENT, is_last=True)
    assert verdict.status == Status.NO_PROGRESS and "lower by" in verdict.message


def test_a_refuted_point_is_a_success_if_the_decrease_is_noise():
    judged = Judged(1e-9, ripple=1e-6)
    judged.at(0)
    assert judged.state is Refuted
    assert judged.at(0, stall=Stall.NO_DESCENT).criterion == "gtol"
