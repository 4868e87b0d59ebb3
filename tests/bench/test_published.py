"""The paper's evaluation counts."""

import pytest

from pbb_adapters.bench.runs.measure import run_job
from pbb_adapters.bench.suites.paper import PAPER_SUITES, published_counts

COUNTS = published_counts()


def table_jobs(suite, full):
    return [job for job in PAPER_SUITES[suite].jobs(full) if job.group == "paper-tables"]


def test_stable_counts_of_the_33_functions():
    matches = []
    for job in table_jobs("functions", full=True):
        name = job.case.name.removeprefix("paper/")
        count, stable = COUNTS[name, job.goal.tolerance, job.solver.label]
        if stable:
            record = run_job(job)
            matches.append(record["solved"] and record["nfev"] == count)
    assert len(matches) == 285
    assert sum(matches) >= 277


@pytest.mark.parametrize("rule", ["pbb", "bb1", "bb2", "abb", "abbmin", "abbbon", "atc"])
def test_rosenbrock_table(rule):
    records = [run_job(job) for job in table_jobs("rosenbrock", False) if job.solver.label == rule]
    expected = [COUNTS["c=100", eps, rule][0] for eps in (1e-1, 1e-2, 1e-4, 1e-8)]
    assert [record["nfev"] for record in records if record["solved"]] == expected


@pytest.mark.parametrize(("eps", "count"), [(1e-4, 17), (1e-6, 23), (1e-8, 39)])
def test_printed_algorithm_on_p1(eps, count):
    """Counts from a separate implementation of Algorithm 1 as printed."""
    wanted = ("paper", "paper/P1", "bb1", eps)
    jobs = PAPER_SUITES["functions"].jobs(True)
    (job,) = (j for j in jobs if (j.group, j.case.name, j.solver.label, j.goal.tolerance) == wanted)
    assert run_job(job)["nfev"] == count
