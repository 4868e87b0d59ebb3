"""``pbb solve FILE.nl`` and the AMPL protocol."""

import json
import os
import shutil

import pytest
from nl_files import HS071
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
