"""Hessians against ASL and closed forms, and memory that stays linear."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from nl_files import CORPUS, HS071, header, needs_corpus, shifted_start
from numpy.testing import assert_allclose

from pbb_adapters import read_nl, solve_nl
from pbb_adapters.nl.model import NLModel

LINES = Path(__file__).with_name("asl_hessians.txt").read_text().splitlines()


@needs_corpus
@pytest.mark.parametrize("line", LINES[2:], ids=lambda line: line.split()[0])
def test_corpus_agrees_with_asl(line):
    name, norm, weighted = line.split()
    model = read_nl(CORPUS / name)
    index, duals = np.arange(model.x0.size), -1.0 - np.arange(model.constraint_lower.size) % 3
    product = model.hessian(shifted_start(model), duals) @ (1 + index % 5)
    found, expected = (
        [np.linalg.norm(product), product @ (1 + index % 2)],
        [float(norm), float(weighted)],
    )
    assert_allclose(found, expected, rtol=1e-8, atol=1e-8 * float(norm))


def test_duals_of_the_wrong_size():
    with pytest.raises(ValueError, match=r"duals must have shape \(2,\)"):
        read_nl(HS071).hessian(np.ones(4), [1.0])


def total(terms):
    return f"o54\n{len(terms)}\n{''.join(terms)}"


def model_of(n, extra="n0\n", rows=(), defined=()):
    """Minimise the squared distance from 1, 2, 3, 1, 2, ... plus `extra`, with rows at most 0."""
    squares = [f"o5\no1\nv{i}\nn{1 + i % 3}\nn2\n" for i in range(n)]
    text = header(n, len(rows), defined=len(defined))
    text += "".join(f"V{n + j} 0 0\n{body}" for j, body in enumerate(defined))
    text += "".join(f"C{i}\n{body}" for i, body in enumerate(rows))
    text += f"O0 0\n{total([*squares, extra])}" + ("r\n" + "1 0\n" * len(rows)) * bool(rows)
    return NLModel((text + "b\n" + "3\n" * n).encode())


def shared_sum(n):
    rows = [f"o1\nv{i}\no2\nn{1.2 / n}\nv{n}\n" for i in range(n)]
    return model_of(n, rows=rows, defined=[total([f"v{i}\n" for i in range(n)])])


def squared_sum(n):
    extra = f"o5\n{total([f'v{i}' + chr(10) for i in range(n)])}n2\n"
    return model_of(n, extra, rows=["o1\no2\nv0\nv1\nn9\n"])


def recurrence(n):
    """d[j] = x[j] + d[j - 1] / 2 + d[j - 2] / 4, and one row on the last."""
    later = [
        f"o54\n3\nv{j}\no2\nn0.5\nv{n + j - 1}\no2\nn0.25\nv{n + j - 2}\n" for j in range(2, n)
    ]
    return model_of(n, rows=[f"o5\nv{2 * n - 1}\nn3\n"], defined=["v0\n", "v1\n", *later])


def test_long_and_shared_sums_give_the_plain_matrices():
    n, x = 300, np.linspace(0, 1, 300)
    assert_allclose(shared_sum(n).jacobian(x).toarray(), np.eye(n) - 1.2 / n)
    assert_allclose(squared_sum(n).hessian(x).toarray(), 2 * np.eye(n) + 2)
    weights = np.linalg.inv(
        np.eye(n) - np.vstack([np.zeros((2, n)), (np.eye(n, k=-1) / 2 + np.eye(n, k=-2) / 4)[2:]])
    )[-1]
    assert_allclose(recurrence(n).jacobian(x).toarray()[0], 3 * (weights @ x) ** 2 * weights)
    expected = 2 * np.eye(n) + 6 * (weights @ x) * np.outer(weights, weights)
    assert_allclose(recurrence(n).hessian(x, [-1]).toarray(), expected)


def test_newton_solves_through_lifted_variables():
    """Each x is at most 1.2 times the mean. That binds for the third that wants to be 3."""
    res, top = solve_nl(shared_sum(300)), 2 / 3  # x = (1 + t, 2 + t, top * (3 + 2 t))
    shift = top * (3 - 3 * top) / (1 + 2 * top**2)
    assert (res.success, res.newton_steps > 0) == (True, True)
    assert_allclose(res.x[:3], [1 + shift, 2 + shift, top * (3 + 2 * shift)], rtol=1e-8)


@pytest.mark.parametrize(
    ("make", "work"),
    [
        (shared_sum, lambda model: solve_nl(model, maxiter=14)),
        (squared_sum, lambda model: solve_nl(model, maxiter=14)),
        (recurrence, lambda model: model.jacobian(model.x0 + 1)),
    ],
)
def test_memory_is_linear(make, work):
    peaks = []
    for model in (make(300), make(3000)):
        tracemalloc.start()
        work(model)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 20 * peaks[0]
