"""Orderings and factorisations, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from pbb_adapters.foundation.core.budget import Budget
from pbb_adapters.foundation.core.lifting import Lifting
from pbb_adapters.foundation.core.matrices import Jacobian
from pbb_adapters.foundation.linalg.kkt import KKTSystem
from pbb_adapters.foundation.linalg.ordering import choose_order, column_counts


@pytest.mark.parametrize("seed", range(10))
def test_column_counts_are_those_of_the_cholesky_factor(seed):
    part = sparse.random(40, 40, 0.01 * (1 + seed), random_state=seed)
    matrix = sparse.csr_matrix(part + part.T + 50 * sparse.identity(40))
    assert_array_equal(
        column_counts(matrix), np.count_nonzero(np.linalg.cholesky(matrix.toarray()), axis=0)
    )


def test_hopeless_fill_is_seen_from_a_part():
    line = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(30, 30))
    cube = sparse.csr_matrix(sparse.kronsum(sparse.kronsum(line, line), line))
    assert choose_order(cube, 1e7, Budget()).order is None


def test_fill_that_grows_fast_is_foreseen_before_the_whole_is_ordered():
    rows, columns = np.random.default_rng(0).integers(6500, size=(2, 9000))
    links = sparse.csr_matrix((np.ones(9000), (rows, columns)), shape=(6500, 6500))
    pattern = sparse.csr_matrix(links + links.T + sparse.identity(6500))
    work = choose_order(pattern, np.inf, Budget()).work
    guess = choose_order(pattern, 0.4 * work, Budget())
    assert guess.order is None and guess.work < 2 * work


@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize("lowest", [0.5, -0.5, -30.0])
def test_solution_and_inertia(n, lowest):
    rng, m = np.random.default_rng(n), n // 2
    hessian = sparse.diags(np.linspace(lowest, 20, n))
    rows = sparse.csr_array(sparse.random(m, n, 2 / n, random_state=1) + sparse.eye(m, n))
    system = KKTSystem(np.arange(n), np.arange(m), Budget())
    matrix = system.assemble(hessian, Jacobian(rows, Lifting(n)))
    solver, right = (
        matrix.factorise(np.zeros(n), np.zeros(m), np.ones(n)),
        rng.standard_normal(n + m),
    )
    whole = sparse.bmat([[hessian, rows.T], [rows, None]]).toarray()
    assert solver.convex == ((np.linalg.eigvalsh(whole) < 0).sum() == m)
    assert_allclose(whole @ np.concatenate(solver(right[:n], right[n:])), right, atol=1e-7)


def test_very_many_constraints_are_eliminated_before_their_variables():
    m, n = 30_000, 300
    places = np.repeat(np.arange(m), 3), np.random.default_rng(0).integers(n, size=3 * m)
    rows = sparse.csr_matrix((np.ones(3 * m), places), shape=(m, n))
    pattern = sparse.csr_matrix(
        sparse.bmat([[sparse.identity(n), rows.T], [rows, sparse.identity(m)]])
    )
    ordering = choose_order(pattern, np.inf, Budget())
    assert_array_equal(ordering.order[:m], n + np.arange(m))
    assert ordering.entries >= column_counts(pattern[ordering.order][:, ordering.order]).sum()
