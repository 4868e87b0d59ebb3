"""The ``pbb`` command."""

import json
import re
import signal
import subprocess
import sys

import pytest

import problems_cute


def test_solve_as_text_and_as_json(command):
    assert re.search(r"status +0: Converged", command("solve", "rosenbr").out)
    done = command(
        "solve",
        "paper/rosenbrock",
        "-p",
        "c=10",
        "--rule",
        "ABBmin",
        "--json",
        "-o",
        "gtol=1e-9",
        "window=3",
        "-o",
        "disp=true",
    )
    result = json.loads(done.out)
    assert (done.code, result["success"], result["rule"]) == (0, True, "abbmin")
    assert result["x"] == pytest.approx([1, 1], abs=1e-8)
    assert "iterations" in done.err


def test_not_solved(command):
    done = command("solve", "GENROSE", "--n", "1e2", "-o", "maxiter=3")
    assert done.code == 1
    assert "maxiter" in done.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve ROSENBRK", "ROSENBR"),
        ("solve WOODS --n 10", "12"),
        ("solve WOODS --n ten", "expected a number"),
        ("solve CUBE --rule newton", "choose from"),
        ("solve CUBE -o gtl=1", "did you mean gtol"),
        ("solve CUBE -o gtol", "key=value"),
        ("solve CUBE -o gtol=__import__('os')", "must be a number"),
        ("solve CUBE -p n=3", "--n"),
        ("solve CUBE --plot figure.txt", ".png"),
        ("solve CUBE --plot missing/figure.png", "no such folder"),
        ("solve COSINE --n 1e19", "PBB_MAX_N"),
        ("solve COSINE --n nan", "n=nan"),
        ("solve CUBE -o maxiter=-1e999", "maxiter"),
        ("solve", "TARGET"),
        ("problems zzz", "no problem matches"),
        ("bench everything", "peers"),
        ("bench q --jobs 0", "at least 1"),
    ],
)
def test_bad_input_is_one_line(command, words, cause):
    done = command(*words.split())
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err


def test_plot(command, tmp_path):
    assert command("solve", "WOODS", "--plot", "woods.svg").code == 0
    assert "<svg" in (tmp_path / "woods.svg").read_text()


def test_problems(command):
    assert [
        row["name"] for row in json.loads(command("problems", "--json").out)
    ] == problems_cute.names()
    listing = command("problems", "torsion").out
    assert "TORSION1" in listing
    assert "WOODS" not in listing


def test_version_and_help(command):
    assert re.fullmatch(r"pbb \d+\.\d+\.\d+\n", command("-v").out)
    assert "maxtime" in command("solve", "--help").out


def test_bench_saves_and_resumes(command, tmp_path):
    first = command("bench", "rosenbrock", "--jobs", "2")
    assert re.search(r"c=100 +\| +0.1 \| +67 \| +92 \|", first.out)
    assert (tmp_path / "pbb-results/rosenbrock.png").exists()
    again = command("bench", "rosenbrock")
    assert again.out == first.out + "\n72 of 72 runs were read from saved results.\n"
    assert command("bench", "rosenbrock", "--fresh", "--jobs", "0").code == 2
    assert not (tmp_path / "pbb-results/rosenbrock.1.jsonl").exists()
    assert len(json.loads(command("bench", "rosenbrock", "--fresh", "--json").out)["records"]) == 72
    assert (tmp_path / "pbb-results/rosenbrock.1.jsonl").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_prints_the_best_point():
    words = ["solve", "paper/bvp", "--n", "20000", "-o", "gtol=0", "disp=1"]
    with subprocess.Popen(
        [sys.executable, "-u", "-m", "pbb_adapters", *words],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        for _ in range(5):
            process.stdout.readline()
        process.send_signal(signal.SIGINT)
        output = process.stdout.read()
    assert process.returncode == 1
    assert "99: Interrupted" in output
    assert "best x" in output


@pytest.mark.ipopt
@pytest.mark.parametrize(
    "text", ["[1" + "0" * 400 + ", 1]", "[" * 100_000, "[Infinity, 1]"], ids=len
)
def test_absurd_answers(command, tmp_path, text):
    (tmp_path / "answer.json").write_text(text)
    done = command("verify", "CUBE", "--answer", "answer.json")
    assert (done.code, done.err.count("\n"), "answer" in done.err) == (2, 1, True)


def test_ctrl_c_while_numpy_is_loading():
    script = """
import runpy, sys
class Interrupt:
    def find_spec(self, name, *rest):
        if name == "numpy":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt())
runpy.run_module("pbb_adapters", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "pbb: interrupted\n")
