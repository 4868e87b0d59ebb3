"""Sweeps: saving, resuming, failures, processes and Dask."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from entrants import Half, Lifted, Parabola
from nl_files import HS071
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

import problems_cute
from pbb_adapters.bench import compare, load_results, run_suite
from pbb_adapters.bench.api import SUITES
from pbb_adapters.bench.problems import real_jobs
from pbb_adapters.bench.profiles import Profile, mean_ratio
from pbb_adapters.bench.runs.measure import run_job
from pbb_adapters.bench.sweep import sweep
from pbb_adapters.methods.spectral.rules import RULES

THRESHOLD = 0.5


def test_own_problems_and_rules(tmp_path):
    problems = [Parabola("$x^$ | y"), "ROSENBR", problems_cute.load("BIGGSB1", n=10)]
    report = compare(problems, {"$\\": Half, "q=2": {"q": 2}, "peer": "cg"})
    assert [run["solved"] for run in report.records] == [True] * 8  # CG takes no bounds
    assert r"$x^$ \| y" in str(report)
    report.save_figure(tmp_path / "profile.png")
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_the_runner_does_not_believe_a_solver():
    ours, theirs = compare([Lifted()], tolerance=1e-10).records
    assert ours["solved"]
    assert not theirs["solved"]
    assert theirs["reached"] > 6e-10


def test_interrupted_sweep_resumes(tmp_path):
    path = tmp_path / "results.jsonl"
    with pytest.raises(KeyboardInterrupt):
        compare([Parabola(), Parabola("raises"), Parabola("interrupts")], results=path)
    saved = load_results(path)
    assert [run.get("error") for run in saved] == [None, None, *["KeyError: 'no data'"] * 2]
    with path.open("a") as file:
        file.write('{"key": "cut sh')
    report = compare([Parabola(), "CUBE"], results=path)
    assert (report.reused, report.records[:2]) == (2, saved[:2])
    assert load_results(path) == saved + report.records[2:]
    assert compare([Parabola()], results=path, tolerance=1e-3).reused == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("my notes\n", "not a file of benchmark results"),
        ('{"format": "pbb-bench", "version": 99}\n', "upgrade"),
        ('{"format": "pbb-bench", "version": 1}\nhello\n', "line 2"),
    ],
)
def test_other_files_are_refused_and_left_alone(tmp_path, text, cause):
    path = tmp_path / "results.jsonl"
    path.write_text(text)
    with pytest.raises(ValueError, match=cause):
        compare(["CUBE"], results=path)
    assert path.read_text() == text


def test_version_1_opens_whole_and_resumes(tmp_path):
    """The sample was saved by a release. Never regenerate it: migrate instead."""
    text = Path(__file__).with_name("results-v1.jsonl").read_text()
    path = tmp_path / "results.jsonl"
    path.write_text(text)
    assert load_results(path) == [json.loads(line) for line in text.splitlines()[1:]]
    assert compare(["ROSENBR"], results=path).reused == 2


def test_a_crashed_process_costs_one_run():
    report = compare([Parabola("crashes"), Parabola(), "CUBE"], ["pbb"], jobs=1)
    assert [run["solved"] for run in report.records] == [False, True, True]
    assert "BrokenProcessPool" in str(report)
    assert "BLAS threads: 1" in str(report)


def test_on_a_dask_cluster(tmp_path):
    from distributed import Client, LocalCluster

    problems, path = ["CUBE", Parabola(), Parabola("raises")], tmp_path / "results.jsonl"
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        report = compare(problems, ["pbb", Half], executor=client.get_executor(), results=path)
    here = compare(problems, ["pbb", Half])
    assert [run.get("nfev") for run in report.records] == [run.get("nfev") for run in here.records]
    assert sum(run["solved"] for run in load_results(path)) == 4


def test_profile_and_mean_ratio():
    costs = {"a": [1, 8, None], "b": [2, 1, None], "c": [None, 4, 5]}
    records = [
        {"problem": i, "n": 1, "parameters": {}, "tolerance": 0, "solver": name}
        | {"solved": cost is not None, "nfev": cost}
        for name, column in costs.items()
        for i, cost in enumerate(column)
    ]
    profile = Profile.of("", records, "nfev")
    assert profile.ratios["a"].tolist() == [1, 8, np.inf]
    assert profile.share("c", 4) == pytest.approx(2 / 3)
    assert mean_ratio(records, "a", "b", "nfev") == (pytest.approx(2), 2)


@pytest.mark.parametrize("name", ["q", "spectra", "bvp", "functions", "peers", "overhead", "fits"])
def test_suite_summarises_a_sample_of_its_runs(name):
    suite = SUITES[name]
    jobs = suite.jobs(False)
    firsts = {job.group: job.case for job in reversed(jobs)}
    records = [run_job(job) for job in jobs if job.case == firsts[job.group]]
    assert not [run["error"] for run in records if "error" in run]
    able = [
        run for run in records if run["solver"] != "CG" and run["group"] not in ("uneven", "curve")
    ]
    assert name == "overhead" or all(run["solved"] for run in able)
    tables, _ = suite.summarise(records)
    assert all(table.rows and str(table) for table in tables)
    assert sum(job.case.n or 1 for job in suite.jobs(True)) > sum(job.case.n or 1 for job in jobs)


def test_problems_that_look_alike_are_refused_unless_their_bounds_differ():
    with pytest.raises(ValueError, match="told apart"):
        compare([Parabola(), Lifted()])
    bounded = Parabola()
    bounded.bounds = [(0, 0.5)]
    assert [run["fun"] for run in compare([bounded], "pbb").records] == [1.5]
    assert len(compare([Parabola(), bounded], "pbb").records) == 2


def test_every_solver_gets_the_runners_test():
    assert compare("ROSENBR", [{"preset": "paper"}], tolerance=1e-10).records[0]["solved"]
    steep = Parabola()
    steep.value_and_gradient = lambda x: (0.0, np.full(3, np.inf))
    assert not any(run["solved"] for run in compare(steep).records)


def test_files_that_were_cut_at_any_byte_and_joined(tmp_path):
    whole, path = Path(__file__).with_name("results-v1.jsonl").read_bytes(), tmp_path / "results"
    ends = [index for index, byte in enumerate(whole) if byte == ord("\n")][1:]
    other = whole.replace(b'"key": "', b'"key": "other')
    for cut in range(len(whole)):
        count = sum(end <= cut for end in ends)
        path.write_bytes(whole[:cut])
        assert len(load_results(path)) == count
        path.write_bytes(whole[:cut] + other)
        assert len(load_results(path)) == count + 2
    for cut in (1, 20, ends[0], ends[1] - 9):
        path.write_bytes(whole[:cut])
        assert compare(["ROSENBR"], results=path).reused == (cut >= ends[0])
        assert len(load_results(path)) == 2


@pytest.mark.parametrize("padding", [b"\0" * 512, b"\x1a"])
def test_padding_from_a_power_loss_or_a_join_is_passed_over(tmp_path, padding):
    whole, path = Path(__file__).with_name("results-v1.jsonl").read_bytes(), tmp_path / "results"
    path.write_bytes(whole + padding + whole.replace(b'"key": "', b'"key": "other') + padding)
    assert len(load_results(path)) == 4


@pytest.mark.parametrize(
    ("field", "as_null"),
    [(field, False) for field in ("solved", "nfev", "environment", "problem")]
    + [("solved", True), ("seconds", True)],
)
def test_a_record_that_lacks_a_field_is_run_again(tmp_path, field, as_null):
    path = tmp_path / "results"
    lines = Path(__file__).with_name("results-v1.jsonl").read_text().splitlines()
    damaged = {name: value for name, value in json.loads(lines[1]).items() if name != field}
    if as_null:
        damaged[field] = None
    path.write_text("\n".join([lines[0], json.dumps(damaged), lines[2]]))
    report = compare(["ROSENBR"], results=path)
    assert (report.reused, "another version, pbb 0.1.0" in str(report)) == (1, True)


def weighted(weight):
    class Rule:
        def step(self, ss, sy, yy):
            return weight * ss / sy + (1 - weight) * sy / yy

    return Rule


@pytest.mark.parametrize(
    "make",
    [lambda t: partial(RULES["abb"], threshold=t), lambda t: lambda: RULES["abb"](t), weighted],
)
def test_rules_that_share_a_name_do_not_share_results(tmp_path, make):
    runs = [compare(["CUBE"], {"mine": make(t)}, results=tmp_path / "r") for t in (0.1, 0.9, 0.1)]
    assert [report.reused for report in runs] == [0, 0, 1]


def test_a_rule_is_told_apart_by_the_globals_that_it_reads(tmp_path, monkeypatch):
    reused = []
    for threshold in (0.1, 0.9, 0.1):
        monkeypatch.setitem(globals(), "THRESHOLD", threshold)
        solvers = {"mine": lambda: RULES["abb"](THRESHOLD)}
        reused.append(compare(["CUBE"], solvers, results=tmp_path / "r").reused)
    assert reused == [0, 0, 1]


def test_options_that_cannot_be_looked_into_are_never_reused(tmp_path):
    for scale in (1.0, 100.0):
        factor = splu(diags_array([1.0, scale], format="csc"))
        solvers = {"mine": {"preconditioner": factor.solve}}
        assert compare(["CUBE"], solvers, results=tmp_path / "r").reused == 0


def test_peak_memory_is_not_measured_beside_another_job():
    started, finished = threading.Event(), threading.Event()

    class Busy(Parabola):
        def value_and_gradient(self, x):
            started.set()
            finished.wait(20)
            return super().value_and_gradient(x)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(compare, [Busy()], ["pbb"])
        started.wait(20)
        beside = compare([Parabola()], ["pbb"]).records[0]
        finished.set()
    assert beside["peak_bytes"] is None
    assert compare([Parabola()], ["pbb"]).records[0]["peak_bytes"] > 0


def test_one_bad_entry_does_not_end_a_folder(tmp_path):
    shutil.copy(HS071, tmp_path)
    (tmp_path / "folder.nl").mkdir()
    (tmp_path / "lost.nl").symlink_to("nowhere")
    ours = [run for run in run_suite("nl", tmp_path).records if run["solver"] == "pbb"]
    assert {run["problem"]: run["solved"] for run in ours} == {"hs071.nl": True, "lost.nl": False}


def test_the_convex_suite_agrees_with_scikit_learn_and_fista():
    records = run_suite("convex").records
    ours = {run["problem"]: run["fun"] for run in records if run["solver"] == "pbb"}
    assert [run["solved"] for run in records] == [True] * 7
    assert [run["fun"] for run in records] == pytest.approx([ours[r["problem"]] for r in records])


def test_real_jobs_are_measured_drawn_or_skipped_by_name(monkeypatch, tmp_path):
    for name in set(real_jobs.JOBS) - {"logistic_cancer"}:
        monkeypatch.setitem(real_jobs.JOBS, name, (None, ("no_such_package",)))
    report = run_suite("real", results=tmp_path / "real.jsonl")
    real = [run for run in report.records if run["group"] == "real"]
    assert {run["problem"] for run in real} == {"logistic_cancer"}
    assert all(run["values"][0] == pytest.approx(np.log(2)) for run in real)
    assert "| monotone_scorecard " in str(report) and "raised" not in str(report)
    assert "tomography needs no_such_package" in str(report)
    report.save_figure(tmp_path / "real.png")
    assert run_suite("real", results=tmp_path / "real.jsonl").reused == len(report.records)


def test_saved_runs_of_every_kind_in_the_suite_of_fits_are_reused(tmp_path):
    by_test = {job.goal.kind: job for job in reversed(SUITES["fits"].jobs(False))}
    runs = [sweep(list(by_test.values()), tmp_path / "fits.jsonl", None, None) for _ in range(2)]
    assert [len(reused) for _, reused in runs] == [0, 2]
