"""The points of one differenced gradient, spread over workers."""

import multiprocessing
import subprocess
import sys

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


def distance(x, target):
    return np.sum((x - target[:, 0]) ** 4 + (x - target[:, 0]) ** 2)


def test_workers_see_the_data_that_a_callback_has_changed():
    target = np.zeros((4, 5000), order="F")
    res = minimize(
        distance,
        np.full(4, 9.0),
        (target,),
        method=pbb,
        callback=lambda x: target.fill(2.0),
        options={"workers": 2},
    )
    assert res.x == pytest.approx(2.0, abs=1e-4)


@pytest.mark.parametrize("workers", [0, "many", lambda function, points: []])
def test_bad_workers_are_named(workers):
    with pytest.raises(ValueError, match="workers"):
        solve(workers=workers)


class Counted:
    """Data that counts how often it is pickled."""

    sent = 0

    def __reduce__(self):
        Counted.sent += 1
        return float, (1.0,)


def test_the_data_goes_to_each_worker_once():
    res = solve(np.linalg.norm, (None, None, Counted()), workers=2, maxiter=4)
    assert res.nfev > 10 and Counted.sent <= 3


JOB = """
import multiprocessing, os, sys, time
import numpy as np
from scipy.optimize import minimize
from pbb_adapters import pbb

def fun(x):
    if multiprocessing.parent_process():
        print(os.getpid(), flush=True)
        time.sleep(60)
    return x @ x

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    minimize(fun, np.ones(4), method=pbb, options={"workers": 2})
"""


#: Python's own. From 3.14, the list also has those that other packages have added.
START_METHODS = {"fork", "forkserver", "spawn"} & {*multiprocessing.get_all_start_methods()}


@pytest.mark.parametrize("start_method", sorted(START_METHODS))
def test_workers_end_when_their_parent_is_killed(tmp_path, start_method, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    (script := tmp_path / "job.py").write_text(JOB)
    with subprocess.Popen([sys.executable, script, start_method], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() != parent.stdout.readline()
        parent.kill()
        assert parent.communicate(timeout=30)[0] == b""  # the pipe closes with the last worker
    assert not list(tmp_path.glob("pbb-*"))


UNGUARDED = """
import multiprocessing
import numpy as np
from scipy.optimize import minimize
from pbb_adapters import pbb

multiprocessing.set_start_method("spawn", force=True)

def fun(x, data):
    return np.sum((x - data[:4]) ** 2)

minimize(fun, np.zeros(4), (np.ones(100_000),), method=pbb, options={"workers": 2})
"""


def test_a_worker_that_dies_at_its_start_is_an_error_that_names_the_cause(tmp_path):
    (script := tmp_path / "job.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=100)
    assert done.returncode and "BrokenProcessPool: A process of the option workers" in done.stderr
