"""The multifrontal factorization on its own, without refinement."""

import threading
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from linalg.native.analysis import Analysis, analyse, order
from linalg.native.multifrontal._tiny import TinyBackend
from linalg.native.multifrontal._update import use_wide_lanes
from linalg.native.multifrontal.factorization import Multifrontal, Thresholds
from linalg.native.symbolic._assembly_tree import AssemblyTree, single_front
from linalg.native.threads import pool as pool_module
from linalg.native.threads.pool import TaskPool

STRICT, LOOSE = Thresholds(0.1, 0.1, 0.1), Thresholds(0.1, 1e-6, 1e-6)


def factorization_of(case, kind="tree", threads=1):
    matrix, pool = case.matrix(), TaskPool(threads)
    if kind == "tree":
        return Multifrontal(analyse(matrix, order(matrix, case.primal, case.weak, pool), pool), case.primal, pool)
    return Multifrontal(
        Analysis(single_front(matrix, kind == "dense"), [np.zeros(1, np.int32)], 0, 0), case.primal, pool
    )


@pytest.mark.parametrize("kind", ["tree", "sparse", "dense"])
@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    primal=st.integers(1, 150),
    per_row=st.sampled_from([2, 4, 30]),
    shift=st.sampled_from([0, 1, 5]),
    zero_share=st.sampled_from([0, 0.1]),
)
def test_a_thorough_search_finds_the_whole_inertia_and_the_solution(
    kkt, kind, seed, primal, per_row, shift, zero_share
):
    case = kkt.random(seed, primal, primal * 2 // 3, per_row, shift, zero_share, rho=1e-8)
    eigenvalues = np.linalg.eigvalsh(case.full.toarray())
    assume(abs(eigenvalues).min() > 1e-9)
    fronts = factorization_of(case, kind)
    fronts.factor(STRICT, thorough=True)
    assert fronts.inertia() == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum())
    assert kkt.plain_error(case, fronts) < 1e-10


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 25), st.integers(0, 20), st.sampled_from([0, 1, 5]))
def test_the_tiny_backend_agrees_with_dense_algebra(kkt, seed, primal, rows, shift):
    case = kkt.random(seed, primal, rows, 3, shift, 0.1, rho=1e-8)
    eigenvalues = np.linalg.eigvalsh(case.full.toarray())
    assume(abs(eigenvalues).min() > 1e-9)
    backend = TinyBackend(case.matrix(), primal, 0.1)
    backend.factor(np.inf)
    right = (eigenvalues > 0).sum() == primal
    assert (backend.inertia() == (primal, rows)) == right
    assert not right or kkt.plain_error(case, backend) < 1e-12


@pytest.mark.parametrize("wide", [False, True])
def test_dense_fronts_of_every_shape_are_factored_with_either_width_of_register(kkt, request, wide):
    """Two blocks joined by a separator, so that tiles meet every remainder, and strips and passes are repeated."""
    request.addfinalizer(partial(use_wide_lanes, use_wide_lanes(wide)))
    rng = np.random.default_rng(0)
    for pivots, border in [(n % 11 + 1, n) for n in (*range(1, 30), *range(60, 90), 129, 131, 258)] + [(401, 70)]:
        size = 2 * pivots + border
        full = rng.normal(size=(size, size))
        full[:pivots, pivots : 2 * pivots] = full[pivots : 2 * pivots, :pivots] = 0
        case, front_of = kkt.blocks(full + full.T), np.repeat(np.int32([0, 1, 2]), [pivots, pivots, border])
        sequence, parents, dense = np.arange(size, dtype=np.int32), np.int32([2, 2, -1]), np.ones(3, np.int32)
        tree = AssemblyTree(case.matrix(), sequence, front_of, parents, dense)
        fronts = Multifrontal(Analysis(tree, [np.int32([0, 1, 2])], 0, 0), size, TaskPool(1))
        fronts.factor(STRICT, thorough=True)
        assert fronts.inertia()[0] == (np.linalg.eigvalsh(full + full.T) > 0).sum()
        assert kkt.plain_error(case, fronts) < 1e-10


def test_wrong_inertia_stops_the_search_early(kkt):
    fronts = factorization_of(kkt.blocks(-kkt.laplacian(40, 2)))
    fronts.factor(LOOSE)
    assert sum(fronts.inertia()) == 0


def test_where_delays_pile_up_the_lenient_threshold_keeps_the_factor_small(kkt):
    """Rows with a tiny diagonal come first in the ordering, and wait for variables far up the tree."""
    rng, size = np.random.default_rng(0), 900
    jacobian = sp.coo_array(
        (np.ones(3 * 600), (np.repeat(np.arange(600), 3), rng.integers(size, size=3 * 600))), (600, size)
    )
    case = kkt.blocks(kkt.laplacian(30, 2), jacobian, 1e-8)
    matrix, pool, entries = case.matrix(), TaskPool(), []
    tree, lots, *_ = analyse(matrix, order(matrix, size, None, pool), pool)
    fronts = Multifrontal(
        Analysis(tree, [np.sort(np.concatenate(lots))], 0, 0), size, pool
    )  # each lot has an allowance
    for thresholds in LOOSE, LOOSE._replace(lenient=1e-9):
        fronts.factor(thresholds)
        assert fronts.inertia() == (size, 600) and kkt.plain_error(case, fronts) < 1e-6
        entries.append(fronts.factors.statistics()[0])
    assert entries[1] < 0.9 * entries[0]


def test_a_dense_column_of_large_scale_delays_nothing(kkt):
    size = 2000
    column = np.full((size, 1), 1e8)
    fronts = factorization_of(
        kkt.blocks(sp.block_array([[sp.eye_array(size), column], [column.T, np.array([[1e20]])]]))
    )
    fronts.factor(LOOSE)
    assert fronts.inertia() == (size + 1, 0) and fronts.factors.statistics()[1] == 0


@pytest.mark.parametrize("bad", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("kind", ["tree", "sparse", "dense"])
def test_a_matrix_with_no_usable_pivot_ends_the_search(kkt, kind, bad):
    case = kkt.elliptic(8, 2)
    case.full.data[:] = bad
    fronts = factorization_of(case, kind)
    fronts.factor(LOOSE, thorough=True)
    assert sum(fronts.inertia()) < case.full.shape[0]


@pytest.fixture(scope="module")
def cube(kkt):
    return kkt.elliptic(14, 3)


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_give_the_same_bits_each_time_and_leave_nothing_behind(kkt, cube, threads):
    shared, solutions = factorization_of(cube, threads=threads), np.empty((4, cube.full.shape[0]))
    assert shared.top >= threads
    before = threading.active_count()
    for fronts, solution in zip([factorization_of(cube), shared, shared, shared], solutions, strict=True):
        fronts.factor(LOOSE)
        fronts.solve(np.ones(len(solution)), solution)
    assert threading.active_count() == before
    assert (solutions == solutions[0]).all() and kkt.plain_error(cube, fronts) < 1e-10


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("polls", [1, 4, 7])
def test_ctrl_c_inside_a_factorization_reaches_the_caller_and_does_no_harm(kkt, cube, monkeypatch, threads, polls):
    fronts, countdown = factorization_of(cube, threads=threads), iter(range(polls - 1, -1, -1))
    running = threading.active_count()

    def check(deadline):
        if next(countdown, None) == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(pool_module, "check_deadline", check)
    with pytest.raises(KeyboardInterrupt):
        fronts.factor(LOOSE)
    assert threading.active_count() == running
    fronts.factor(LOOSE)
    assert kkt.plain_error(cube, fronts) < 1e-10
