"""``pbb solve FILE.nl`` and the AMPL protocol."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from nl_files import HS071, objective_file
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

SOLUTION = [1, 4.74299963, 3.82114998, 1.37940829]


@pytest.fixture
def stub(tmp_path):
    shutil.copy(HS071, tmp_path / "my model.nl")
    return tmp_path / "my model"


def read_solution(stub):
    with open(f"{stub}.sol") as file:
        return parse_asl_sol_file(file)


def test_solve_uses_names(command, stub):
    stub.with_suffix(".col").write_text("a\nb\nc\nd\n")
    assert "a = 1, b = 4.74299" in command("solve", f"{stub}.nl").out
    result = json.loads(command("solve", f"{stub}.nl", "--json").out)
    assert (result["x"], result["variable_names"]) == (pytest.approx(SOLUTION), list("abcd"))


def test_bad_files_are_one_line(command, stub):
    stub.with_name("cut.nl").write_text(HS071.read_text()[:-30])
    for words, cause in (
        (["solve", "cut.nl"], "cut.nl, line"),
        (["solve", "absent.nl"], "No such file"),
        (["solve", f"{stub}.nl", "--n", "3"], "library"),
        (["cut", "-AMPL"], "cut.nl, line"),
        ([stub, "-AMPL", "speed=9"], "unknown option speed"),
    ):
        done = command(*words)
        assert (done.code, done.err.count("\n"), cause in done.err) == (2, 1, True)
    assert not list(stub.parent.glob("*.sol"))


@pytest.mark.parametrize("extension", ["", ".nl"])
def test_solution_file(command, stub, extension):
    assert command(f"{stub}{extension}", "-AMPL").code == 0
    solution = read_solution(stub)
    assert (solution.solve_code, solution.primals) == (0, pytest.approx(SOLUTION))
    assert solution.duals == pytest.approx([0.55229366, -0.16146857])  # IPOPT's
    assert solution.var_suffixes["lower_bound_duals"][0] == pytest.approx(1.08787123)
    assert sorted(os.listdir(stub.parent)) == ["my model.nl", "my model.sol"]


def test_arguments_come_before_the_environment(command, stub, monkeypatch):
    monkeypatch.setenv("pbb_options", 'rule "bb2" maxiter = 1 wantsol=1 disp=False')
    done = command(stub, "-AMPL")
    assert (done.code, done.out, read_solution(stub).solve_code) == (0, "", 400)
    command(stub, "-AMPL", "maxiter=1000")
    assert read_solution(stub).solve_code == 0


def test_a_failed_write_leaves_the_old_solution(command, stub, monkeypatch):
    def full(*_):
        raise OSError("disk full")

    stub.with_suffix(".sol").write_text("old")
    monkeypatch.setattr(os, "replace", full)
    assert command(stub, "-AMPL").code == 2
    assert (stub.with_suffix(".sol").read_text(), len(os.listdir(stub.parent))) == ("old", 2)


@pytest.mark.parametrize("words", [['rule="bbq"'], ["outlev", "0", "objno=1"], ["max_iter=99"]])
def test_keywords_as_clients_pass_them(command, stub, words):
    assert (command(stub, "-AMPL", *words).code, read_solution(stub).solve_code) == (0, 0)


def test_no_objective(command, stub):
    command(stub, "-AMPL", "objno=0")
    assert read_solution(stub).duals == pytest.approx([0, 0], abs=1e-6)
    assert "no objective" in command(stub, "-AMPL", "objno=2").err


def test_stand_alone_use(command, stub):
    assert "maxtime" in command("-=").out and "STUB" in command("-?").out
    shown = command(stub, "wantsol=10").out.split()
    assert [float(word) for word in shown[2::3]] == pytest.approx(SOLUTION)
    assert not stub.with_suffix(".sol").exists()
    assert (command("-s", stub).code, read_solution(stub).solve_code) == (0, 0)


def test_a_named_solution_file(command, stub):
    assert command("-oother.sol", f"{stub}.nl").code == 0
    assert (read_solution("other").solve_code, stub.with_suffix(".sol").exists()) == (0, False)
    # CasADi's header asks for no suffixes, and it reads the duals and x from the last lines.
    stub.with_suffix(".nl").write_text(HS071.read_text().replace("\n 0 0 0 1\n", "\n0 0 0 0\n"))
    command("-oother.sol", f"{stub}.nl")
    last = stub.with_name("other.sol").read_text().splitlines()[-6:]
    assert list(map(float, last)) == pytest.approx([0.55229366, -0.16146857, *SOLUTION])
    assert "overwrite the model" in command(f"-o{stub}.nl", stub).err
    assert "-oFILE" in command("-o", "other.sol", stub).err


def test_an_empty_value_does_not_swallow_the_next_option(command, stub):
    command(stub, "-AMPL", "output_file=", "max_iter=1")
    assert (read_solution(stub).solve_code, len(os.listdir(stub.parent))) == (400, 2)


@pytest.mark.parametrize(
    ("first", "options"),
    [
        ("g3 1 3 0", "5 1 3 0 2 2 4 4 0.0"),
        ("g3 1 3 0 1e-5", "5 1 3 0 2 2 4 4 1e-05"),
        ("g", "3 1 1 0 2 2 4 4"),
        ("g1 0", "3 0 1 0 2 2 4 4"),
    ],
)
def test_options_in_the_solution_file(command, stub, first, options):
    stub.with_suffix(".nl").write_text(first + "\n" + HS071.read_text().partition("\n")[2])
    command(stub, "-AMPL")
    assert f"Options {options} " in " ".join(stub.with_suffix(".sol").read_text().split())
    assert read_solution(stub).primals == pytest.approx(SOLUTION)


def test_a_solution_that_cannot_be_written_is_named_before_the_solve(command, stub):
    stub.with_suffix(".sol").mkdir()
    done = command(stub, "-AMPL")
    assert (done.code, done.out, "my model.sol" in done.err) == (2, "", True)


def test_names_of_defined_variables_follow_the_others(command, tmp_path):
    (tmp_path / "a.nl").write_bytes(
        objective_file("o5 v1 n2", 1, "V1 0 0\no1\nv0\nn2\n", defined=1)
    )
    (tmp_path / "a.col").write_text("x\nshifted\n")
    assert "x = 2" in command("solve", "a.nl").out


def test_names_that_a_terminal_cannot_take(stub):
    stub.with_suffix(".col").write_text("\u03b1\n\x1b[2Jb\nc\nd\n", "utf-8")
    words = [sys.executable, "-m", "pbb_adapters", "solve", f"{stub}.nl"]
    output = subprocess.check_output(words, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert rb"\u03b1 = 1, \x1b[2Jb = 4.7" in output


@pytest.mark.skipif(sys.platform != "linux", reason="needs file names that are any bytes")
def test_a_file_name_in_another_encoding(command, tmp_path):
    name = os.fsdecode(b"caf\xe9.nl")
    shutil.copy(HS071, tmp_path / name)
    assert command("solve", name, "--plot", "run.png").code == command(name, "-AMPL").code == 0


@pytest.mark.parametrize(
    ("variable", "value"), [("PBB_MAX_FILE_BYTES", "99"), ("PBB_MAX_NESTING", "0")]
)
def test_limits_name_the_way_to_lift_them(command, stub, monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    done = command("solve", f"{stub}.nl")
    assert (done.code, f"set {variable}" in done.err) == (2, True)
