"""The option `checkpoint`."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyproximal
import pytest
from scipy.optimize import NonlinearConstraint, minimize, rosen, rosen_der

import problems_cute
from pbb_adapters import pbb
from pbb_adapters.solver import checkpoint

X0 = np.resize([-1.2, 1.0], 6)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def solve(path, fun=rosen, x0=X0, bounds=None, callback=None, **options):
    options["checkpoint"] = path
    return minimize(
        fun, x0, jac=rosen_der, bounds=bounds, callback=callback, method=pbb, options=options
    )


def saved(path):
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def test_saving_changes_nothing_and_a_second_run_goes_on(path):
    whole, first, seen = solve(None), solve(path, maxiter=30), []
    assert first.x.tolist() == solve(None, maxiter=30).x.tolist() == saved(path)["best/x"].tolist()
    second = solve(path, lambda x: seen.append(x) or rosen(x))
    assert second.success and first.nfev + second.nfev < 1.3 * whole.nfev
    assert seen[0].tolist() == first.x.tolist() != seen[1].tolist()
    assert (solve(path).nit, list(path.parent.iterdir())) == (0, [path])


def test_rtol_is_beside_the_gradient_of_the_first_run(path):
    first = solve(path, gtol=0, rtol=1e-3)
    assert (first.success, solve(path, gtol=0, rtol=1e-3).nit) == (True, 0)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError, MemoryError, SystemExit])
def test_every_ending_is_saved(path, error, monkeypatch):
    monkeypatch.setattr(checkpoint, "_PAUSE", 1e9)
    values = []

    def failing(x):
        if len(values) == 25:
            raise error
        return values.append(rosen(x)) or values[-1]

    with pytest.raises(error):
        solve(path, failing)
    assert saved(path)["best/f"] == min(values)


SCRIPT = """
import sys, numpy as np
from scipy.optimize import minimize
from pbb_adapters import pbb
from pbb_adapters.solver import checkpoint
checkpoint._PAUSE = 0.0  # so that most kills fall within a write
bends = np.logspace(0, 6, 20_000)
options = {"checkpoint": sys.argv[1], "gtol": 0, "memory": 0, "newton": False}
minimize(lambda x: (1 + bends @ x**2, 2 * bends * x), np.ones(bends.size), jac=True, method=pbb,
         options=options, callback=lambda x: print(flush=True))
"""


def test_a_kill_at_any_moment_leaves_a_file_to_go_on_from(path):
    values = []
    for delay in (0.0, 0.013, 0.031, 0.057):
        with subprocess.Popen([sys.executable, "-c", SCRIPT, path], stdout=subprocess.PIPE) as run:
            assert all(run.stdout.readline() for _ in range(20))
            time.sleep(delay)
            run.kill()
        values.append(saved(path)["best/f"])
    assert values == sorted(values, reverse=True) and values[-1] < values[0]


def rewritten(path, **changes):
    arrays = {name: each for name, each in {**saved(path), **changes}.items() if each is not None}
    np.savez(path, **arrays)


@pytest.mark.parametrize(
    ("spoil", "arguments", "cause"),
    [
        (None, {"fun": lambda x: 1.001 * rosen(x)}, "another problem"),
        (None, {"x0": np.zeros(3)}, "6 variables, not 3"),
        (None, {"bounds": [(-5, 5)] * 6}, "other bounds"),
        (lambda path: path.write_bytes(path.read_bytes()[:-99]), {}, "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"<f8", b"<i8")), {}, "damaged"),
        (lambda path: path.write_text("my notes"), {}, "not a checkpoint"),
        (lambda path: rewritten(path, **{"best/x": None}), {}, "damaged"),
        (lambda path: rewritten(path, extra=np.array([print], dtype=object)), {}, "damaged"),
        (lambda path: rewritten(path, version=2), {}, "version 2"),
    ],
)
def test_a_wrong_file_is_refused_and_kept(path, spoil, arguments, cause):
    solve(path, maxiter=5)
    if spoil:
        spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"run.npz.*{cause}"):
        solve(path, **arguments)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["missing/run.npz", "."])
def test_a_path_that_cannot_be_written_fails_before_any_evaluation(tmp_path, name):
    with pytest.raises(OSError, match="cannot write checkpoint"):
        minimize(pytest.fail, X0, method=pbb, options={"checkpoint": tmp_path / name})


def test_a_write_that_fails_later_does_not_end_the_solve(path):
    with pytest.warns(UserWarning, match="cannot write checkpoint"):
        assert solve(path, callback=lambda x: shutil.rmtree(path.parent, True)).success


def test_a_file_of_version_1_opens_whole(path):
    shutil.copy(Path(__file__).with_name("checkpoint-v1.npz"), path)
    before, res = saved(path), solve(path, maxiter=0)
    assert res.x.tolist() == before["best/x"].tolist()
    v, first = before["metric/v"], before["metric/diagonal"] * before["metric/length"]
    metric = before["metric/unit"] * (v.T * first @ v + before["metric/w"])
    assert res.hess_inv.todense() == pytest.approx(metric, rel=1e-12)
    assert solve(path).success


def test_the_command_takes_it(command):
    words = "solve", "obstacle", "--n", 400, "--checkpoint", "run.npz"
    assert command(*words, "-o", "maxiter=5").code == 1
    assert command(*words).code == command(*words, "-o", "maxiter=0").code == 0
    assert "400 variables" in command("solve", "HS71", "-o", "checkpoint=run.npz").err


def test_a_projection_goes_on_too(path):
    def on_a_ball(x):
        return x / max(1.0, np.linalg.norm(x))

    solve(path, project=on_a_ball, maxiter=5)
    assert solve(path, project=on_a_ball).fun == pytest.approx(solve(None, project=on_a_ball).fun)


def test_rounding_near_a_value_of_zero_is_no_other_problem(path):
    solve(path, gtol=1e-11)
    assert "checkpoint" in solve(path, lambda x: rosen(x) + 1e-18).message


def test_another_term_is_another_problem(path):
    solve(path, prox=pyproximal.L1(sigma=0.1), maxiter=5)
    assert solve(path, prox=pyproximal.L1(sigma=0.1), maxiter=5).nit == 5
    with pytest.raises(ValueError, match="another problem"):
        solve(path, prox=pyproximal.L1(sigma=0.2))


def test_a_second_solve_during_a_write_leaves_the_file_whole(path, monkeypatch):
    save = np.savez

    def interleaved(file, **arrays):
        monkeypatch.setattr(np, "savez", save)
        save(file, **arrays)
        solve(path, maxiter=1)
        assert saved(path)["best/f"] == solve(None, maxiter=1).fun

    monkeypatch.setattr(checkpoint, "_PAUSE", 1e9)
    monkeypatch.setattr(np, "savez", interleaved)
    assert solve(path, maxiter=9).fun == saved(path)["best/f"]
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "budget", "runs"),
    [("HS6", {"maxfun": 3}, 5), ("HS56", {"maxiter": 1, "newton": False}, 120)],
)
def test_instalments_that_cannot_progress_say_so(path, name, budget, runs):
    problem = problems_cute.load(name)

    def run(**options):
        limits = {"bounds": problem.bounds, "constraints": problem.constraints}
        options["checkpoint"] = path
        return minimize(problem.fun, problem.x0, **limits, method=pbb, options=options)

    last = next(res for res in (run(**budget) for _ in range(runs)) if res.status != 1)
    assert last.status == 2 and "no progress within its budget" in last.message
    assert run().success


def in_a_loop(budget):
    """The least sum in the unit ball, from 0, where all of the functions vanish."""
    ball, res = NonlinearConstraint(lambda x: x @ x, -np.inf, 1), None
    for k in range(200):
        x0, options = res.x if res else np.zeros(3), {"warm_start": res, **budget(k)}
        res = minimize(np.sum, x0, constraints=ball, method=pbb, options=options)
        if res.status != 1:
            return res


def test_instalments_go_on_from_a_point_where_every_function_is_zero():
    assert in_a_loop(lambda k: {"maxiter": 1}).fun == pytest.approx(-np.sqrt(3))


def test_instalments_whose_budget_grows_are_not_ended():
    assert in_a_loop(lambda k: {"maxfun": 1 + k}).fun == pytest.approx(-np.sqrt(3))


def test_a_file_that_a_reader_holds_for_a_moment_is_still_replaced(path, monkeypatch):
    replace, refusals = checkpoint.os.replace, [PermissionError(13, "Access is denied")] * 2

    def held(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(checkpoint.os, "replace", held)
    res = solve(path, maxiter=2)
    assert np.array_equal(np.load(path)["best/x"], res.x)
