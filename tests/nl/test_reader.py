"""Reading: the forms that files really have, damage, and refusals."""

import codecs
import re
import tracemalloc

import numpy as np
import pytest
from nl_files import HS071, header, objective_file, to_binary
from numpy.testing import assert_allclose, assert_array_equal

from pbb_adapters import NLError, read_nl
from pbb_adapters.nl.model import NLModel

COMMENTED = HS071.read_text()
TEXT = re.sub(r"\s*#.*", "", COMMENTED)
HEAD, *SEGMENTS = re.split(r"(?m)^(?=[COxrbkJG])", TEXT)
RICH = (
    header(2, m=1, objectives=2, jacobian=1, gradient=2, defined=2)
    + "S4 1 scaling_factor\n1 0.5\nS1 1 status\n0 2\nV3 0 0\no44\nv2\nV2 1 0\n1 3\no16\nv0\n"
    + "C0\no12\n2\nv3\nn-100000\nO0 0\nv2\nO1 1\no2\nn2.5\nv3\nd1\n0 -1\nr\n0 1 2\nb\n1 4\n3\n"
    + "k1\n1\nJ0 1\n0 2\nG0 1\n0 1\nG1 1\n1 -1\n"
)


def assert_is_hs071(model):
    x = [1, 5, 5, 1]
    assert_array_equal([model.x0, model.lower, model.upper], [x, [1] * 4, [5] * 4])
    assert_array_equal([model.constraint_lower, model.constraint_upper], [[25, 40], [np.inf, 40]])
    assert (model.objective(x), model.maximize) == (16, False)
    assert_array_equal(model.gradient(x), [12, 1, 2, 11])
    assert_array_equal(model.constraints(x), [25, 52])
    assert_array_equal(model.jacobian(x).toarray(), [[25, 5, 5, 25], [2, 10, 10, 2]])


FORMS = {
    "plain": COMMENTED.encode(),
    "CRLF": COMMENTED.replace("\n", "\r\n").encode(),
    "CRCRLF": TEXT.replace("\n", "\r\r\n").encode(),
    "CR": COMMENTED.replace("\n", "\r").encode(),
    "BOM": COMMENTED.encode("utf-8-sig"),
    "UTF-16": COMMENTED.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + COMMENTED.encode("utf-16-be"),
    "UTF-16 unmarked": COMMENTED.encode("utf-16-le"),
    "UTF-32": COMMENTED.encode("utf-32"),
    "code page": COMMENTED.replace("#", "# Größe …").encode("cp1252"),
    "Shift JIS": COMMENTED.replace("#", "# 表示").encode("shift-jis"),
    "blank lines": (TEXT.replace("\nr\n", "\n\nr\n  \n") + "\n \n\n").encode(),
    "no final newline": TEXT.rstrip().encode(),
    "padded": TEXT.replace("\n", " \n\t").encode(),
    "DOS end mark": TEXT.encode() + b"\x1a",
    "reversed segments": (HEAD + "".join(reversed(SEGMENTS))).encode(),
    "binary": to_binary(TEXT),
    "big-endian": to_binary(TEXT, ">"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_file(tmp_path, form):
    path = tmp_path / "MODEL.NL"
    path.write_bytes(FORMS[form])
    assert_is_hs071(read_nl(path))


@pytest.mark.parametrize("data", [RICH.encode(), to_binary(RICH), to_binary(RICH, ">")])
def test_defined_variables_suffixes_and_a_choice_of_objective(tmp_path, data):
    (path := tmp_path / "rich.nl").write_bytes(data)
    x, e = [1.0, 1.0], np.exp(2)
    first, second = read_nl(path), read_nl(path, objective=1)
    assert (first.objective(x), first.maximize, second.maximize) == (3, False, True)
    assert_allclose(second.gradient(x), [-2.5 * e, 7.5 * e - 1])
    assert_allclose(first.jacobian(x).toarray(), [[2 - e, 3 * e]])
    with pytest.raises(NLError, match="no objective 2"):
        read_nl(path, objective=2)


def test_no_rows_and_no_objective():
    model = NLModel(f"{header(1, objectives=0)}b\n3\n".encode())
    assert (model.objective([2]), model.gradient([2]).tolist()) == (0, [0])
    assert (model.constraints([2]).shape, model.jacobian([2]).shape) == ((0,), (0, 1))
    with pytest.raises(ValueError, match="shape"):
        model.objective([1, 2])


def test_names(tmp_path):
    (path := tmp_path / "m.nl").write_text(TEXT)
    (tmp_path / "m.col").write_text("a\r\nb['x y']\r\nç\r\nd\r\n\r\n", "utf-16")
    (tmp_path / "m.row").write_text("product\nsphere\ncost\n")
    model = read_nl(path)
    assert model.variable_names == ["a", "b['x y']", "ç", "d"]
    assert model.constraint_names == ["product", "sphere"]
    (tmp_path / "m.row").write_text("stale\n")
    with pytest.warns(UserWarning, match="1 names"):
        assert read_nl(path).constraint_names is None


def with_header_line(number, text):
    lines = TEXT.split("\n")
    lines[number - 1] = text
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: not an NL file"),
        ("garbage in\n" * 12, "line 1: not an NL file"),
        (with_header_line(7, "0 0 0 1 0"), "line 7: .*integer"),
        (with_header_line(3, "2 1 1 0 0 0"), "complementarity"),
        (with_header_line(2, "4 2 1 0 1 1"), "logical constraints"),
        (with_header_line(6, "0 1 0 1").replace("C0", "F0 0 1 gsl_erf\nC0"), "imported.*gsl_erf"),
        (TEXT + "S0 1 sosno\n0 1\n", "SOS"),
        (TEXT.replace("r\n2 25", "r\n5 1 1"), "complementarity"),
        (with_header_line(2, "4 two 1"), "line 2: .*whole numbers"),
        (with_header_line(8, "9 4"), "8 lines in J segments, where line 8 says 9"),
        (TEXT.replace("v3", "v4", 1), r"line 18: variable 4 is out of range \(0 to 3\)"),
        (TEXT.replace("o54", "o78", 1), "line 20: operator o78"),
        (TEXT.replace("n2", "n2,5", 1), "line 24: cannot read the numbers in 'n2,5'"),
        (TEXT.replace("n2", "n2_5", 1), "line 24: cannot read"),
        (TEXT.replace("n2", "nnan", 1), "line 24: .*NaN"),
        (TEXT.replace("n2", "h2:ab", 1), "line 24: .*strings"),
        (TEXT.replace("o54\n4", "o54\n3"), "line 31: the expression was complete"),
        (TEXT.replace("o54\n4", "o54\n5"), "line 33: operands are missing"),
        (TEXT.replace("k3", "k77"), "one less"),
        (TEXT.replace("C1", "C0"), "line 19: a second segment"),
        (TEXT.replace("0 1 5\n", "", 1), "needs 4 lines and has 3"),
        (RICH.replace("o16\nv0", "o16\nv3"), "V2: .*circle"),
    ],
)
def test_error_names_the_place_and_the_cause(text, message):
    with pytest.raises(NLError, match=message):
        NLModel(text.encode())


@pytest.mark.parametrize("data", [TEXT.encode().rstrip(), to_binary(TEXT)], ids=["text", "binary"])
def test_every_truncation_is_noticed(data):
    for size in range(len(data)):
        with pytest.raises(NLError, match=r"^(lines?|byte) \d+"):
            NLModel(data[:size])


def test_a_boastful_header_allocates_nothing():
    tracemalloc.start()
    try:
        with pytest.raises(NLError, match="promises"):
            NLModel(with_header_line(2, "4000000000 2 1 0 1").encode())
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


WORDS = [b"-1", b"0", b"1e999", b"99999999999", b"nan", b"1.5", b"\n", b"o54", b"o64", b"V2", b"\0"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("text", [TEXT, RICH], ids=["hs071", "rich"])
def test_mutated_files_are_read_or_raise_the_one_error(text, binary):
    rng, original, read = np.random.default_rng(0), to_binary(text) if binary else text.encode(), 0
    for _ in range(1500):
        data = bytearray(original)
        for _ in range(rng.integers(1, 3)):
            at, elsewhere = rng.integers(len(data), size=2)
            pieces = [b"", rng.bytes(1), WORDS[rng.integers(len(WORDS))], data[elsewhere:][:9]]
            data[at : at + rng.integers(3)] = pieces[rng.integers(4)]
        try:
            model = NLModel(bytes(data))
        except NLError:
            continue
        assert model.gradient(model.x0).shape == model.x0.shape
        assert model.jacobian(model.x0).shape == (model.constraints(model.x0).size, model.x0.size)
        read += 1
    assert 10 < read < 1000


def test_deep_nesting():
    depth = 5000
    model = NLModel(objective_file("o41 o16 " * depth + "v0", 1))
    value, slope = 0.5, 1.0
    for _ in range(depth):
        value, slope = np.sin(-value), -np.cos(value) * slope
    assert_allclose([model.objective([0.5]), *model.gradient([0.5])], [value, slope], rtol=1e-10)
    assert NLModel(objective_file("o0 v0 " * 100_000 + "n1", 1)).objective([2]) == 200_001
