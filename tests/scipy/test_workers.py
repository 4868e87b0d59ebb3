"""The points of one differenced gradient, spread over workers."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from pbb_adapters import Status, pbb


def solve(fun=rosen, args=(), **options):
    return minimize(fun, np.zeros(4), args, method=pbb, options=options)


def test_the_result_is_the_same_with_and_without_workers():
    batches = []

    def spread(function, points):
        batches.append(len(points))
        return map(function, points)

    alone = solve()
    for res in (solve(workers=spread), solve(workers=2)):
        assert (res.x.tolist(), res.nfev) == (alone.x.tolist(), alone.nfev)
    assert sum(batches) > 0.7 * alone.nfev and np.median(batches) >= 4


@pytest.mark.parametrize("maxfun", [12, 13, 14, 15])
def test_the_budget_holds(maxfun):
    calls = []
    res = solve(lambda x, log: log.append(x) or rosen(x), (calls,), workers=map, maxfun=maxfun)
    assert (res.status, len(calls), res.nfev) == (Status.BUDGET_SPENT, maxfun, maxfun)


@pytest.mark.parametrize("error", [KeyError(1), StopIteration(2), MemoryError()])
def test_a_workers_exception_arrives_unchanged(error):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == 23:
            raise error
        return rosen(x)

    with pytest.raises(type(error)) as caught:
        solve(fun, workers=map)
    assert caught.value is error


def test_an_objective_that_cannot_be_pickled_runs_in_this_process():
    with pytest.warns(RuntimeWarning, match="cannot be pickled"):
        assert solve(lambda x: rosen(x), workers=2).success


@pytest.mark.parametrize("workers", [0, "many", lambda function, points: []])
def test_bad_workers_are_named(workers):
    with pytest.raises(ValueError, match="workers"):
        solve(workers=workers)
