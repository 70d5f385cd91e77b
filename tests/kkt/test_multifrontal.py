"""The multifrontal backend on matrices large enough to have fronts, separators and tasks."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.matrices import mesh

from linsolve import Inertia
from linsolve.assembly import Assembly
from linsolve.backends.multifrontal import ordering, pivoted, static, structure, threads
from linsolve.backends.multifrontal.backend import MultifrontalBackend
from linsolve.backends.multifrontal.graph import graph_of
from linsolve.backends.multifrontal.minimum_degree import minimum_degree
from linsolve.backends.multifrontal.tree import elimination_tree
from linsolve.backends.qdldl import QdldlBackend
from linsolve.sparse import Pattern, SparseMatrix

seeds = st.integers(0, 2**32 - 1)


def dominant(pattern, random):
    """A triangle whose diagonal dominates, so that its signs are those of the eigenvalues."""
    off = sp.triu(pattern + pattern.T, 1, format="csc")
    off.data = random.normal(size=off.nnz)
    signs = random.choice([-1.0, 1.0], off.shape[0])
    sums = np.ravel(abs(off + off.T).sum(axis=0))
    upper = sp.csc_matrix(off + sp.diags(signs * (1 + sums)))
    return upper.sorted_indices(), Inertia.of_pivots(signs)


def random_pattern(order, degree, random):
    rows, columns = random.integers(0, order, (2, int(order * degree / 2)))
    return sp.coo_matrix((np.ones(rows.size), (rows, columns)), (order, order))


def check(pattern, random):
    upper, inertia = dominant(pattern, random)
    factors, expected = MultifrontalBackend(upper, 0), random.normal(size=upper.shape[0])
    for scale in 1.0, 3.0:  # the second time over the first one's leftovers
        assert factors.factor(upper * scale) == inertia
    right_side = 3 * (upper + sp.triu(upper, 1).T) @ expected
    solution = factors.solve(right_side)
    assert_allclose(solution, expected, atol=1e-10)
    return solution


@given(seed=seeds, order=st.integers(1, 400), degree=st.sampled_from([0, 1, 3, 6, 20, 200]))
def test_random_patterns(seed, order, degree):
    random = np.random.default_rng(seed)
    check(random_pattern(order, degree, random), random)


@given(seed=seeds, order=st.integers(1, 60), degree=st.sampled_from([0, 1, 3, 8]))
def test_the_tree_is_that_of_symbolic_elimination(seed, order, degree):
    random = np.random.default_rng(seed)
    upper, _ = dominant(random_pattern(order, degree, random), random)
    tree = elimination_tree(graph_of(upper), random.permutation(order).astype(np.int32))
    filled = (upper + upper.T).toarray()[np.ix_(tree.order, tree.order)] != 0
    for column in range(order):
        below = column + 1 + np.flatnonzero(filled[column + 1 :, column])
        filled[np.ix_(below, below)] = True
        assert tree.lengths[column] == 1 + below.size
        assert tree.parents[column] == (below[0] if below.size else -1)


@given(seed=seeds, order=st.integers(1, 300), degree=st.sampled_from([1, 4, 30]))
def test_minimum_degree_orders_each_free_node_once(seed, order, degree):
    random = np.random.default_rng(seed)
    upper, _ = dominant(random_pattern(order, degree, random), random)
    held, ignored = random.random((2, order)) < 0.2
    found = minimum_degree(graph_of(upper), held, ignored)
    assert_array_equal(np.sort(found), np.flatnonzero(~held & ~ignored))


def test_a_tree_and_a_dense_row_fill_nothing():
    order, random = 3000, np.random.default_rng(0)
    nodes = np.arange(2, order)
    tree = sp.coo_matrix((np.ones(order - 2), (nodes, random.integers(1, nodes))), (order, order))
    border = sp.coo_matrix((np.ones(order), (np.zeros(order), np.arange(order))), tree.shape)
    upper, _ = dominant(tree + border, random)
    best = ordering.quickest_tree(graph_of(upper))
    assert best.order[-1] == 0
    assert best.lengths.sum() == upper.nnz


def coupled(rows):
    """The pattern of a KKT matrix with these rows, and a diagonal Hessian."""
    return sp.bmat([[sp.eye(rows.shape[1]), rows.T], [None, sp.eye(rows.shape[0])]])


def long_rows(count, width, share):
    """Rows on the same few variables, as in a fit: each leaves a large update for one parent."""
    return coupled(sp.random(count, width, share, random_state=np.random.default_rng(0)))


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize(
    "pattern",
    [
        coupled(sp.coo_matrix(np.tri(700))),
        long_rows(3000, 200, 1.0),
        long_rows(3000, 300, 0.2),
        coupled(sp.diags([1.0] * 150, range(150), (2000, 2000))),
    ],
    ids=["running sums", "dense rows", "long rows", "moving sums"],
)
def test_memory_stays_near_the_size_of_the_factor(monkeypatch, pattern, threads):
    monkeypatch.setattr(static, "allowed_threads", lambda: threads)
    random = np.random.default_rng(0)
    backend = MultifrontalBackend(dominant(pattern, random)[0], 0)
    stored = backend._factors._values.size + backend._factors._updates.values.size
    assert stored < 4 * backend._tree.lengths.sum()
    check(pattern, random)


def test_pivoting_through_siblings_that_sum_updates():
    check_pivoted(*hollow(long_rows(400, 80, 0.3), np.random.default_rng(0), 0.1))


def qdldl_work(upper):
    peer = QdldlBackend(upper, 0)
    peer.factor(upper)
    return peer.work / 2


def test_the_work_is_no_more_than_in_amds_order_and_less_on_a_cube():
    for upper, share in (mesh(60, 2), 1.25), (mesh(20, 3), 0.6):
        assert ordering.quickest_tree(graph_of(upper)).work < share * qdldl_work(upper)
        check(upper, np.random.default_rng(0))


def test_metis_is_tried_off_meshes_and_may_be_absent(monkeypatch):
    pytest.importorskip("pymetis")
    random, metis, calls = np.random.default_rng(0), ordering._metis, []
    monkeypatch.setattr(ordering, "_metis", lambda graph: calls.append(metis(graph)) or calls[-1])
    ordering.quickest_tree(graph_of(mesh(26, 3)))
    assert not calls
    expander = random_pattern(2000, 8, random)
    check(expander, random)
    assert_array_equal(np.sort(calls[0].order), np.arange(2000))
    monkeypatch.setitem(sys.modules, "pymetis", None)
    check(expander, random)


def test_positions_past_32_bits():
    """An arrow eliminated from its tip fills the triangle. Its values are never allocated."""
    order = 100_000
    tip = sp.coo_matrix((np.ones(order), (np.zeros(order), np.arange(order))), (order, order))
    upper, _ = dominant(tip, np.random.default_rng(0))
    graph = graph_of(upper)
    tree = elimination_tree(graph, np.arange(order, dtype=np.int32))
    placed = structure.structure_of(upper, graph, tree)
    entries = order * (order + 1) // 2
    assert placed.fronts.value_starts[-1] == entries > 2**32
    assert placed.slots[-1] == entries - 1


def test_factors_with_64_bit_positions(monkeypatch):
    expected = check(mesh(30, 2), np.random.default_rng(0))
    monkeypatch.setattr(structure, "_NARROW_POSITIONS", 0)
    assert_array_equal(check(mesh(30, 2), np.random.default_rng(0)), expected)


@pytest.mark.parametrize(
    "pattern",
    [
        mesh(20, 3),
        sp.block_diag([mesh(9, 3)] * 30),
        random_pattern(2000, 6, np.random.default_rng(0)),
    ],
    ids=["cube", "forest", "one large front"],
)
def test_any_number_of_threads_gives_the_same_bits(monkeypatch, pattern):
    solutions = []
    for count in 1, 2, 5:
        monkeypatch.setattr(static, "allowed_threads", lambda count=count: count)
        with threadpoolctl.threadpool_limits(count):
            solutions.append(check(pattern, np.random.default_rng(0)))
    upper, _ = dominant(pattern, np.random.default_rng(0))
    assert MultifrontalBackend(upper, 0)._factors.threads > 1
    assert_array_equal(solutions[0], solutions[1])
    assert_array_equal(solutions[0], solutions[2])


def test_concurrent_factorizations_leave_blas_its_threads():
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = threadpoolctl.threadpool_info()
        list(pool.map(lambda seed: check(mesh(12, 3), np.random.default_rng(seed)), range(6)))
        assert threadpoolctl.threadpool_info() == before


@pytest.mark.parametrize(
    ("variable", "setting", "expected"),
    [("OMP_NUM_THREADS", "3,1", 3), ("NUMBA_NUM_THREADS", "2", 2), ("MKL_NUM_THREADS", "x", 6)],
)
def test_the_usual_variables_limit_the_threads(monkeypatch, variable, setting, expected):
    for name in threads._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(variable, setting)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(8), raising=False)
    monkeypatch.setattr(threads.serial_blas, "counts", lambda: [1, 6])
    assert threads.allowed_threads() == expected


def hollow(pattern, random, share):
    """Normal entries, with `share` of the diagonal stored as zeros. Also returns all of it."""
    upper, _ = dominant(pattern, random)
    order = upper.shape[0]
    upper.data[upper.indptr[1:] - 1] = random.normal(size=order) * (random.random(order) > share)
    return upper, (upper + sp.triu(upper, 1).T).toarray()


def check_pivoted(upper, whole):
    factors, eigenvalues = MultifrontalBackend(upper, 0), np.linalg.eigvalsh(whole)
    assert [factors.sturdier(), factors.pivots, factors.sturdier()] == [True, True, False]
    for _ in range(2):
        assert factors.factor(upper) == Inertia.of_pivots(eigenvalues)
    solution = factors.solve(np.ones(len(whole)))
    assert abs(whole @ solution - 1).max() < 1e-9 * abs(solution).max()
    return factors._factors


@given(
    seed=seeds,
    order=st.integers(1, 300),
    degree=st.sampled_from([3, 10, 100]),
    share=st.sampled_from([0, 0.5, 1]),
)
def test_pivoting_needs_no_diagonal(seed, order, degree, share):
    random = np.random.default_rng(seed)
    pattern = random_pattern(order, degree, random) + sp.eye(order, k=1 % order)
    upper, whole = hollow(pattern, random, share)
    assume(abs(np.linalg.eigvalsh(whole)).min() > 1e-6)
    check_pivoted(upper, whole)


def test_delays_get_more_room_and_then_a_lower_threshold(monkeypatch):
    """Each leaf of a star is too small beside the hub to be a pivot, so all are delayed to it."""
    order = 600
    whole = np.diag(np.full(order, 1e-3))
    whole[-1] = whole[:, -1] = 1.0
    upper = sp.csc_matrix(np.triu(whole))
    assert check_pivoted(upper, whole)._threshold < 1e-3
    monkeypatch.setattr(pivoted, "_MOST_ROOM", 64)
    assert check_pivoted(upper, whole)._threshold > 1e-3


@pytest.mark.parametrize("pivots", [False, True])
def test_an_exactly_singular_matrix_is_a_breakdown(pivots):
    upper = sp.csc_matrix(np.triu(np.ones((30, 30))))
    backend = MultifrontalBackend(upper, 0)
    assert not pivots or backend.sturdier()
    assert backend.factor(upper) == Inertia.breakdown(30)


@given(seed=seeds, n=st.integers(1, 30), m=st.integers(0, 20), entries=st.integers(0, 80))
def test_the_assembled_matrix_is_the_dense_one_with_no_entry_of_a_row_above_one(
    seed, n, m, entries
):
    random = np.random.default_rng(seed)

    def block(shape):  # with repeats, which have one sign so that their sizes add up
        rows, columns = (random.integers(0, size or 1, entries * all(shape)) for size in shape)
        values = (-1.0) ** (rows + columns) * 10 ** random.uniform(-3, 3, rows.size)
        return SparseMatrix(Pattern(rows, columns, shape), values)

    hessian, jacobian = block((n, n)), block((m, n))
    diagonal, vector = random.random(n + m) * (random.random(n + m) < 0.5), random.random(n + m)
    assembly = Assembly(hessian.pattern, jacobian.pattern)
    assembly.fill(hessian, jacobian)
    assembly.primal_diagonal[:], assembly.dual_diagonal[:] = diagonal[:n], diagonal[n:]
    assembly.scale((0.5, 1e-4), (1e-3, 1e-2))
    scales, diagonal = assembly.scales, np.r_[diagonal[:n] + 0.5, -diagonal[n:]]
    half, rows = hessian.to_scipy().toarray(), jacobian.to_scipy().toarray()
    whole = np.block([[half + half.T - np.diag(half.diagonal()), rows.T], [rows, np.zeros((m, m))]])
    scaled = (whole + np.diag(diagonal)) * np.outer(scales, scales)
    assert abs(scaled[n:]).max(initial=0) <= 1 + 1e-12
    scaled[n:, n:] -= 1e-4 * np.eye(m)
    shifts = np.diag(np.repeat([1e-3, -1e-2], [n, m]))
    assert_allclose(assembly.upper.toarray(), np.triu(scaled + shifts), atol=1e-13)
    assert_allclose(assembly.multiply(vector), scaled @ vector, atol=1e-13)


@pytest.mark.parametrize(("row", "column"), [(-1, 0), (2, 0), (0, 3)])
def test_assembly_refuses_entries_outside_a_block(row, column):
    with pytest.raises(ValueError, match="outside a block"):
        Assembly(Pattern([], [], (3, 3)), Pattern([row], [column], (2, 3)))
