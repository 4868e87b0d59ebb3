"""Every option of IPOPT by every route, and its option files."""

import os
import re
import sys
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pytest import approx

import pbb_adapters.pyomo  # noqa: F401
from pbb_adapters.nl.option_sources import translate_options

#: What the manual says is honoured without a warning, at least with some values.
HONOURED = re.compile(
    r"tol|acceptable_.*|(dual_inf|constr_viol|compl_inf|diverging_iterates)_tol|nlp_.*|s_max|sb"
    r"|obj_scaling_factor|mu_target|bound_relax_factor|max_(iter|cpu_time|wall_time)|print_level"
    r"|suppress_all_output|file_append|warm_start_init_point|honor_original_bounds"
)


def registered_values():
    """Return each name with all its words; or its default as a number, as text, and raised."""
    values = {}
    for line in Path(__file__).with_name("ipopt_registry.txt").read_text().splitlines()[1:]:
        (kind, *words), names = map(str.split, line.split(": "))
        if kind == "real":
            number = float(words[0])
            words = [number, f"{number:e}".replace("e", "d"), 200 * number or 1e-3]
        elif kind == "integer":
            words = [int(words[0]), words[0], int(words[0]) + 1]
        else:
            words.append(words[0].upper())
        values.update(dict.fromkeys(names, words))
    return values


def disc():
    """The nearest point to (2, 1) has x = 2 / sqrt(5)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.f = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 1) ** 2)
    return m


@pytest.fixture(params=["legacy", "new", "appsi", "ampl", "file"])
def solve(request, command, caplog):
    """Solve the disc by one route, and return the warnings."""

    def run(options):
        m, route = disc(), request.param
        caplog.clear()
        if route == "ampl":
            m.write("disc.nl")
            done = command("disc", "-AMPL", *(f"{name}={v}" for name, v in options.items()))
            with open("disc.sol") as file:
                solution = parse_asl_sol_file(file)
            assert (done.code, solution.solve_code) == (0, 0)
            assert solution.primals[0] == approx(2 / 5**0.5, abs=1e-3)
            return done.err.splitlines()
        if route == "file":
            Path("my.opt").write_text("".join(f"{name} {v}\n" for name, v in options.items()))
            options = {"option_file_name": "my.opt"}
        if route == "new":
            NewFactory("pbb").solve(m, solver_options=options)
        else:
            solver = pyo.SolverFactory("appsi_pbb" if route == "appsi" else "pbb")
            pyo.assert_optimal_termination(solver.solve(m, options=options))
        assert m.x.value == approx(2 / 5**0.5, abs=1e-3)
        return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]

    return run


def test_every_name_with_every_kind_of_value(solve):
    values = registered_values()
    values |= {name: ["a/b.so"] for name in ("hsllib", "pardisolib", "output_file")}
    values |= {"output_file": ["run.log"], "resto.tol": [1e-6], "halt_on_ampl_error": ["yes"]}
    ignored = {name for name in values if not HONOURED.fullmatch(name)} - {"output_file"}
    assert len(values) > 300
    for turn in range(max(map(len, values.values()))):
        (warning,) = solve({name: each[turn % len(each)] for name, each in values.items()})
        named = set(re.sub(r" \(.*?\)", "", warning).partition(": ")[2].split(", "))
        assert ignored <= named and not re.search("must|unknown|no value", warning)
        assert all(f"{name} (" in warning for name in named - ignored)


@pytest.mark.parametrize(
    ("name", "value", "instead"),
    [
        ("mu_target", 1e-10, "complementarity is driven to 0"),
        ("bound_relax_factor", 1e-4, "the bounds hold as stated"),
        ("nlp_scaling_method", "Equilibration-Based", "gradient-based takes the place"),
        ("nlp_scaling_obj_target_gradient", 1, "nlp_scaling_max_gradient sets"),
        ("nlp_scaling_constr_target_gradient", 1, "nlp_scaling_max_gradient sets"),
        ("nlp_scaling_method", "best", "unknown nlp_scaling_method 'best'"),
        ("obj_scaling_factor", 0, "it must not be 0"),
        ("acceptable_tol", "tight", "it must be a number"),
        ("s_max", -1, "it must be a number above 0"),
        ("warm_start_init_point", "perhaps", "it must be true or false"),
        ("option_file_name", "absent.opt", "cannot read absent.opt"),
        ("output_file", ".", "cannot write ."),
    ],
)
def test_the_warning_says_what_was_done_instead(name, value, instead):
    given = translate_options({name: value})
    assert f": {name} ({instead}" in given.warning
    assert given.options == translate_options({}).options


def test_an_output_file_that_cannot_be_written_costs_no_solve(solve):
    (warning,) = solve({"output_file": "absent/run.log"})
    assert "output_file (cannot write absent/run.log)" in warning


def from_file(folder, data, *later):
    (folder / "my.opt").write_bytes(data)
    return translate_options({"option_file_name": folder / "my.opt"}, *later)


PLAIN = '# Toleranz f\u00fcr x\ntol 1e-7\nmax_iter 50\noutput_file "my #1.log"\n'


@pytest.mark.parametrize(
    "data",
    [
        *map(PLAIN.encode, ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be", "utf-32"]),
        *(PLAIN.replace("\n", end).encode() for end in ["\r\n", "\r", " # why\n", "\n\ufeff"]),
        b'tol\n  # first\n 1D-7 "max_iter"\t50 output_file "my #1.log"\x1a',
        b"tol=1e-7# tight\nMAX_ITER = '50'\noutput_file='my #1.log'\nmax_iter 50",
    ],
)
def test_every_spelling_of_a_file_gives_the_same_options(tmp_path, data):
    given = from_file(tmp_path, data)
    assert (given.options["ipopt"].desired.tol, given.options["maxiter"]) == (1e-7, 50)
    assert (given.output_file, given.warning) == ("my #1.log", None)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("max_iter 50\nmax_iter 1", "a later max_iter in my.opt (the first value stands)"),
        ("My own options\nmax_iter 50", "my in my.opt (unknown option my"),
        ("print_user_options\nmax_iter 50", "print_user_options in my.opt (it has no value)"),
        ("max_iter 50 tol", "tol in my.opt (it has no value)"),
        ("tol 1,5e-8 max_iter 50", "tol in my.opt (it must be a number at least 0, not '1,5e-8')"),
        ("gtol tight max_iter 50", "gtol in my.opt (it must be a number"),
        ("linear_slover ma27 max_iter 50", "did you mean linear_solver"),
    ],
)
def test_a_fault_in_a_file_is_named_and_the_rest_holds(tmp_path, text, named):
    given = from_file(tmp_path, text.encode())
    assert (given.options["maxiter"], named in given.warning) == (50, True)


def test_a_file_holds_our_own_options_and_paths_with_a_hash(tmp_path):
    given = from_file(tmp_path, b"window 4 rule abbmin x_scale [1, 2] output_file run#1.log")
    assert [given.options[name] for name in ("rule", "x_scale")] == ["abbmin", "[1, 2]"]
    assert (given.options["window"], given.output_file, given.warning) == ("4", "run#1.log", None)


@pytest.mark.skipif(sys.platform == "win32", reason="there, the code page is known")
def test_a_path_in_an_unknown_encoding_keeps_its_bytes(tmp_path):
    given = from_file(tmp_path, b"output_file caf\xe9.log")
    assert (os.fsencode(given.output_file), "use UTF-8" in given.warning) == (b"caf\xe9.log", True)


def test_a_file_of_another_kind_is_not_searched_for_options(tmp_path):
    assert "is no option file" in from_file(tmp_path, b"some prose " * 99 + b"tol 1").warning


def test_a_file_comes_before_the_command_line(tmp_path):
    for name in ("max_iter", "maxit", "MAX_ITER"):
        given = from_file(tmp_path, b"max_iter 50", {name: 7})
        assert given.options["maxiter"] == 50
        assert f"{name.lower()}=7 in the options by max_iter=50 in my.opt" in given.warning
    assert "maxiter" not in from_file(tmp_path, b"max_iter 5", {"option_file_name": ""}).options


@pytest.mark.parametrize(
    ("layers", "holds", "overruled"),
    [
        ([{"OF_max_iter": 50, "max_iter": 7}], {"maxiter": 50}, "max_iter=7 .* OF_max_iter=50"),
        ([{"OF_max_iter": 50}, {"max_iter": 7}], {"maxiter": 50}, "max_iter=7 .* OF_max_iter=50"),
        ([{"max_iter": 50}, {"max_iter": 7}], {"maxiter": 7}, "max_iter=50 .* max_iter=7"),
        ([{"maxiter": 50, "max_iter": 7}], {"maxiter": 50}, "max_iter=7 .* maxiter=50"),
        ([{"maxiter": 50}, {"max_iter": 7}], {"maxiter": 7}, "maxiter=50 .* max_iter=7"),
        ([{"maxit": 7, "max_iter": 50}], {"maxiter": 7}, "max_iter=50 .* maxit=7"),
        ([{"tol": 1e-9, "gtol": 1e-3}], {"gtol": 1e-3}, "tol=1e-09 by gtol=0.001"),
        ([{"constr_viol_tol": 1e-9, "ctol": 0.1}], {"ctol": 0.1}, "constr_viol_tol=1e-09 by ctol"),
        (
            [{"max_wall_time": 2}, {"max_cpu_time": 9}],
            {"maxtime": 2},
            "cpu_time=9 .* max_wall_time=2",
        ),
        ([{"max_wall_time": 2, "max_cpu_time": 9}], {"maxtime": 2}, None),
        ([{"x_scale": [1, 2], "disp": True}, {"x_scale": (1, 2), "disp": "yes"}], {}, None),
        ([{"max_iter": "7"}, {"max_iter": "50"}], {"maxiter": 50}, "max_iter=7 .* max_iter=50"),
        ([{"max_iter": "7"}, {"Max_Iter": 7}], {"maxiter": 7}, None),
        ([{"max_iter": 7}, {"max_iter": None}], {"maxiter": 7}, None),
    ],
)
def test_no_option_is_overruled_in_silence(layers, holds, overruled):
    given = translate_options(*layers, sources=["one", "another"][: len(layers)])
    assert holds.items() <= given.options.items()
    assert re.search(overruled, given.warning) if overruled else given.warning is None


def test_time_limit_takes_the_place_of_max_cpu_time_alone():
    given = translate_options({"max_cpu_time": 1, "max_wall_time": 5}, time_limit=9)
    assert (
        given.options["maxtime"] == 5 and "max_cpu_time=1 in the options by time_" in given.warning
    )


def test_the_environment_variable_of_ipopt_draws_a_warning(solve, monkeypatch):
    monkeypatch.setenv("ipopt_options", "max_iter=1")
    (warning,) = solve({})
    assert "ipopt_options" in warning


def test_an_unnamed_ipopt_opt_draws_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("max_iter 1")
    assert "ipopt.opt (set option_file_name" in translate_options({}).warning
    assert translate_options({"option_file_name": ""}).warning is None


@pytest.mark.parametrize("route", ["pbb", "asl:pbb"])
def test_the_output_file_is_appended_to_or_suppressed(route, tmp_path, capsys):
    log = tmp_path / "own.log"
    run = partial(pyo.SolverFactory(route, options={"output_file": str(log)}).solve, tee=True)
    run(disc(), options={"suppress_all_output": "yes"})
    assert (capsys.readouterr().out, log.exists()) == ("", False)
    log.write_text("earlier\n")
    run(disc(), options={"file_append": "yes"})
    assert re.fullmatch(r"earlier\n.*\nNumber of Iterations....: \d+\n", log.read_text(), re.S)
