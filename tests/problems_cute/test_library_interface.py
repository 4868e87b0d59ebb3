"""Names, sizes, parameters and their error messages."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import problems_cute
from problems_cute import catalogue, load, names
from problems_cute.entry import CUTEST, Sizes


def message_of(*arguments, **keywords):
    with pytest.raises(ValueError) as caught:
        load(*arguments, **keywords)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def entry_of(name):
    return next(entry for entry in catalogue() if entry.name == name)


def test_collections_partition_the_library():
    assert names("paper") == [f"paper/P{number}" for number in range(1, 34)]
    assert names("family") == ["paper/bvp", "paper/quadratic", "paper/rosenbrock"]
    collections = ["cutest", "paper", "family", "application", "uneven", "constrained"]
    assert names() == [name for collection in collections for name in names(collection)]
    with pytest.raises(ValueError, match=f"choose from {', '.join(collections)}"):
        names("cute")


def test_names_ignore_case():
    assert load("rosenbr").name == "ROSENBR"
    assert load("PAPER/p7").name == "paper/P7"


@pytest.mark.parametrize("letter", "AEIM")
def test_dixmaan_loads_with_or_without_its_suffix(letter):
    assert load(f"DIXMAAN{letter}").name == load(f"DIXMAAN{letter}1").name == f"DIXMAAN{letter}1"


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("rosenbrok", "ROSENBR"),
        ("P12", "paper/P12"),
        ("bvp", "paper/bvp"),
        ("zzzz", "names()"),
        ("", "names()"),
        (None, "unknown problem None"),
    ],
)
def test_a_wrong_name_gets_a_hint(name, hint):
    assert hint in message_of(name)


@pytest.mark.parametrize(
    ("name", "n", "advice"),
    [
        ("WOODS", 10, "n=8 or n=12"),
        ("WOODS", 0, "n=4"),
        ("WOODS", -8, "n=4"),
        ("WOODS", 8.0, "n=8"),
        ("WOODS", "8", "n=1000"),
        ("POWER", 2.5, "n=2 or n=3"),
        ("POWER", True, "n=1000"),
        ("POWER", np.nan, "n=1000"),
        ("POWER", np.inf, "n=1000"),
        ("ROSENBR", 100, "n=2"),
        ("CHNROSNB", 51, "n=50"),
        ("TORSION1", 81, "n=64 or n=100"),
        ("denoise", 1000, "n=961 or n=1024"),
    ],
)
def test_a_wrong_size_names_the_nearest(name, n, advice):
    assert message_of(name, n).endswith(f"try {advice}")


@pytest.mark.parametrize(
    ("name", "sizes", "nearest"),
    [
        ("POWER", "any", [1, 10, 100_000]),
        ("BDQRTIC", "5 or more", [5, 10, 100_000]),
        ("ROSENBR", "only 2", [2, 2, 2]),
        ("CHNROSNB", "2 to 50", [2, 10, 50]),
        ("WOODS", "multiples of 4", [4, 8, 100_000]),
        ("PENTDI", "even numbers from 8", [8, 10, 100_000]),
        ("OBSTCLAE", "squares from 9", [9, 9, 316**2]),
        ("TORSION1", "even squares from 16", [16, 16, 316**2]),
    ],
)
def test_entries_describe_and_round_sizes(name, sizes, nearest):
    entry = entry_of(name)
    assert entry.sizes == sizes
    assert [entry.nearest_size(n) for n in (-1, 10, 1e5)] == nearest


def test_nearest_size_needs_a_number():
    with pytest.raises(ValueError, match="finite number"):
        entry_of("POWER").nearest_size("10")


@pytest.mark.parametrize(
    ("name", "parameters", "hint"),
    [
        ("POWER", {"seed": 1}, "no parameter 'seed'; it takes n"),
        ("paper/quadratic", {"kapa": 10}, "it takes n, spectrum, kappa, seed"),
        ("paper/quadratic", {"spectrum": 8}, "an integer from 1 to 7"),
        ("paper/quadratic", {"spectrum": 1.5}, "an integer from 1 to 7"),
        ("paper/quadratic", {"kappa": 0.5}, "a finite number >= 1"),
        ("paper/quadratic", {"kappa": np.inf}, "a finite number >= 1"),
        ("paper/quadratic", {"kappa": 150, "spectrum": 5}, "at least 200"),
        ("paper/rosenbrock", {"c": "steep"}, "a finite number >= 0"),
        ("nnls", {"seed": -1}, "an integer >= 0"),
        ("nnls", {"seed": True}, "an integer >= 0"),
    ],
)
def test_a_wrong_parameter_names_the_valid_ones(name, parameters, hint):
    assert hint in message_of(name, **parameters)


def test_numpy_scalars_are_accepted_and_survive_pickling():
    problem = load("paper/quadratic", np.int64(20), kappa=np.float32(1000), seed=np.int32(3))
    copy = pickle.loads(pickle.dumps(problem))
    assert repr(copy) == "Problem('paper/quadratic', n=20, spectrum=1, kappa=1000.0, seed=3)"
    assert copy.fun(copy.x0) == problem.fun(problem.x0)


def test_points_may_be_lists_but_must_have_the_right_shape():
    problem = load("ROSENBR")
    assert problem.fun([0, 0]) == 1
    with pytest.raises(ValueError, match=r"needs x of shape \(2,\), not \(4,\)"):
        problem.fun(np.ones(4))


def test_a_name_cannot_be_registered_twice():
    with pytest.raises(ValueError, match="already taken"):
        CUTEST.add("power", "A second POWER", Sizes())(print)


def test_loading_imports_neither_pyomo_nor_the_solver():
    script = "import sys, problems_cute; problems_cute.load('POWER'); print(*sys.modules)"
    root = Path(problems_cute.__file__).parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).split()
    assert not {"pyomo", "pbb_adapters"} & set(loaded)


def test_the_manual_has_a_true_row_for_every_problem():
    manual = (Path(__file__).parents[2] / "docs" / "problems.md").read_text(encoding="utf-8")
    rows = [f"| `{e.name}` | {e.description} | {e.default_n} | {e.sizes} |" for e in catalogue()]
    assert [row for row in rows if row not in manual] == []
