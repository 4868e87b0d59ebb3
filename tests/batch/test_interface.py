"""Arguments, mistakes, budgets, stopping and workers."""

import pickle
import tracemalloc

import numpy as np
import pytest
from batches import decay, decay_value, decays, with_or_without
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from pbb_adapters import Status, minimize_batch
from pbb_adapters.batch import api, objective

ANSWERS, DATA = decays(100)
STARTS = np.ones((100, 2))


def solve(**given):
    return minimize_batch(**{"fun": decay, "x0": [1, 1], "args": (DATA,), "jac": True, **given})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"fun": lambda x, y: (decay(x, y)[0].sum(), x)}, r"shape \(\d+,\).*axis=1"),
        ({"fun": lambda x, y: (x[:, :1], x)}, "values must have shape"),
        ({"fun": lambda x, y: (x[:, 0], x.T)}, "gradients must have shape"),
        ({"fun": lambda x, y: (x[:, 0] * 1j, x)}, "real numbers"),
        ({"fun": decay_value}, "jac=True"),
        ({"jac": None}, "jac=True"),
        ({"jac": "exact"}, "jac must be"),
        ({"fun": lambda x: decay(x, DATA), "x0": STARTS, "args": ()}, "through args"),
        ({"fun": lambda x: decay(x, DATA[: len(x)]), "x0": STARTS, "args": ()}, "through args"),
        ({"fun": lambda x: decay(x, DATA[:2]), "x0": STARTS[:2], "args": ()}, "through args"),
        ({"args": (DATA, np.ones(20))}, r"args\[1\].*100.*closure"),
        ({"args": (DATA, 0.5)}, r"args\[1\].*closure"),
        ({"x0": STARTS.T}, r"args\[0\].*2 as x0"),
        ({"args": ()}, r"x0 must have shape \(B, n\)"),
        ({"x0": np.ones((100, 2, 2))}, "x0 must have shape"),
        ({"x0": np.ones(201)}, "limit of 200.*loop"),
        ({"bounds": [(0, 1)] * 3}, "3 bounds for 2"),
        ({"bounds": Bounds(np.zeros((7, 2)), 1)}, r"bounds.*\(100, 2\)"),
        ({"bounds": Bounds(np.eye(100, 2, -5) * 2, 1)}, "variable 0 of member 5"),
        ({"constraints": {"type": "eq", "fun": np.sum}}, "only bounds.*minimize"),
        ({"options": {"project": np.abs}}, "only bounds"),
        ({"options": {"warm_start": OptimizeResult()}}, "as x0"),
        ({"options": {"memory": 5}}, "all secant pairs"),
        ({"options": {"x_scale": [1, -1]}}, "x_scale"),
        ({"options": {"rule": type("Own", (), {"step": max})}}, "built-in rules"),
    ],
)
def test_mistakes_are_named(given, words):
    with pytest.raises(ValueError, match=words):
        solve(**given)


def test_the_functions_own_error_arrives_unchanged():
    with pytest.raises(ValueError, match="broadcast"):
        solve(args=(DATA[:, :5],))


def test_an_unknown_option_is_a_warning():
    with pytest.warns(OptimizeWarning, match="did you mean maxiter"):
        assert solve(options={"max_iter": 1, "ftol": 1}).success.all()


def test_the_function_may_overwrite_and_reuse_its_arrays():
    buffer, starts, data = np.empty((5000, 2)), STARTS.copy(), DATA.copy()

    def pair(x, y):
        f, buffer[: len(x)] = decay(x, y)
        x[:] = y[:] = np.nan
        return f, buffer[: len(x)]

    assert_array_equal(solve(fun=pair, x0=starts, args=(data,)).x, solve().x)
    assert (starts == 1).all() and (data == DATA).all()


@pytest.mark.parametrize("count", [0, 1, 2])
def test_the_smallest_batches(count):
    res = solve(args=(DATA[:count],), options={"covariance": True})
    assert_allclose(res.x, ANSWERS[:count], rtol=1e-4)
    assert res.covariance.shape == (count, 2, 2) and f"{count} of {count} members" in str(res)


def test_x_scale_for_each_member():
    units = np.geomspace(1e-9, 1e9, 100)[:, None] * [1, 1]
    given = {"args": units, "options": {"x_scale": units}}
    res = minimize_batch(lambda x, u: np.cosh(x / u - 1).sum(1), [0, 0], **given)
    assert_allclose(res.x / units, 1, rtol=1e-4)
    assert res.success.all() and res.nit.max() < 15


def test_the_summary_says_which_members_failed():
    data = DATA.copy()
    data[[7, 42]] = np.nan
    res = pickle.loads(pickle.dumps(solve(args=(data,))))
    assert isinstance(res, OptimizeResult) and len(str(res).splitlines()) < 8
    assert "98 of 100 members converged" in str(res) and "NOT_FINITE: 7, 42" in str(res)


def test_disp(capsys):
    solve(options={"disp": True})
    assert "100/100" in (out := capsys.readouterr().out) and "100 of 100 members" in out


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize(("name", "field"), [("maxiter", "nit"), ("maxfun", "nfev")])
def test_budgets_are_for_each_member(gradient, name, field):
    given = {"jac": None, **with_or_without(decay, gradient)}
    counts = solve(**given)[field]
    for limit in (3, int(np.median(counts))):
        res = solve(**given, options={name: limit})
        assert res[field].max() <= limit and res.success[counts <= limit].all()
        assert (res.status[~res.success] == Status.BUDGET_SPENT).all() and not res.success.all()
        assert_allclose(res.x[res.success], ANSWERS[res.success], rtol=1e-3)
        assert_array_equal(res.fun, decay_value(res.x, DATA))


def test_nfev_counts_the_rows():
    rows = []
    res = solve(fun=lambda x, y: rows.append(len(x)) or decay_value(x, y), jac=None)
    assert sum(rows[2:]) == res.nfev.sum()  # two calls have looked for mistakes


@pytest.mark.parametrize("how", ["callback", "maxtime", "interrupt"])
def test_a_stop_keeps_all_that_is_finished(how, monkeypatch):
    monkeypatch.setattr(api, "_MOST_MEMBERS", 25)
    calls = []

    def pair(x, y, index):
        calls.extend(index[:1] if len(x) > 8 and 50 <= index[0] < 75 else [])
        if how == "interrupt" and len(calls) == 4:
            raise KeyboardInterrupt
        return decay(x, y)

    def callback(intermediate_result):
        if how == "callback" and len(calls) == 4:
            assert intermediate_result.finished.sum() == 50
            raise StopIteration

    monkeypatch.setattr(objective.time, "time", lambda: len(calls))
    given = {"options": {"maxtime": 4 if how == "maxtime" else None}, "callback": callback}
    try:
        res = solve(fun=pair, args=(DATA, np.arange(100)), **given)
    except KeyboardInterrupt as interrupt:
        res = interrupt.result
    assert_array_equal(res.x[:50], solve().x[:50])
    assert_array_equal(res.status, [0] * 50 + [1 if how == "maxtime" else 99] * 50)
    assert_array_equal(res.fun[:75], decay_value(res.x, DATA)[:75])
    assert (res.fun[50:75] < decay_value(STARTS, DATA)[50:75]).mean() > 0.8
    assert (res.x[75:] == 1).all() and np.isnan(res.fun[75:]).all()


def test_memory_is_that_of_the_result_and_one_block(monkeypatch):
    monkeypatch.setattr(api, "_MOST_MEMBERS", 1000)
    monkeypatch.setattr(api, "prime_allocator", int)
    data = decays(30_000)[1]
    tracemalloc.start()
    res = solve(args=(data,))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.success.all() and peak < 2 * sum(each.nbytes for each in res.values())


def test_processes_give_the_same_answers():
    res = solve(options={"workers": 2})
    assert_array_equal(res.x, solve().x)
    with pytest.warns(RuntimeWarning, match="cannot be pickled"):
        assert solve(fun=lambda x, y: decay(x, y), options={"workers": 2}).success.all()


def test_a_callback_stops_the_workers():
    def stop(x):
        raise StopIteration

    res = solve(callback=stop, options={"workers": 2})
    assert res.success[0] and res.status[-1] == Status.STOPPED


def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        options = {"workers": client.get_executor().map}
        res = minimize_batch(lambda x, c: np.cosh(x - c).sum(1), [0, 0], ANSWERS, options=options)
    assert res.success.all()
    assert_allclose(res.x, ANSWERS, atol=1e-4)


def test_members_get_their_verdicts_and_covariances_before_the_last_has_ended():
    def callback(intermediate_result):
        if 0 < intermediate_result.finished.sum() < 1000:
            raise StopIteration

    res = solve(args=(decays(1000)[1],), callback=callback, options={"covariance": True})
    assert 400 < res.success.sum() < 1000 and np.isfinite(res.covariance[res.success]).all()
